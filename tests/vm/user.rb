# The test user's ~/.vagrant.d/Vagrantfile: what differs between VMs, which a box cannot say.
Vagrant.configure("2") do |config|
  (1..Integer(ENV.fetch("PAZZ_VMS"))).each do |number|
    config.vm.define "pazz#{number}" do |machine|
      port = 22220 + 2 * number
      machine.ssh.host = "127.0.0.1"
      machine.ssh.port = port
      # A dead end. The plugin wants a card that libvirt knows of.
      machine.vm.network :private_network, mac: "525400000001", auto_config: false,
        libvirt__tunnel_type: "server", libvirt__tunnel_ip: "127.0.0.1",
        libvirt__tunnel_port: port + 1
      # SSH comes in from loopback, and set-up fetches its packages through the host.
      machine.vm.provider :libvirt do |libvirt|
        [
          "-netdev", "user,id=u,ipv6=off,hostfwd=tcp:127.0.0.1:#{port}-:22",
          "-device", "virtio-net-pci,netdev=u,mac=52:54:00:00:00:02,addr=0x10",
        ].each { |argument| libvirt.qemuargs value: argument }
      end
    end
  end
end
