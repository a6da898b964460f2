"""The fuzzer's probes between being sent and being judged. Silence is an answer too."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

from pazz.controlplane.header_paths import HeaderPaths
from pazz.controlplane.pipeline import Hop
from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.reports import MAX_PATHS
from pazz.network.model import Port
from pazz.probing.losses import Losses
from pazz.probing.prober import Probe, Prober
from pazz.tester.algorithm3 import localize
from pazz.tester.judge import Mismatch, lost_track, narrow_query, wide_query
from pazz.tester.sflow import ActualReport

_PATIENCE_SECONDS = 0.25
_COPIES_BY_ATTEMPT = (1, 4, 16, 8, 8, 8)


class Suspicion(NamedTuple):
    start: Port
    header: int  # As it was sent, where that is known.
    mismatch: Mismatch | None  # None if the packet should have been reported, and was not.
    since: float
    exits: frozenset[Port] = frozenset()  # Where copies of a missing packet did leave.


@dataclass(eq=False)
class _Outstanding:
    probe: Probe
    version: int
    place: int  # In the order of sending.
    attempts: int = 0
    numbers: list[int] = field(default_factory=list)
    exits: set[Port] = field(default_factory=set)
    hops: tuple[Hop, ...] = ()
    first_arrived: bool = False
    is_settled: bool = False  # It has been suspected, or cannot be judged.


class OutstandingProbes:
    def __init__(
        self, plane: ControlPlane, prober: Prober, note: Callable[[Iterable[Hop]], None]
    ) -> None:
        self.plane = plane
        self.losses = Losses(prober)
        self.dead_ends: set[Port] = set()  # A probe that should leave by one is not missed.
        self._prober, self._note = prober, note
        # Without packet-outs nothing checks a blackhole afterwards, so it takes more silence.
        self._attempts = 3 if prober.reaches_anywhere else len(_COPIES_BY_ATTEMPT)
        self._places = count()
        self._by_number: dict[int, _Outstanding] = {}
        self._due: deque[tuple[float, _Outstanding]] = deque()

    def __len__(self) -> int:
        return len(self._due)

    @property
    def next_due(self) -> float:
        return self._due[0][0] if self._due else math.inf

    def send(self, probes: list[Probe]) -> None:
        version = self.plane.version()
        self._send([_Outstanding(one, version, next(self._places)) for one in probes], 1)

    def abandon(self) -> None:
        self._by_number.clear()
        self._due.clear()

    def judge(self, answers: Iterable[tuple[int, ActualReport]]) -> Iterator[Suspicion]:
        topology = self.plane.topology
        for number, report in answers:
            sent, exit_port = self._by_number.get(number), topology.by_dpid.get(report[:2])
            if not sent or not exit_port or sent.is_settled:
                continue
            if exit_port in topology.peers and not self._prober.reaches_anywhere:
                continue  # Only a testbed's links report loops.
            sent.first_arrived |= number == sent.numbers[0]
            start, header = sent.probe[:2]
            actual = exit_port, *report.tags, report.header
            for query in (narrow_query, wide_query):
                asked = query(report)._replace(header=header, sample=None)
                (expected,) = self.plane.expected_reports((start,), [asked])
                same = next((one for one in expected if (*one[:3], one.header) == actual), None)
                if same or len(expected) >= MAX_PATHS:
                    sent.exits.add(exit_port)
                    sent.hops = same.hops if same else ()
                    self._note(sent.hops)
                    break
            else:
                sent.is_settled = True
                if not lost_track(report, expected):
                    verdict = localize(exit_port, report.verify_port, expected, (start,))
                    mismatch = Mismatch(report, exit_port, verdict, b"", sent=header)
                    yield Suspicion(start, header, mismatch, time.monotonic())

    def expire(self, now: float, heard_until: float = math.inf) -> Iterator[Suspicion]:
        """`now` is when the reports were last read. A probe is missing only if the switches have
        been heard since it was due, as otherwise it may still be in a queue."""
        again: dict[int, list[_Outstanding]] = {}
        while self.next_due < now:
            due, sent = self._due[0]
            start, header = sent.probe[:2]
            is_lacking = (
                not sent.is_settled
                and (self.plane.forwarding.traits.may_copy or not sent.exits)
                and HeaderPaths(self.plane, start, header).lacks(sent.exits | self.dead_ends)
            )
            if is_lacking and heard_until < due:
                break
            self._due.popleft()
            if is_lacking and sent.attempts < self._attempts:
                again.setdefault(sent.attempts, []).append(sent)
                continue
            for number in sent.numbers:
                del self._by_number[number]
            if is_lacking:
                yield Suspicion(start, header, None, time.monotonic(), frozenset(sent.exits))
            elif sent.hops and sent.version == self.plane.version():
                self.losses.note(sent.hops, sent.place, not sent.first_arrived)
        for attempts, probes in again.items():
            self._send(probes, _COPIES_BY_ATTEMPT[attempts])

    def _send(self, probes: list[_Outstanding], copies: int) -> None:
        numbered = self._prober.send([sent.probe for sent in probes], copies)
        due = time.monotonic() + _PATIENCE_SECONDS
        for numbers, sent in zip(numbered, probes, strict=True):
            sent.attempts += 1
            sent.numbers += numbers
            self._by_number.update(dict.fromkeys(numbers, sent))
            self._due.append((due, sent))
