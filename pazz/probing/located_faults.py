"""The faults that probes have pinned to their place, and which packets they explain."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field

from pazz.controlplane.header_paths import HeaderPaths
from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.reports import ActualReport
from pazz.network.fields import HEADER_BITS, Match
from pazz.network.model import Port, Rule
from pazz.tester.faults import FaultRecord, FaultStore
from pazz.tester.findings import Finding

_LETTING_PACKETS_PASS = ("miswired-link", "lossy-link", "extra-copies", "wrong-shares")
_OUT_OF_ORDER_SECONDS = 0.25  # A failure may be heard of this long after a later success.


@dataclass(eq=False)
class LocatedFault(FaultRecord):
    """A fault at a known switch or link."""

    finding: Finding  # As far as it has been described.
    port: Port  # Where the probes that convicted it went in.
    is_still_there: Callable[[], bool | None]  # Sends probes. None if they cannot tell.
    pinned_at: float
    affected: list[Match] = field(default_factory=list)
    rules: tuple[Rule, ...] = ()  # Those that its first header should have met.
    needs_size: bool = False  # Only large frames show it.
    samples: int = 0
    passed_at: float | None = None  # When a packet that it should affect first fared well.

    def __post_init__(self) -> None:
        self.lifetime.note_failure(self.pinned_at)
        self.tested_at = self.pinned_at

    @property
    def lacks_extent(self) -> bool:
        """Whether it is known for one header only."""
        return [match.mask for match in self.affected] == [HEADER_BITS]

    @property
    def awaits_passing(self) -> bool:
        is_telling = self.finding.kind not in _LETTING_PACKETS_PASS and not self.needs_size
        return is_telling and self.passed_at is None and not self.lifetime.is_over

    def covers(self, header: int) -> bool:
        """Whether it affects a header that comes in like this at the faulty switch."""
        return any(header & mask == value for value, mask in self.affected)

    def test_again(self, now: float) -> None:
        """Probes whether it is still there, and notes the answer in its lifetime."""
        self.tested_at = now
        is_there = self.is_still_there()
        if is_there:
            self.lifetime.note_failure(now)
        elif is_there is not None:
            self.lifetime.note_success(self._time_of_recovery(now))
            self.passed_at = None

    def _time_of_recovery(self, now: float) -> float:
        """Tests are seconds apart, so traffic dates it better, unless that passes the fault too."""
        last = self.lifetime.last
        # A packet that passed soon after the fault was pinned may well have passed the fault.
        earliest = max(last - _OUT_OF_ORDER_SECONDS, self.pinned_at + _OUT_OF_ORDER_SECONDS)
        if self.passed_at is None or self.passed_at < earliest:
            return now
        return max(self.passed_at, math.nextafter(last, math.inf))


class LocatedFaults:
    """The located faults of a store, as those who send probes need to see them."""

    def __init__(self, plane: ControlPlane, store: FaultStore) -> None:
        self.dead_ends: set[Port] = set()  # Nothing that leaves by these gets over its link.
        self._plane, self._store = plane, store

    @property
    def all(self) -> Sequence[LocatedFault]:
        return self._store.of_kind(LocatedFault)

    @property
    def standing(self) -> list[LocatedFault]:
        """Those that have not cleared."""
        return [fault for fault in self.all if not fault.lifetime.is_over]

    def find(self, identity: Hashable) -> LocatedFault | None:
        return self._store.find(LocatedFault, identity)

    def close(self, identity: Hashable) -> None:
        self._store.close(LocatedFault, identity)

    def add(self, fault: LocatedFault, identity: Hashable | None = None) -> LocatedFault:
        """Stores a new fault. If one of this identity is not yet closed, that has shown again."""
        stored = self._store.add(fault, identity)
        return stored if stored is fault else self.shown_again(stored)

    def shown_again(self, fault: LocatedFault) -> LocatedFault:
        fault.lifetime.note_failure(self._plane.clock.now())
        return fault

    def note_consistent(self, reports: Sequence[ActualReport], at: float) -> None:
        """Hears of packets that have fared well. They only date a recovery, and never show one."""
        for fault in self.all if reports else ():
            if not fault.awaits_passing:
                continue
            is_link = bool(fault.finding.link)
            port = self._plane.topology.peers.get(fault.port, fault.port) if is_link else fault.port
            bits = self._plane.forwarding.entry(port).port_bits
            crossing = (report for report in reports if report.verify_port & bits == bits)
            if any(is_link or fault.covers(report.header) for report in crossing):
                fault.passed_at = at

    def note_dropped(self, start: Port, header: int, sent_at: float) -> None:
        """Hears that a probe was rightly dropped, which dates the end of a rule that let it in."""
        for fault in self.all:
            is_its_own = fault.port == start and fault.finding.kind == "type-a"
            if is_its_own and fault.awaits_passing and sent_at > fault.pinned_at:
                fault.passed_at = sent_at if fault.covers(header) else None

    def covering(self, start: Port, header: int) -> list[LocatedFault]:
        """Those whose extent holds a header from `start`, as it comes in at their switches."""
        if not (self._plane.forwarding.traits.written and self.all):
            return [fault for fault in self.all if fault.covers(header)]
        arrivals = HeaderPaths(self._plane, start, header).treatments
        return [
            fault
            for fault in self.all
            if any(
                port.switch == fault.port.switch and fault.covers(arriving)
                for port, arriving in arrivals
            )
        ]

    def affects(self, port: Port, header: int) -> bool:
        """Whether a fault that has not cleared affects the header at this port's switch."""
        return any(
            fault.finding.switch == port.switch and fault.covers(header) for fault in self.standing
        )

    def swallows(self, start: Port, header: int) -> bool:
        """Whether a standing blackhole on the header's way affects it."""
        holes = [
            fault
            for fault in self.covering(start, header)
            if fault.finding.kind == "blackhole"
            and not (fault.lifetime.is_over or fault.needs_size)
        ]
        if not holes:
            return False
        switches = HeaderPaths(self._plane, start, header).switches
        return any(hole.port.switch in switches for hole in holes)
