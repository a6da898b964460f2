# Packing raw disks as a box, with the provider's own tools.

require "json"
require "securerandom"
require_relative "programs"

module Pazz
  class Packing
    VIRTUALBOX_HARDWARE = {
      "amd64" => {
        create: %w[--ostype Debian_64],
        # The image's console is the serial port, and it does not boot without one.
        modify: %w[--ioapic on --uart1 0x3f8 4 --uartmode1 file /dev/null],
        controller: %w[--add sata --portcount 2],
      },
      "arm64" => {
        create: %w[--platform-architecture arm --ostype Debian_arm64],
        modify: %w[--chipset armv8virtual --firmware efi --graphicscontroller qemuramfb],
        controller: %w[--add virtio --controller VirtIO --portcount 2],
      },
    }.freeze

    def initialize(machine, architecture, folder)
      @provider = machine.provider_name
      @ui = machine.ui
      @architecture = architecture
      @folder = folder
      @contents = File.join(folder, "contents")
      return if [:libvirt, :virtualbox].include?(@provider)
      raise Pazz.error("A box is made for libvirt and VirtualBox only, not for #{@provider}.")
    end

    # Returns the box's file.
    def pack(raw_disks)
      @ui.info("Making a box for #{@provider}")
      Dir.mkdir(@contents)
      metadata = @provider == :libvirt ? write_for_libvirt(raw_disks) : write_for_virtualbox(raw_disks)
      File.write(File.join(@contents, "metadata.json"), JSON.generate(metadata.merge(provider: @provider)))
      File.delete(*raw_disks)
      box = File.join(@folder, "pazz.box")
      Pazz.run("bsdtar", "-cf", box, "-C", @contents, *Dir.children(@contents))
      box
    end

    private

    def write_for_libvirt(raw_disks)
      disks = raw_disks.map do |raw_disk|
        name = "#{File.basename(raw_disk, ".raw")}.qcow2"
        Pazz.run("qemu-img", "convert", "-f", "raw", "-O", "qcow2", raw_disk, File.join(@contents, name))
        { path: name }
      end
      { disks: disks }
    end

    # VirtualBox's boxes are exported VMs, so this makes one that is never started.
    def write_for_virtualbox(raw_disks)
      hardware = VIRTUALBOX_HARDWARE.fetch(@architecture)
      vm = "pazz-box-#{SecureRandom.hex(4)}"
      manage("createvm", "--name", vm, "--basefolder", @folder, "--register", *hardware[:create])
      begin
        manage("modifyvm", vm, *%w[--memory 1024 --vram 16 --rtcuseutc on --boot1 disk --nic1 nat
                                   --nictype1 virtio --cableconnected1 on], *hardware[:modify])
        manage("storagectl", vm, "--name", "disks", "--bootable", "on", *hardware[:controller])
        raw_disks.each_with_index do |raw_disk, port|
          disk = raw_disk.sub(/\.raw\z/, ".vdi")
          manage("convertfromraw", raw_disk, disk, "--format", "VDI")
          manage("storageattach", vm, "--storagectl", "disks", "--port", port, "--type", "hdd", "--medium", disk)
        end
        manage("export", vm, "--output", File.join(@contents, "box.ovf"))
      ensure
        manage("unregistervm", vm, "--delete")
      end
      {}
    end

    def manage(*arguments)
      Pazz.run("VBoxManage", *arguments)
    end
  end
end
