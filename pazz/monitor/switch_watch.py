"""Telling of ports that close, switches that are absent, and what PAZZ cannot judge."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from pazz.network.model import LOCAL, Port, PortFlag, Topology
from pazz.switches.condition import Condition
from pazz.switches.setup import Role

FORWARDING = "forwarding"
_ABSENT_SECONDS = 5  # A switch that restarts is back sooner.
_IN_BAND = (
    "has in-band control, whose hidden rules pass the controller's TCP and ARP whatever the tables"
    " say; those packets are not judged (connection_mode=out-of-band removes the rules)"
)
_UNCHECKED = "packets leave by it without tags, and unchecked"
_STATES_IN_WORDS = {
    FORWARDING: "forwards again",
    "down": "is down",
    "gone": "is not on its switch",
    "blocked": "is blocked by the spanning tree",
    "no-flood": "is set to no-flood, so floods leave it out",
    "no-forward": "is set to no-forward, so it sends nothing",
    "no-receive": "is set to no-receive, so it takes nothing in",
}


class PortChange(NamedTuple):
    port: Port
    name: str | None
    state: str

    def __str__(self) -> str:
        return f"port {_named(self.port, self.name)} {_STATES_IN_WORDS[self.state]}"


class SwitchWatch:
    """Compares what the switches say now with what they said at the last look."""

    def __init__(self) -> None:
        self.port_changes = 0
        self.names: dict[str, str] = {}  # Of every port heard of, by `switch:number`.
        self._states: dict[Port, str] = {}
        self._away_since: dict[str, float] = {}
        self._absent: set[str] = set()
        self._blind_spots: set[str] = set()  # The warnings that stand.

    def look(
        self, topology: Topology, conditions: Mapping[str, Condition], now: float
    ) -> Iterator[PortChange | str]:
        for switch in topology.dpids:
            if switch not in conditions:
                yield from self._note_absence(switch, now)
                continue
            self._away_since.pop(switch, None)
            if switch in self._absent:
                self._absent.remove(switch)
                yield f"{switch} is connected again"
            if conditions[switch].ports:
                yield from self._port_changes(topology, switch, conditions[switch])

    def new_blind_spots(
        self, topology: Topology, conditions: Mapping[str, Condition], silent: Collection[Port]
    ) -> list[str]:
        """A warning for each setting that keeps some packets from being judged, when it is new.

        No sample has come of the frames that were sent out of the `silent` edges.
        """
        standing = set()
        for switch, condition in conditions.items():
            if not condition.setup:
                continue
            if condition.setup.is_in_band:
                standing.add(f"{switch} {_IN_BAND}")
            for number, state in condition.ports.items():
                if why := _blind_spot(port := Port(switch, number), topology, condition, silent):
                    standing.add(f"port {_named(port, state.name)} {why}")
        new, self._blind_spots = standing - self._blind_spots, standing
        return sorted(new)

    def _note_absence(self, switch: str, now: float) -> Iterator[str]:
        is_overdue = now > self._away_since.setdefault(switch, now) + _ABSENT_SECONDS
        if is_overdue and switch not in self._absent:
            self._absent.add(switch)
            yield f"{switch} is absent; until it connects, no probe is sent and it is not judged"

    def _port_changes(
        self, topology: Topology, switch: str, condition: Condition
    ) -> Iterator[PortChange]:
        for number in sorted({*topology.ports[switch], *condition.ports}):
            port, state = Port(switch, number), _state_of(condition, number)
            if number in condition.ports:
                self.names[str(port)] = condition.ports[number].name
            # A port that nobody has said to be in use may well be down from the start.
            is_idle = state == "down" and (number == LOCAL or number not in topology.ports[switch])
            if state != self._states.setdefault(port, state if is_idle else FORWARDING):
                self._states[port] = state
                self.port_changes += 1
                yield PortChange(port, self.names.get(str(port)), state)


def _state_of(condition: Condition, number: int) -> str:
    closure = condition.closure(number)
    if closure == PortFlag.NO_RECEIVE and Role.MIRROR in condition.role(number):
        return FORWARDING  # That is how a mirror's port should be.
    is_unflooded = PortFlag.NO_FLOOD in condition.flags(number)
    return closure or (PortFlag.NO_FLOOD if is_unflooded else FORWARDING)


def _blind_spot(
    port: Port, topology: Topology, condition: Condition, silent: Collection[Port]
) -> str | None:
    if Role.MIRROR in condition.role(port.number):
        return f"is the output of a mirror; {_UNCHECKED}"
    if port.number == LOCAL or port in topology.peers or condition.closure(port.number):
        return None
    if port not in topology.edges:
        return f"is not in the topology; {_UNCHECKED}"
    if lack := condition.lack_for_samples(port.number):
        return f"is on no known link, and as an edge it needs {lack}; {_UNCHECKED}"
    return f"sends no sample to this collector; {_UNCHECKED}" if port in silent else None


def _named(port: Port, name: str | None) -> str:
    return f"{port} ({name})" if name else str(port)
