"""What a detector sees of one packet that it has sent."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.reports import ActualReport, Query
from pazz.errors import InputError
from pazz.extensions.expected import Outcome, Packet, outcome_of
from pazz.extensions.headers import Header
from pazz.extensions.registry import Means
from pazz.network.model import Port
from pazz.paper.algorithm3 import Verdict, has_expected_tags, localize
from pazz.session.observer import is_packet_in
from pazz.testbed.taps import TappedHop


class Hop(NamedTuple):
    """A packet on one cable."""

    left: Port | None  # None if it came from a host.
    arrived: Port | None  # None if it went to a host, or was lost on the way.
    header: Header | None  # As it left a switch.


def require_sight(means: Means, sight: str) -> None:
    if sight not in means.sees:
        raise InputError(f"the detector may not see this; add {sight!r} to its `sees`")


@dataclass(frozen=True, eq=False)
class Observation:
    """Each property needs its word in the detector's `sees`."""

    packet: Packet
    _means: Means
    _plane: ControlPlane
    _reports: Counter[ActualReport]
    _hops: Sequence[TappedHop]

    @property
    def exits(self) -> Outcome:
        """The copies that left the network, in the order that expected outcomes have."""
        require_sight(self._means, "exits")
        copies = self._at_exits()
        return outcome_of(Packet(port, Header.from_bits(seen.header)) for port, seen in copies)

    @property
    def hops(self) -> list[Hop]:
        """Each cable that a copy was put on, in the order of time."""
        require_sight(self._means, "hops")
        return [
            Hop(left, arrived, None if bits is None else Header.from_bits(bits))
            for left, arrived, bits in self._hops
        ]

    @property
    def packet_ins(self) -> set[str]:
        """The switches that sent it to the controller."""
        require_sight(self._means, "packet-ins")
        lines = self._plane.topology.by_dpid
        return {lines[report.exit_id].switch for report in self._reports if is_packet_in(report)}

    @property
    def has_wrong_tags(self) -> bool:
        """Whether a copy left with an exit and tags that no way through the rules gives."""
        require_sight(self._means, "tags")
        return bool(self._verdicts)

    @property
    def suspect(self) -> str | None:
        """The switch that Algorithm 3 names for those tags, if it names one."""
        require_sight(self._means, "tags")
        return next((verdict.suspect for verdict in self._verdicts if verdict.suspect), None)

    @cached_property
    def _verdicts(self) -> list[Verdict]:
        if not (copies := self._at_exits()):
            return []
        start, header = self.packet
        (expected,) = self._plane.expected_reports((start,), [Query(header.bits)])
        return [
            localize(port, report.verify_port, expected, [start])
            for port, report in copies
            if not has_expected_tags(report, port, expected)
        ]

    def _at_exits(self) -> list[tuple[Port, ActualReport]]:
        topology = self._plane.topology
        copies = ((topology.by_dpid.get(seen.exit_id), seen) for seen in self._reports.elements())
        return [(port, seen) for port, seen in copies if port and port in topology.edges]
