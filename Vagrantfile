# `vagrant up && snakemake` runs the evaluation in these VMs. See docs/install.md.

require "rubygems/package"
require_relative "workflows/box/box"

VMS = Integer(ENV.fetch("PAZZ_VMS", 1))
CPUS = Integer(ENV.fetch("PAZZ_VM_CPUS", 2))
MEMORY_MB = Integer(ENV.fetch("PAZZ_VM_MEMORY_MB", 6144))
ON_ARM = RbConfig::CONFIG["host_cpu"].match?(/arm64|aarch64/)
# Vagrant takes the first that is usable, and libvirt's plugin always says that it is.
PROVIDERS = [:virtualbox, :libvirt]
ARM_FIRMWARE = ["/usr/share/AAVMF/AAVMF_CODE.fd", "/usr/share/edk2/aarch64/QEMU_EFI-pflash.raw"]

if RbConfig::CONFIG["host_os"].match?(/mswin|mingw|cygwin/)
  abort "pazz: on Windows, clone PAZZ inside WSL 2 and run ./reproduce there"
end

# An old Snakemake crashes before the Snakefile can say so.
snakemake_advice = lambda do
  version = IO.popen(["snakemake", "--version"], err: File::NULL, &:read) rescue ""
  next if version.to_i >= 9
  "The next command needs Snakemake 9, and this PATH has none that starts. With Python 3.11 or " \
    "newer: pipx install --python python3.11 'snakemake>=9'. On Debian or Ubuntu, ./reproduce " \
    "needs neither Snakemake nor a VM."
end

Vagrant.require_version(">= 2.2")

pack_guest_files = lambda do
  tops = File.readlines("#{__dir__}/workflows/guest-files.txt", chomp: true)
  names = Dir.glob(tops.flat_map { |top| [top, "#{top}/**/*"] }, base: __dir__).grep_v(/__pycache__/)
  archive = StringIO.new("".b)
  Gem::Package::TarWriter.new(archive) do |tar|
    names.each do |name|
      path = File.join(__dir__, name)
      next unless File.file?(path)
      tar.add_file(name, File.stat(path).mode & 0o777) { |entry| entry.write(File.binread(path)) }
    end
  end
  Zlib.gzip(archive.string)
end

Vagrant.configure("2") do |config|
  (1..VMS).each { |number| config.vm.define "pazz#{number}", primary: number == 1 }

  box = Pazz::Box.new(ENV["PAZZ_BOX"], architecture: ON_ARM ? "arm64" : "amd64", root: __dir__)
  config.vm.box = box.name
  config.vm.box_check_update = false
  config.trigger.before :up do |trigger|
    trigger.name = "the box"
    trigger.ruby { |_environment, machine| box.add_for(machine) }
  end

  PROVIDERS.each do |name|
    config.vm.provider name do |provider|
      provider.cpus = CPUS
      provider.memory = MEMORY_MB
    end
  end

  if ON_ARM # The plugin's defaults are a PC's: BIOS, Cirrus video and a PS/2 mouse.
    config.vm.provider :libvirt do |libvirt|
      libvirt.machine_type = "virt"
      libvirt.cpu_mode = "host-passthrough"
      libvirt.features = ["acpi"]
      libvirt.loader = ARM_FIRMWARE.find { |file| File.exist?(file) } || ARM_FIRMWARE.first
      libvirt.video_type = "virtio"
      libvirt.graphics_type = "none"
      libvirt.inputs = []
    end
  end

  if ARGV.include?("up") && (advice = snakemake_advice.call)
    warn "pazz: #{advice}"
    config.vm.post_up_message = advice
  end

  # Shared folders would need NFS, rsync or guest additions, so the code travels in the script.
  config.vm.synced_folder ".", "/vagrant", disabled: true
  config.vm.provision "shell", name: "./reproduce setup", inline: <<~SHELL
    set -e
    # The first boot may still be writing apt's sources.
    if command -v cloud-init >/dev/null; then cloud-init status --wait >/dev/null || true; fi
    # A guest is often paused, and with the usual buffers its switches would then lose packets.
    mkdir -p /etc/sysctl.d /opt/pazz
    echo net.core.rmem_default=3000000 >/etc/sysctl.d/pazz.conf
    echo 3000000 >/proc/sys/net/core/rmem_default
    find /opt/pazz -mindepth 1 -maxdepth 1 ! -name .venv -exec rm -rf {} +
    echo #{[pack_guest_files.call].pack("m0")} | base64 --decode | tar -C /opt/pazz -xzm
    bash /opt/pazz/reproduce setup
  SHELL
end
