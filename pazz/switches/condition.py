"""What a running switch has told of its ports and settings, and what the model makes of that."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from pazz.controlplane.plane import ControlPlane
from pazz.network.model import Port, PortFlag
from pazz.switches.setup import Role, Setup

_PORT_DOWN = _LINK_DOWN = 1
_LIVE = 4
_FLAGS = {4: PortFlag.NO_RECEIVE, 32: PortFlag.NO_FORWARD}
_FLAGS_OF_ROLES = {
    Role.BLOCKED: PortFlag.BLOCKED,
    Role.MIRROR: PortFlag.NO_RECEIVE,
    Role.NO_FLOOD: PortFlag.NO_FLOOD,
}


class PortState(NamedTuple):
    number: int
    name: str
    address: bytes
    is_up: bool
    is_live: bool  # As fast-failover groups see it.
    flags: frozenset[PortFlag]


def port_state(
    number: int, name: bytes, address: bytes, config: int, state: int, tells_liveness: bool
) -> PortState:
    """Reads the fields of a port's description. OpenFlow 1.0 has no bit for liveness."""
    is_up = not (state & _LINK_DOWN or config & _PORT_DOWN)
    return PortState(
        number & 0xFFFF,
        name.partition(b"\0")[0].decode(errors="replace"),
        address,
        is_up,
        bool(state & _LIVE) if tells_liveness else is_up,
        frozenset(flag for bit, flag in _FLAGS.items() if config & bit),
    )


@dataclass
class Condition:
    """The ports and the set-up of one switch, as last heard of."""

    ports: dict[int, PortState] = field(default_factory=dict)
    setup: Setup | None = None  # None until the fork has answered.

    @property
    def obstacle(self) -> str | None:
        """What in its set-up keeps PAZZ from judging the switch."""
        if self.setup and self.setup.other_controllers:
            return "has another controller, whose rules PAZZ cannot know"
        if self.setup and self.setup.is_in_band and not self.setup.has_sflow:
            return "needs sFlow, to report the probes that its in-band rules take"
        return None

    def note_ports(self, ports: Iterable[PortState], are_gone: bool = False) -> bool:
        """Takes in news of some ports, and says whether that has changed anything."""
        before = dict(self.ports)
        for port in ports:
            if are_gone:
                self.ports.pop(port.number, None)
            else:
                self.ports[port.number] = port
        return self.ports != before

    def role(self, number: int) -> Role:
        return self.setup.roles.get(number, Role(0)) if self.setup else Role(0)

    def flags(self, number: int) -> frozenset[PortFlag]:
        described = self.ports[number].flags if number in self.ports else frozenset()
        roles = self.role(number)
        return described | {flag for role, flag in _FLAGS_OF_ROLES.items() if role in roles}

    def closure(self, number: int) -> str | None:
        """Why a port does not carry packets both ways: `gone`, `down`, or one of its flags."""
        if number not in self.ports:
            return "gone"
        if not self.ports[number].is_up:
            return "down"
        return min(self.flags(number) - {PortFlag.NO_FLOOD}, default=None)

    def lack_for_samples(self, number: int) -> str | None:
        """The setting without which an edge port does not report every probe."""
        if Role.EXIT not in self.role(number):
            return "other_config:verify-exit=true"
        assert self.setup
        if not self.setup.has_sflow:
            return "sFlow on its bridge"
        return None if self.setup.reports_probes else "verify-probe-rate on its bridge"


def unsampled_edges(plane: ControlPlane, conditions: Mapping[str, Condition]) -> set[Port]:
    return {
        edge
        for edge in plane.topology.edges
        if edge.switch in conditions and conditions[edge.switch].lack_for_samples(edge.number)
    }


def liveness(plane: ControlPlane, switch: str, condition: Condition) -> dict[Port, bool]:
    """Whether each of a switch's ports is live. One that only the topology has is not."""
    ports = condition.ports
    numbers = {*plane.topology.ports[switch], *ports}
    return {Port(switch, number): number in ports and ports[number].is_live for number in numbers}


def tell_model(
    plane: ControlPlane, conditions: Mapping[str, Condition], unwatched: Collection[Port]
) -> None:
    """Has the model expect what these ports do. No sample need come from an `unwatched` edge."""
    live: dict[Port, bool] = {}
    flags, doubtful = {}, set(unwatched)
    for switch, condition in conditions.items():
        live |= (of_switch := liveness(plane, switch, condition))
        for port in of_switch:
            if its_flags := condition.flags(port.number):
                flags[port] = its_flags
            if condition.closure(port.number) or Role.PROTECTED in condition.role(port.number):
                doubtful.add(port)
    plane.set_port_states(live, frozenset(doubtful), flags)
