"""Deciding which suspicion to probe next, so that one wide fault cannot hide the others."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Callable, Hashable
from dataclasses import replace
from itertools import product
from typing import NamedTuple

from cachetools import LRUCache

from pazz.controlplane.copies import Copies
from pazz.controlplane.header_paths import HeaderPaths
from pazz.network.match_syntax import parse_header
from pazz.network.model import Port
from pazz.probing.located_faults import LocatedFault
from pazz.probing.locator import Locator
from pazz.probing.suspects import Suspects
from pazz.probing.suspicion import Suspicion
from pazz.probing.tools import Tools
from pazz.session.scheduler import Budget
from pazz.tester.findings import Finding

_MAX_WAITING = 4096
_MAX_PATTERNS = 1 << 15
_MAX_RECHECKS = 32
_CLEARED_SECONDS = 2  # What probes did not repeat may come back to stay.
_REWIRING_SECONDS = 1
_RECHECKS = Budget(pause=0, share=0.1, starts_at_once=True)


class Diagnosis(NamedTuple):
    """A suspicion, the faults that it was put down to, and how long that took."""

    suspicion: Suspicion
    findings: tuple[Finding, ...]
    seconds: float


class Triage:
    """Queues suspicions for the locator, and settles those that known faults explain.

    A header inside a known fault's extent is probed only if its pattern is new, and later.
    """

    def __init__(
        self,
        tools: Tools,
        locator: Locator,
        suspects: Suspects,
        sources: tuple[Port, ...],
        on_diagnosis: Callable[[Diagnosis], None] | None,
    ) -> None:
        self.waiting: deque[Suspicion] = deque(maxlen=_MAX_WAITING)
        self._tools, self._plane, self._located = tools, tools.plane, tools.located
        self._locator, self._suspects = locator, suspects
        self._sources, self._on_diagnosis = sources, on_diagnosis
        self._rechecks: dict[LocatedFault, deque[Suspicion]] = {}
        self._times_rechecked: Counter[LocatedFault] = Counter()
        # By a fault and a pattern: all the faults that were found for a suspicion of that pattern.
        self._explanations: LRUCache[Hashable, list[LocatedFault]] = LRUCache(_MAX_PATTERNS)
        # By a header and a pattern: when probes failed to repeat it.
        self._cleared_at: LRUCache[Hashable, float] = LRUCache(_MAX_PATTERNS)

    @property
    def has_work(self) -> bool:
        """Whether a suspicion is waiting to be located, or a fault to be described."""
        return bool(self.waiting or self._locator.undescribed)

    def add(self, suspicion: Suspicion) -> None:
        if not self._settle(suspicion):
            self.waiting.append(suspicion)

    def work(self) -> None:
        """Pins a new suspicion; or else describes a fault; or else rechecks one, if that is due."""
        started, known = self._tools.now(), len(self._located.all)
        if suspicion := self._take_next_unsettled():
            self._locate(suspicion)
        elif self._locator.undescribed:
            self._locator.describe(next(iter(self._locator.undescribed)))
        elif any(self._rechecks.values()):
            self._tools.scheduler.run_if_due(_RECHECKS, self._recheck)
        # Describing a fault can turn up another further on, which no suspicion stands for.
        for fault in self._located.all[known:]:
            self.announce(fault, started)

    def announce(self, fault: LocatedFault, since: float | None = None) -> None:
        """Tells of a fault that no one suspicion stands for."""
        header = parse_header(fault.finding.header)
        self._tell(Suspicion(fault.port, header, None, since or fault.lifetime.first), [fault])

    def _take_next_unsettled(self) -> Suspicion | None:
        while self.waiting:
            suspicion = self._over_real_cables(self.waiting.popleft())
            if suspicion and not self._settle(suspicion):
                return suspicion
        return None

    def _recheck(self) -> None:
        """Probes a suspicion inside the extent of the fault that has had the fewest turns."""
        pending = [fault for fault, waiting in self._rechecks.items() if waiting]
        fault = min(pending, key=self._times_rechecked.__getitem__)
        self._times_rechecked[fault] += 1
        if suspicion := self._over_real_cables(self._rechecks[fault].pop()):
            self._locate(suspicion)

    def _over_real_cables(self, suspicion: Suspicion) -> Suspicion | None:
        """The suspicion as the cables really lie. None if a miswired link explains it."""
        topology = self._plane.topology
        if topology is self._plane.planned_topology:
            return suspicion
        if suspicion.sent_out_of:
            suspicion = suspicion._replace(start=topology.peers[suspicion.sent_out_of])
        return None if suspicion.is_expected(self._tools.judge, self._sources) else suspicion

    def _settle(self, suspicion: Suspicion) -> bool:
        """Deals with a suspicion if it needs no probes now, and says whether it did."""
        if suspicion.has_turned_up():
            return True
        cleared_at = self._cleared_at.get((suspicion.header, suspicion.pattern), -math.inf)
        if suspicion.began < cleared_at + _CLEARED_SECONDS:
            self._close(suspicion, [])
            return True
        if not (suspicion.mismatch or suspicion.repeated) and self._is_lost_on_dead_link(suspicion):
            return True
        if not (covering := self._faults_that_may_explain(suspicion)):
            return False
        for fault in covering:
            if known := self._explanations.get((fault, suspicion.pattern)):
                self._close(suspicion, known)
                return True
        likeliest = covering[0]
        if suspicion.mismatch:
            likeliest.samples += 1
        self._rechecks.setdefault(likeliest, deque(maxlen=_MAX_RECHECKS)).append(suspicion)
        return True

    def _faults_that_may_explain(self, suspicion: Suspicion) -> list[LocatedFault]:
        covering = [
            fault
            for fault in self._located.covering(suspicion.start, suspicion.header)
            if not (fault.lifetime.is_over and suspicion.began > fault.lifetime.recovered)
            and (suspicion.size or not fault.needs_size)
        ]
        if covering and suspicion.sent_at:  # A fault off a probe's way cannot have been its first.
            switches = HeaderPaths(self._plane, suspicion.start, suspicion.header).switches
            return [fault for fault in covering if fault.port.switch in switches]
        return covering

    def _is_lost_on_dead_link(self, suspicion: Suspicion) -> bool:
        if not (dead_ends := self._located.dead_ends):
            return False
        paths = HeaderPaths(self._plane, suspicion.start, suspicion.header)
        return not Copies(paths, suspicion.exits, suspicion.ways, dead_ends).is_one_missing

    def _locate(self, suspicion: Suspicion) -> None:
        voided_before = self._tools.in_step.voided_checks
        found = self._pin(suspicion)
        if not found and self._tools.in_step.voided_checks > voided_before:
            return  # If there is a fault, it will be suspected again.
        if not found and not self._over_real_cables(suspicion):
            return  # The probes have shown that a miswired link has been put right.
        for fault in found:
            self._explanations[fault, suspicion.pattern] = found
            if suspicion.mismatch and not fault.finding.algorithm3_switch:
                suspect = suspicion.mismatch.verdict.suspect
                fault.finding = replace(fault.finding, algorithm3_switch=suspect)
        if not found and self._may_predate_mending(suspicion):
            return
        if not found and suspicion.mismatch:
            found = self._fault_that_has_gone(suspicion)
        if not found and suspicion.mismatch:
            self._cleared_at[suspicion.header, suspicion.pattern] = self._tools.now()
        self._close(suspicion, found)

    def _may_predate_mending(self, suspicion: Suspicion) -> bool:
        """Whether its packet may have crossed swapped cables, and been judged after that."""
        lifetimes = (
            fault.lifetime for fault in self._located.all if fault.finding.kind == "miswired-link"
        )
        return any(
            lifetime.is_over
            and lifetime.first <= suspicion.began < lifetime.recovered + _REWIRING_SECONDS
            for lifetime in lifetimes
        )

    def _fault_that_has_gone(self, suspicion: Suspicion) -> list[LocatedFault]:
        """A known fault that stood on the packet's way, where probes now find nothing."""
        switches = HeaderPaths(self._plane, suspicion.start, suspicion.header).switches
        covering = self._faults_that_may_explain(suspicion)
        return [fault for fault in covering if fault.port.switch in switches][:1]

    def _pin(self, suspicion: Suspicion) -> list[LocatedFault]:
        """Tries small frames before large ones, from each port by which it may have come in."""
        starts = [suspicion.start]
        if suspicion.mismatch and not suspicion.sent_at:  # A Bloom filter may hold several.
            verify_port = suspicion.mismatch.report.verify_port
            starts += self._plane.forwarding.ports_in(verify_port, self._sources)
        for size, start in product(dict.fromkeys((0, suspicion.size)), dict.fromkeys(starts)):
            if found := self._locator.pin(start, suspicion.header, size=size):
                return found
        return []

    def _close(self, suspicion: Suspicion, found: list[LocatedFault]) -> None:
        for fault in found:
            if suspicion.mismatch:
                fault.samples += 1
            fault.lifetime.note_failure(suspicion.began)
        # Silence that probes cannot repeat was a loss. Wrong tags were a fault, if a passing one.
        if not found and suspicion.mismatch:
            cleared_at = self._cleared_at[suspicion.header, suspicion.pattern]
            self._suspects.add(suspicion).note_success(cleared_at)
        self._tell(suspicion, found)

    def _tell(self, suspicion: Suspicion, found: list[LocatedFault]) -> None:
        if self._on_diagnosis:
            findings = tuple(fault.finding for fault in found)
            self._on_diagnosis(Diagnosis(suspicion, findings, self._tools.now() - suspicion.since))
