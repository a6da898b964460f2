# The VMs' box: Debian's cloud image, made into a box on this machine, or the one in PAZZ_BOX.

require "digest"
require "tmpdir"
require_relative "cloud_image"
require_relative "packing"

module Pazz
  class Box
    OTHER_ROUTES = <<~TEXT
      No box was added. `vagrant up` tries again. PAZZ_IMAGE_URL may name a mirror of Debian's
      images, and PAZZ_BOX a Debian 12 box of your own. These routes need no VM:
        ./reproduce          on Debian, Ubuntu or WSL 2
        docker build ...     on any host with Docker or Podman; see "In a container" in docs/install.md
    TEXT
    ADDING = Mutex.new # Vagrant starts several VMs at once.

    # own_box is the name of a box, or its file or URL. A relative path starts at root.
    def initialize(own_box, architecture:, root:)
      @own_box = own_box unless own_box.to_s.empty?
      @architecture = architecture
      @root = root
    end

    # The name in Vagrant's store. Ours have no slash, so Vagrant asks no registry for them.
    def name
      return "pazz-debian-12-#{@architecture}" unless @own_box
      return @own_box unless own_address
      "pazz-#{Digest::SHA256.hexdigest("#{own_address} #{own_file_time}")[0, 12]}"
    end

    # Adds the box to Vagrant's store, unless it is there or the machine exists already.
    def add_for(machine)
      return if machine.id || machine.box
      ADDING.synchronize do
        if @own_box || machine.env.boxes.find(name, machine.provider_name, ">= 0")
          require_own_file
          add(machine, own_address)
        else
          Dir.mktmpdir("pazz", machine.env.tmp_path) { |folder| add(machine, make(machine, folder)) }
        end
      end
    rescue Vagrant::Errors::VagrantError, SystemCallError => error
      source = @own_box ? "PAZZ_BOX=#{@own_box}" : "Debian's cloud image"
      raise Pazz.error("pazz: could not get a box from #{source}.\n#{error.message.strip}\n\n#{OTHER_ROUTES}")
    end

    private

    def own_address
      return @own_box if @own_box.nil? || @own_box.include?("://")
      path = File.expand_path(@own_box, @root)
      path if File.file?(path) || @own_box.start_with?("/", ".", "~") || @own_box.end_with?(".box")
    end

    # A file that was replaced is another box.
    def own_file_time
      File.mtime(own_address).to_f if File.file?(own_address)
    end

    def require_own_file
      return if own_address.nil? || own_address.include?("://") || File.file?(own_address)
      raise Pazz.error("There is no file #{own_address}")
    end

    def make(machine, folder)
      packing = Packing.new(machine, @architecture, folder)
      packing.pack(CloudImage.new(@architecture, folder, machine.ui).disks)
    end

    # Vagrant's own step, which also loads the settings that the box brings.
    def add(machine, address)
      machine.config.vm.box_url = address
      machine.action_raw(:add_box, Vagrant::Action::Builtin::HandleBox)
    end
  end
end
