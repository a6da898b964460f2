"""The fuzzer's probes between being sent and being judged. Silence is an answer too."""

from __future__ import annotations

import math
import time
from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import count, islice
from typing import NamedTuple

from pazz.controlplane.copies import Copies
from pazz.controlplane.header_paths import HeaderPaths
from pazz.controlplane.pipeline import Pipeline
from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.reports import MAX_PATHS, ActualReport, ExpectedReport, entering, walk
from pazz.fuzzer.probe import Probe
from pazz.network.model import CONTROLLER, Port
from pazz.paper.algorithm3 import equal_reports, localize
from pazz.probing.losses import Losses
from pazz.probing.prober import Prober, is_packet_in
from pazz.tester.judge import Mismatch, lost_track, narrow_query, wide_query

_PATIENCE_SECONDS = 0.25
_COPIES_BY_ATTEMPT = (1, 4, 16, 8, 8, 8)
_REPEAT_SECONDS = 5  # The rules may send equal copies too, so those are looked into only so often.
_MAX_WAYS_TO_CONTROLLER = 64
_MAX_MISSED = 4096

# A packet has taken this way. True if it came in by a cable, and not by packet-out.
Note = Callable[[ExpectedReport, bool], None]


class Suspicion(NamedTuple):
    start: Port
    header: int  # As it was sent, where that is known.
    mismatch: Mismatch | None  # None if the packet was reported too seldom, or too often.
    since: float
    exits: frozenset[Port] = frozenset()  # Where copies of a missing packet did leave,
    ways: tuple[ExpectedReport, ...] | None = None  # and how they got there.
    size: int = 0
    sent_at: float | None = None
    repeated: ActualReport | None = None
    sent_out_of: Port | None = None  # `start` is then where its cable was thought to lead.
    has_turned_up: Callable[[], bool] = lambda: False  # A missing probe may only be late.

    @property
    def began(self) -> float:
        return self.sent_at or self.since

    @property
    def symptom(self) -> Hashable:
        if report := self.mismatch.report if self.mismatch else self.repeated:
            return report.signature, bool(self.size), bool(self.repeated)
        return self.start, bool(self.size)

    def is_expected(self, plane: ControlPlane, sources: tuple[Port, ...]) -> bool:
        """Whether the model, as it is now, gives the report that was suspected."""
        if not (mismatch := self.mismatch):
            return False
        report, query = mismatch.report, wide_query(mismatch.report)
        if mismatch.sent is not None:
            sources, query = (self.start,), query._replace(header=mismatch.sent, sample=None)
        (expected,) = plane.expected_reports(sources, [query])
        return bool(equal_reports(report, mismatch.exit, expected))


@dataclass(eq=False)
class _Outstanding:
    probe: Probe
    start: Port
    version: int
    place: int  # In the order of sending.
    sent_at: float
    attempts: int = 0
    numbers: list[int] = field(default_factory=list)
    answers: Counter[tuple[int, ActualReport]] = field(default_factory=Counter)
    exits: set[Port] = field(default_factory=set)
    ways: tuple[ExpectedReport, ...] | None = ()  # None if one is not known.
    first_arrived: bool = False
    is_settled: bool = False  # It has been suspected, or cannot be judged.
    was_missed: bool = False
    is_missing: bool = False

    def suspicion(self, mismatch: Mismatch | None = None) -> Suspicion:
        start, header, size = self.start, self.probe.header, self.probe.size
        seen = frozenset(self.exits), self.ways
        suspicion = Suspicion(start, header, mismatch, time.monotonic(), *seen, size, self.sent_at)
        return suspicion._replace(sent_out_of=self.probe.port) if self.probe.outward else suspicion


