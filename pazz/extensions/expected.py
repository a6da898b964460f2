"""What the controller's rules say that a packet should do, as a detector is told it."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property
from itertools import islice, product
from typing import NamedTuple

from pazz.controlplane.header_paths import Arrival, HeaderPaths, Treatment
from pazz.controlplane.pipeline import Departure, Result, is_met
from pazz.controlplane.plane import ControlPlane
from pazz.errors import PazzError
from pazz.extensions.corpus import SwitchRule
from pazz.extensions.headers import Header
from pazz.network.model import CONTROLLER, Port

_MAX_OUTCOMES = 4096


class Packet(NamedTuple):
    """A header at a port of a switch, coming in or going out."""

    port: Port
    header: Header


Outcome = tuple[Packet, ...]  # All the copies that go out, in order. A drop has none.


def outcome_of(packets: Iterable[Packet]) -> Outcome:
    return tuple(sorted(packets, key=lambda packet: (packet.port, packet.header.bits)))


class Step:
    """What one switch should do with a packet that comes in."""

    def __init__(self, packet: Packet, treatment: Treatment) -> None:
        self.packet = packet
        self._treatment = treatment
        self.rules = [SwitchRule(packet.port.switch, rule) for rule in self._treatment.rules]

    @cached_property
    def outcomes(self) -> set[Outcome]:
        """Each way that the switch may choose. Packet-ins are left out."""
        return _outcomes(self._treatment.result, _itself)

    @property
    def onward(self) -> list[Packet]:
        """The packet as it may come in at the next switches."""
        return [
            Packet(departure.onward.port, Header.from_bits(departure.header))
            for departure in self._treatment.departures
            if departure.onward
        ]

    @property
    def sends_packet_in(self) -> bool:
        """Whether it does so whichever way it chooses."""
        return not is_met(self._treatment.result, lambda out: out.port.number != CONTROLLER)


class Expected:
    """What the whole network should do with a packet."""

    def __init__(self, plane: ControlPlane, packet: Packet) -> None:
        self._paths = HeaderPaths(plane, packet.port, packet.header.bits)
        if not self._paths.is_judged:
            raise PazzError(f"{packet.header} from {packet.port} loops or leaves the model")

    @cached_property
    def steps(self) -> list[Step]:
        """Each switch that it may come to, ahead of those that this one may send it to."""
        return [
            Step(Packet(port, Header.from_bits(bits)), self._paths.treatments[port, bits])
            for port, bits in reversed(self._paths.last_first)
        ]

    @cached_property
    def outcomes(self) -> set[Outcome]:
        """Each set of copies that may leave by the exits."""
        known: dict[Arrival, set[Outcome]] = {}

        def at_exits(departure: Departure) -> set[Outcome]:
            if departure.onward:
                return known[departure.onward.port, departure.header]
            return _itself(departure)

        for arrival in self._paths.last_first:
            known[arrival] = _outcomes(self._paths.treatments[arrival].result, at_exits)
        return known[self._paths.start]


def _itself(departure: Departure) -> set[Outcome]:
    if departure.port.number == CONTROLLER:
        return {()}
    return {(Packet(departure.port, Header.from_bits(departure.header)),)}


def _outcomes(result: Result, of_departure: Callable[[Departure], set[Outcome]]) -> set[Outcome]:
    """All parts of a result happen, and of each choice one alternative."""
    so_far: set[Outcome] = {()}
    for part in result:
        if isinstance(part, Departure):
            of_part = of_departure(part)
        else:
            of_part = set().union(*(_outcomes(way, of_departure) for way in part.alternatives))
        pairs = list(islice(product(so_far, of_part), _MAX_OUTCOMES + 1))
        if len(pairs) > _MAX_OUTCOMES:
            raise PazzError(f"a packet has over {_MAX_OUTCOMES:,} outcomes, too many to list")
        so_far = {outcome_of(earlier + added) for earlier, added in pairs}
    return so_far
