"""The interfaces and bridges that stand for a topology.

They are numbered, not named after the user's switches, whose names need not suit Linux.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from pazz.errors import PazzError
from pazz.network.frames import TRAILER_BYTES
from pazz.network.model import LOCAL, Port, Topology
from pazz.programs import run
from pazz.switches.sender import Sender
from pazz.testbed.seal import require_seal

LINK_MTU = 1600  # Room for the shim on a full-size frame.

_CABLE = "other_config:verify-cable=true"
_MAX_LAPS = 12
_SHORT_FRAMES = range(42, 114)  # Without the Ethernet header.
# A longer frame is a padded probe. Its number lies in these bits, whatever tags it has.
_PADDED_KEY = "meta iif . @nh,656,128 . @nh,784,128"
_test_hosts: set[str] = set()


def require_test_host(interface: str) -> None:
    if interface not in _test_hosts:
        raise PazzError(f"{interface} is not a host of this testbed; nothing was sent")


def host_sender(interface: str) -> Sender:
    require_test_host(interface)
    return Sender(interface)


class Counts(NamedTuple):
    received: int
    sent: int
    received_bytes: int


def interface_counts() -> dict[str, Counts]:
    lines = Path("/proc/self/net/dev").read_text().splitlines()[2:]
    rows = (line.replace(":", " ").split() for line in lines)
    return {row[0]: Counts(int(row[2]), int(row[10]), int(row[1])) for row in rows}


def create_veths(pairs: Iterable[tuple[str, str, int]]) -> None:
    require_seal()
    lines = []
    for near, other, mtu in pairs:
        lines.append(f"link add {near} mtu {mtu} type veth peer name {other} mtu {mtu}")
        lines += [f"link set {end} arp off up" for end in (near, other)]
    run("ip", "-batch", "-", stdin="\n".join(lines) + "\n")


def add_hook(interface: str, statement: str) -> None:
    """Apply an nftables statement to what arrives at the interface."""
    _run_nft(_table(_hook(interface, statement)))


def _hook(interface: str, *statements: str) -> str:
    hook = f'type filter hook ingress device "{interface}" priority 0'
    return "\n".join((f"chain {interface} {{", hook, *statements, "}"))


def _table(*lines: str) -> str:
    return "\n".join(("table netdev pazz {", *lines, "}"))


def _run_nft(*commands: str) -> None:
    run("nft", "-f", "-", stdin="\n".join((*commands, "")))


def _middle(end: str) -> str:
    return end.replace("link", "wire")


def lay_cables(links: Sequence[tuple[str, str]]) -> None:
    """Join each two interfaces by two veth pairs, so that frames can be dropped in the middle.

    With one pair that would take the egress hook of Linux 5.16, as a switch reads before ingress.
    """
    ends = [pair for near, far in links for pair in ((near, far), (far, near))]
    create_veths((near, _middle(near), LINK_MTU) for near, _ in ends)
    hooks = (_hook(_middle(near), f'fwd to "{_middle(far)}"') for near, far in ends)
    _run_nft(_table(*hooks))


def _first_on_cable(end: str, statement: str) -> str:
    return f"insert rule netdev pazz {_middle(end)} {statement}"


class Wiring:
    def __init__(self, topology: Topology, veth_links: bool) -> None:
        self.topology = topology
        self.veth_links = veth_links
        self._cable_ends: list[str] = []
        self._down_ends: set[str] = set()
        self._lossy_ends: set[str] = set()
        self._limited_ends: set[str] = set()
        self.bridges = {switch: f"br{index}" for index, switch in enumerate(topology.dpids)}
        self.hosts = {edge: f"host{index}" for index, edge in enumerate(topology.edges)}
        self.interfaces = {edge: f"edge{index}" for index, edge in enumerate(topology.edges)}
        # A bridge's own port is a tap device, whose other end is the host.
        self._taps = {
            edge: self.bridges[edge.switch] for edge in self.hosts if edge.number == LOCAL
        }
        self.hosts |= self._taps
        self.interfaces |= self._taps
        for index, (near, far) in enumerate(topology.links):
            self.interfaces |= {near: f"link{index}a", far: f"link{index}b"}

    def create_veths(self) -> None:
        edges = (edge for edge in self.hosts if edge not in self._taps)
        create_veths((self.interfaces[edge], self.hosts[edge], 1500) for edge in edges)
        if self.veth_links:
            self._lay([(self.interfaces[a], self.interfaces[b]) for a, b in self.topology.links])
        _test_hosts.update(self.hosts.values())

    def raise_taps(self) -> None:
        for tap in self._taps.values():
            run("ip", "link", "set", tap, "arp", "off", "up")

    def is_tap(self, port: Port) -> bool:
        return port in self._taps

    def far_end(self, interface: str) -> str:
        """The interface at the other end of a link. An edge's has none, and gives ""."""
        if not interface.startswith("link"):
            return ""
        return interface[:-1] + ("b" if interface.endswith("a") else "a")

    def spare_host(self) -> str:
        """A host whose cable ends at no switch."""
        create_veths([("spare", "unplugged", 1500)])
        _test_hosts.add("spare")
        return "spare"

    def packets_offered(self) -> int:
        """How many frames the hosts, and the cables between switches, have sent to switches."""
        counts = interface_counts().items()
        return sum(count.sent for name, count in counts if name.startswith(("host", "wire", "br")))

    def swap(self, first: Port, second: Port) -> list[str]:
        """Exchange two cables of a switch. Returns the `ovs-vsctl` arguments for it."""
        interfaces = self.interfaces
        interfaces[first], interfaces[second] = interfaces[second], interfaces[first]
        settings = (f"{interfaces[port]} ofport_request={port.number}" for port in (first, second))
        return [word for setting in settings for word in f"-- set Interface {setting}".split()]

    def make_lossy(self, port: Port, percent: int) -> list[str]:
        """Drop this share of what leaves by `port`. Returns the `ovs-vsctl` arguments for it."""
        arguments, near = self.as_cable(port), self.interfaces[port]
        chain = f"netdev pazz loss_{near}"
        commands = [f"add chain {chain}", f"flush chain {chain}"]
        if percent:
            commands.append(f"add rule {chain} numgen random mod 100 <= {percent - 1} drop")
        if near not in self._lossy_ends:
            commands.append(_first_on_cable(near, f"jump loss_{near}"))
            self._lossy_ends.add(near)
        _run_nft(*commands)
        return arguments

    def set_carrier(self, port: Port, is_up: bool) -> list[str]:
        """Give both ends of a link their carrier, or take it. Returns `ovs-vsctl` arguments."""
        arguments, near = self.as_cable(port), self.interfaces[port]
        for end in (near[:-1] + side for side in "ab"):
            run("ip", "link", "set", _middle(end), "up" if is_up else "down")
            if is_up:
                self._down_ends.discard(end)
            else:
                self._down_ends.add(end)
        return arguments

    @property
    def cables(self) -> int:
        return len(self._cable_ends) // 2

    @property
    def has_live_cable(self) -> bool:
        return not self._down_ends.issuperset(self._cable_ends)

    def as_cable(self, port: Port) -> list[str]:
        """The `ovs-vsctl` arguments that turn a patch link into a cable.

        A patch port is only a jump inside the switch, with nothing that can fail.
        """
        near = self.interfaces[port]
        ends = near[:-1] + "a", near[:-1] + "b"
        if near not in self._cable_ends:
            self._lay([ends])
        settings = (f"-- set Interface {end} type=system options={{}}" for end in ends)
        return [word for setting in settings for word in setting.split()]

    def limit_laps(self) -> None:
        """Drop a frame that keeps coming back to a veth link, where it would circle for ever.

        Its trailer tells it from other frames. A patch link ends a loop by itself.
        """
        ends = [end for end in self._cable_ends if end not in self._limited_ends]
        if not ends:
            return
        key = "meta iif . @nh,{},48".format
        settings = "flags dynamic, timeout; timeout 1s; size 1000000"
        lines = [
            f"set {name} {{ typeof {its_key}; {settings}; }}"
            for name, its_key in (("seen", key(0)), ("padded", _PADDED_KEY))
        ]
        limit = f"limit rate over 1/hour burst {_MAX_LAPS} packets"
        for size in _SHORT_FRAMES:
            entry = f"{key(8 * (size - TRAILER_BYTES))} {limit}"
            lines.append(f"chain size{size} {{ update @seen {{ {entry} }} drop; }}")
        sizes = ", ".join(f"{size}: goto size{size}" for size in _SHORT_FRAMES)
        padded = f"update @padded {{ {_PADDED_KEY} {limit} }} drop"
        lines.append(f"chain laps {{ meta length vmap {{ {sizes} }}; {padded}; }}")
        chains = [] if self._limited_ends else [_table(*lines)]
        _run_nft(*chains, *(_first_on_cable(end, "jump laps") for end in ends))
        self._limited_ends.update(ends)

    def _lay(self, links: Sequence[tuple[str, str]]) -> None:
        lay_cables(links)
        self._cable_ends += (end for link in links for end in link)

    def vsctl_commands(self, controller_port: int, afxdp: bool) -> Iterator[str]:
        for switch, bridge in self.bridges.items():
            yield from (
                f'-- --id=@{bridge} create Controller target="tcp:127.0.0.1:{controller_port}"'
                " connection_mode=out-of-band max_backoff=1000 inactivity_probe=0"
                f" -- add-br {bridge} -- set Bridge {bridge} controller=@{bridge}"
                " datapath_type=netdev fail_mode=secure other_config:forward-bpdu=true"
                " other_config:verify-deliver-probes=true"  # Taps at the test hosts see them.
                f" other_config:datapath-id={self.topology.dpids[switch]:016x}"
            ).split()
        for port, interface in self.interfaces.items():
            if port in self._taps:
                yield from f"-- set Interface {interface} other_config:verify-exit=true".split()
                continue
            yield from (
                f"-- add-port {self.bridges[port.switch]} {interface}"
                f" -- set Interface {interface} ofport_request={port.number}"
                f" {self._settings(port, afxdp)}"
            ).split()

    def self_tagging(self) -> Iterator[str]:
        settings = "other_config:verify-auto=true protocols=OpenFlow10,OpenFlow13"
        settings += " other_config:verify-deliver-probes=false"  # These hosts learn addresses.
        for bridge in self.bridges.values():
            yield from f"-- set Bridge {bridge} {settings}".split()

    def _settings(self, port: Port, afxdp: bool) -> str:
        if port in self.hosts:
            return "other_config:verify-exit=true" + " type=afxdp" * afxdp
        peer = self.interfaces[self.topology.peers[port]]
        return "" if self.veth_links else f"type=patch options:peer={peer} {_CABLE}"
