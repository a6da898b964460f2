# The test user's ~/.vagrant.d/Vagrantfile. It keeps emulation out of the project's.
guest_files = File.join(File.dirname(__FILE__), "guest")
Vagrant.configure("2") do |config|
  config.vm.boot_timeout = 1800
  config.vm.provider :libvirt do |libvirt|
    libvirt.driver = "qemu"
    libvirt.cpu_mode = "custom"
    libvirt.cpu_model = "Nehalem" # NumPy's wheels need x86-64-v2.
  end
  # The image must stay as it is published, so the way to this host's packages comes in here.
  config.vm.provision "file", source: guest_files, destination: "/tmp/host-settings"
  config.vm.provision "shell", inline: "cp -r /tmp/host-settings/etc /"
end
