"""Deciding which suspicion to probe next, so that one wide fault cannot hide the others."""

from __future__ import annotations

import math
import time
from collections import Counter, deque
from collections.abc import Callable, Hashable
from dataclasses import replace
from itertools import product
from typing import NamedTuple

from pazz.controlplane.copies import Copies
from pazz.controlplane.header_paths import HeaderPaths
from pazz.network.match_syntax import parse_header
from pazz.network.model import Port
from pazz.probing.located_faults import LocatedFault
from pazz.probing.locator import Locator
from pazz.probing.outstanding import Suspicion
from pazz.probing.suspects import Suspects
from pazz.tester.findings import Finding

_MAX_WAITING = 4096
_MAX_SYMPTOMS = 1 << 16
_MAX_RECHECKS = 32
_CLEARED_SECONDS = 2  # What probes did not repeat may come back to stay.
_RECHECK_SHARE = 0.1  # Of the time, at most.


class Diagnosis(NamedTuple):
    """A suspicion, the faults that it was put down to, and how long that took."""

    suspicion: Suspicion
    findings: tuple[Finding, ...]
    seconds: float


class Triage:
    """A header inside a known fault's extent is probed only if its symptom is new, and later."""

    def __init__(
        self, locator: Locator, suspects: Suspects, closed: Callable[[Diagnosis], None]
    ) -> None:
        self._locator, self._suspects, self._closed = locator, suspects, closed
        self._planned = locator.plane
        self.sources: tuple[Port, ...] = ()
        self.waiting: deque[Suspicion] = deque(maxlen=_MAX_WAITING)
        self._rechecks: dict[LocatedFault, deque[Suspicion]] = {}
        self._times_rechecked: Counter[LocatedFault] = Counter()
        self._next_recheck = 0.0
        self._symptoms: dict[tuple[LocatedFault, Hashable], list[LocatedFault]] = {}
        self._cleared_at: dict[Hashable, float] = {}

    def add(self, suspicion: Suspicion) -> None:
        if not self._settle(suspicion):
            self.waiting.append(suspicion)

    def work(self) -> None:
        started, known = time.monotonic(), len(self._locator.located)
        self._probe()
        # Describing a fault can turn up another further on, which no suspicion stands for.
        for located in self._locator.located[known:]:
            header = parse_header(located.finding.header)
            suspicion = Suspicion(located.port, header, None, started)
            self._closed(Diagnosis(suspicion, (located.finding,), time.monotonic() - started))

    def _probe(self) -> None:
        """Pin a new suspicion; or else describe a fault; or else recheck one, if that is due."""
        while self.waiting:
            suspicion = self._over_real_cables(self.waiting.popleft())
            if suspicion and not self._settle(suspicion):
                self._locate(suspicion)
                return
        if undescribed := next(iter(self._locator.undescribed), None):
            self._locator.describe(undescribed)
            return
        pending = [located for located, waiting in self._rechecks.items() if waiting]
        if pending and (started := time.monotonic()) > self._next_recheck:
            located = min(pending, key=self._times_rechecked.__getitem__)
            self._times_rechecked[located] += 1
            if suspicion := self._over_real_cables(self._rechecks[located].pop()):
                self._locate(suspicion)
            self._next_recheck = started + (time.monotonic() - started) / _RECHECK_SHARE

    def _over_real_cables(self, suspicion: Suspicion) -> Suspicion | None:
        """A miswired link may have been found while it waited. None if that explains it."""
        if (plane := self._locator.plane) is self._planned:
            return suspicion
        if suspicion.sent_out_of:
            suspicion = suspicion._replace(start=plane.topology.peers[suspicion.sent_out_of])
        return None if suspicion.is_expected(plane, self.sources) else suspicion

    def _settle(self, suspicion: Suspicion) -> bool:
        """Deal with a suspicion that needs no probes now."""
        if suspicion.has_turned_up():
            return True
        start, header, symptom = suspicion.start, suspicion.header, suspicion.symptom
        if suspicion.began < self._cleared_at.get((header, symptom), -math.inf) + _CLEARED_SECONDS:
            self._close(suspicion, [])
            return True
        if not (suspicion.mismatch or suspicion.repeated) and self._is_lost_on_dead_link(suspicion):
            return True
        covering = [
            fault
            for fault in self._locator.covering(start, header)
            if not (fault.lifetime.is_over and suspicion.began > fault.lifetime.recovered)
            and (suspicion.size or not fault.needs_size)
        ]
        if covering and suspicion.sent_at:  # A fault off a probe's way cannot have been its first.
            switches = HeaderPaths(self._locator.plane, start, header).switches
            covering = [fault for fault in covering if fault.port.switch in switches]
        for located in covering:
            if known := self._symptoms.get((located, symptom)):
                self._close(suspicion, known)
                return True
        for located in covering[:1]:
            located.samples += suspicion.mismatch is not None
            self._rechecks.setdefault(located, deque(maxlen=_MAX_RECHECKS)).append(suspicion)
        return bool(covering)

    def _is_lost_on_dead_link(self, suspicion: Suspicion) -> bool:
        if not (dead_ends := self._locator.dead_ends):
            return False
        paths = HeaderPaths(self._locator.plane, suspicion.start, suspicion.header)
        return not Copies(paths, suspicion.exits | dead_ends, suspicion.ways).is_one_missing

    def _locate(self, suspicion: Suspicion) -> None:
        locator, symptom = self._locator, suspicion.symptom
        disturbances, starts = locator.disturbances, [suspicion.start, *self._starts(suspicion)]
        ways = product(dict.fromkeys((0, suspicion.size)), dict.fromkeys(starts))
        pinned = (locator.pin(start, suspicion.header, size=size) for size, start in ways)
        found = next(filter(None, pinned), [])
        if not found and locator.disturbances > disturbances:
            return  # If there is a fault, it will be suspected again.
        if len(self._symptoms) + len(self._cleared_at) > _MAX_SYMPTOMS:
            self._symptoms.clear()
            self._cleared_at.clear()
        for located in found:
            self._symptoms[located, symptom] = found
            if suspicion.mismatch and not located.finding.algorithm3_switch:
                suspect = suspicion.mismatch.verdict.suspect
                located.finding = replace(located.finding, algorithm3_switch=suspect)
        if not found and suspicion.mismatch:
            self._cleared_at[suspicion.header, symptom] = time.monotonic()
        self._close(suspicion, found)

    def _starts(self, suspicion: Suspicion) -> list[Port]:
        """A Bloom filter may hold more than the port by which a sample came in."""
        if not (mismatch := suspicion.mismatch) or suspicion.sent_at:  # A probe's port is known.
            return []
        return self._locator.plane.forwarding.ports_in(mismatch.report.verify_port, self.sources)

    def _close(self, suspicion: Suspicion, found: list[LocatedFault]) -> None:
        for located in found:
            located.samples += suspicion.mismatch is not None
            located.lifetime.note_failure(suspicion.began)
        # Silence that probes cannot repeat was a loss. Wrong tags were a fault, if a passing one.
        if not found and suspicion.mismatch:
            cleared_at = self._cleared_at[suspicion.header, suspicion.symptom]
            self._suspects.add(suspicion).note_success(cleared_at)
        findings = tuple(located.finding for located in found)
        self._closed(Diagnosis(suspicion, findings, time.monotonic() - suspicion.since))
