"""A `--custom` file for Mininet, whose Python runs it: switches that tag and sample."""

import os
from typing import Any

from mininet.node import OVSSwitch


class PazzSwitch(OVSSwitch):  # type: ignore[misc]
    def __init__(self, name: str, **settings: Any) -> None:
        settings |= {"datapath": "user", "protocols": "OpenFlow10,OpenFlow13"}
        super().__init__(name, **settings)

    def start(self, controllers: Any) -> None:
        exits = ""
        for port in (interface for interface in self.intfList() if interface.link):
            # This machine's own stack must send nothing into the network.
            self.cmd(f"sysctl -qw net.ipv6.conf.{port}.disable_ipv6=1; ip link set {port} arp off")
            far = port.link.intf2 if port.link.intf1 is port else port.link.intf1
            if isinstance(far.node, OVSSwitch):
                self.cmd(f"ip link set {port} mtu 1600")
            else:
                far.node.cmd(f"ethtool -K {far} tx off")  # The userspace datapath adds no checksum.
                exits += f" -- set Interface {port} other_config:verify-exit=true"
        super().start(controllers)
        self.vsctl(
            f"-- --id=@sflow{self} create sFlow agent=127.0.0.1"
            f" target='\"{os.environ['PAZZ_SFLOW']}\"' sampling={os.environ['PAZZ_SAMPLING']}"
            f" -- set Bridge {self} sflow=@sflow{self} other_config:verify-auto=true"
            f" other_config:verify-probe-rate=20000{exits}"
        )


switches = {"pazz": PazzSwitch}