class OutstandingProbes:
    def __init__(self, plane: ControlPlane, prober: Prober, note: Note) -> None:
        self.plane = plane
        self.losses = Losses(prober)
        self.dead_ends: set[Port] = set()  # A probe that should leave by one is not missed.
        self.is_explained: Callable[[Port, int], bool] = lambda start, header: False
        self.on_success: Callable[[int, float, int], None] = lambda header, sent_at, size: None
        self.on_doubt: Callable[[Copies], None] = lambda copies: None  # None is surely missing.
        self._prober, self._note = prober, note
        # Without packet-outs nothing checks a blackhole afterwards, so it takes more silence.
        self._attempts = 3 if prober.has_packet_outs else len(_COPIES_BY_ATTEMPT)
        to_controller = (Port(switch, CONTROLLER) for switch in plane.topology.dpids)
        self._unheard = set(() if prober.has_packet_outs else to_controller)
        self._places = count()
        self._by_number: dict[int, _Outstanding] = {}
        self._due: deque[tuple[float, _Outstanding]] = deque()
        self._missed: deque[_Outstanding] = deque()  # Their reports are still listened for.
        self._repeated_at: dict[Hashable, float] = {}

    def __len__(self) -> int:
        return len(self._due)

    @property
    def next_due(self) -> float:
        return self._due[0][0] if self._due else math.inf

    def send(self, probes: Iterable[Probe]) -> None:
        topology, version, now = self.plane.topology, self.plane.version(), time.monotonic()
        new = [
            _Outstanding(probe, probe.start(topology), version, next(self._places), now)
            for probe in probes
            if not (probe.outward and probe.port in self.dead_ends)
        ]
        self._send(new, 1)

    def abandon(self) -> None:
        self._by_number.clear()
        self._due.clear()
        self._missed.clear()

    def judge(self, answers: Iterable[tuple[int, ActualReport]]) -> Iterator[Suspicion]:
        topology = self.plane.topology
        for answer in answers:
            number, report = answer
            sent, exit_port = self._by_number.get(number), topology.by_dpid.get(report.exit_id)
            if not sent or not exit_port or sent.is_settled:
                continue
            if exit_port in topology.peers and not self._prober.has_packet_outs:
                continue  # Only a testbed's links report loops.
            if is_packet_in(report):
                self._note_packet_in(sent, exit_port)
            # The rules that a missed probe met may be long gone, so its report accuses nobody.
            elif (suspicion := self._hear(sent, answer, exit_port)) and not sent.was_missed:
                yield suspicion
            if sent.is_missing:
                sent.is_missing = sent.is_settled or self._is_lacking(sent)

    def expire(self, now: float, answered_until: float = math.inf) -> Iterator[Suspicion]:
        """`now` is when the reports were last read. A probe is missing only if the switches have
        been heard since it was due, as otherwise it may still be in a queue."""
        again: dict[int, list[_Outstanding]] = {}
        while self.next_due < now:
            due, sent = self._due[0]
            copies = self._copies(sent)
            if (is_lacking := copies and copies.is_one_missing) and answered_until < due:
                break
            self._due.popleft()
            may_retry = is_lacking and sent.attempts < self._attempts
            if may_retry and not self.is_explained(sent.start, sent.probe.header):
                again.setdefault(sent.attempts, []).append(sent)
                continue
            if is_lacking:
                yield self._miss(sent)
                continue
            self._forget(sent)
            if copies:
                self.on_doubt(copies)
            if not sent.is_settled:
                self.on_success(sent.probe.header, sent.sent_at, sent.probe.size)
                if sent.ways and sent.version == self.plane.version():
                    is_lost = not sent.first_arrived
                    self.losses.note(sent.ways[-1].hops, sent.place, is_lost, sent.probe.outward)
        for attempts, probes in again.items():
            self._send(probes, _COPIES_BY_ATTEMPT[attempts])

    def _miss(self, sent: _Outstanding) -> Suspicion:
        sent.was_missed = sent.is_missing = True
        self._missed.append(sent)
        if len(self._missed) > _MAX_MISSED:
            self._forget(self._missed.popleft())
        return sent.suspicion()._replace(has_turned_up=lambda: not sent.is_missing)

    def _forget(self, sent: _Outstanding) -> None:
        for number in sent.numbers:
            del self._by_number[number]

    def _hear(
        self, sent: _Outstanding, answer: tuple[int, ActualReport], exit_port: Port
    ) -> Suspicion | None:
        number, report = answer
        sent.first_arrived |= number == sent.numbers[0]
        sent.answers[answer] += 1
        if sent.answers[answer] == 1:
            return self._compare(sent, report, exit_port)
        if self._prober.has_packet_outs and not sent.was_missed and self._is_worth_a_look(report):
            return sent.suspicion()._replace(repeated=report)
        return None

    def _compare(
        self, sent: _Outstanding, report: ActualReport, exit_port: Port
    ) -> Suspicion | None:
        start, header = sent.start, sent.probe.header
        for query in (narrow_query, wide_query):
            asked = query(report)._replace(header=header, other_readings=(), sample=None)
            (expected,) = self.plane.expected_reports((start,), [asked])
            same = equal_reports(report, exit_port, expected)
            if same or len(expected) >= MAX_PATHS:
                sent.exits.add(exit_port)
                if sent.ways is not None:
                    sent.ways = (
                        (*sent.ways, *(o for o in same if o not in sent.ways)) if same else None
                    )
                for way in same[:1]:
                    self._note(way, self._came_by_cable(sent))
                return None
        sent.is_settled = True
        if lost_track(report, expected):
            return None
        verdict = localize(exit_port, report.verify_port, expected, (start,))
        return sent.suspicion(Mismatch(report, exit_port, verdict, b"", sent=header))

    def _note_packet_in(self, sent: _Outstanding, line: Port) -> None:
        """Without tags, it shows a way only if there is no other."""
        if line not in sent.exits:
            sent.exits.add(line)
            with self.plane.lock:
                packets = entering([self.plane.forwarding.entry(sent.start)], sent.probe.header)
                ends = walk(packets, Pipeline(with_every_end=True))
                ways = [end for end in islice(ends, _MAX_WAYS_TO_CONTROLLER) if end.exit == line]
            if len({way.hops for way in ways}) == 1:
                self._note(ways[0], self._came_by_cable(sent))

    def _came_by_cable(self, sent: _Outstanding) -> bool:
        return sent.probe.outward or sent.start in self._prober.senders

    def _is_worth_a_look(self, repeated: ActualReport) -> bool:
        now, last = time.monotonic(), self._repeated_at.get(repeated.signature, -math.inf)
        if now > last + _REPEAT_SECONDS:
            self._repeated_at[repeated.signature] = now
        return now > last + _REPEAT_SECONDS

    def _is_lacking(self, sent: _Outstanding) -> bool:
        return bool((copies := self._copies(sent)) and copies.is_one_missing)

    def _copies(self, sent: _Outstanding) -> Copies | None:
        """None if there is nothing to count."""
        if sent.is_settled or (sent.ways and not self.plane.forwarding.traits.may_copy):
            return None
        if sent.probe.outward and sent.probe.port in self.dead_ends:
            return None
        paths = HeaderPaths(self.plane, sent.start, sent.probe.header)
        return Copies(paths, sent.exits | self.dead_ends | self._unheard, sent.ways)

    def _send(self, probes: list[_Outstanding], copies: int) -> None:
        numbered = self._prober.send([sent.probe for sent in probes], copies)
        due = time.monotonic() + _PATIENCE_SECONDS
        for numbers, sent in zip(numbered, probes, strict=True):
            sent.attempts += 1
            sent.numbers += numbers
            self._by_number.update(dict.fromkeys(numbers, sent))
            self._due.append((due, sent))
