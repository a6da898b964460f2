"""The fuzzer's probes between being sent and being judged. Silence is an answer too."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import count, islice
from typing import NamedTuple

from cachetools import LRUCache

from pazz.controlplane.copies import Copies
from pazz.controlplane.header_paths import HeaderPaths
from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.probe_pipeline import pipeline_for_probes
from pazz.controlplane.reports import ActualReport, ExpectedReport, entering, walk
from pazz.fuzzer.probe import Probe, judged_paths
from pazz.fuzzer.strategy import ProbeResult
from pazz.network.model import CONTROLLER, Port
from pazz.probing.located_faults import LocatedFaults
from pazz.probing.prober import Prober
from pazz.probing.suspicion import Suspicion
from pazz.session.observer import Answer, is_packet_in, is_unaccounted
from pazz.tester.judge import Consistent, Inconsistent, Judge
from pazz.tester.tester import Mismatch

_PATIENCE_SECONDS = 0.25
_COPIES_BY_ATTEMPT = (1, 4, 16, 8, 8, 8)
_ATTEMPTS_WITH_PACKET_OUTS = 3  # Without, nothing checks a blackhole later, so it takes them all.
_REPEAT_SECONDS = 5  # The rules may send equal copies too, so those are looked into only so often.
_MAX_WAYS_TO_CONTROLLER = 64
_MAX_MISSED = _MAX_REPEATED = 4096


class WayTaken(NamedTuple):
    """A probe has taken an expected way."""

    way: ExpectedReport
    came_by_cable: bool  # And not as a packet-out, which skips the flow cache.


class Passed(NamedTuple):
    """A probe is done with, and nothing of it was wrong or surely missing."""

    probe: Probe
    sent_at: float
    order: int  # Its place in the order of sending.
    copies: Copies | None  # None if there were none to count.
    way: ExpectedReport | None  # None if that is unknown, or the rules have changed since.
    was_resent: bool  # The first that was sent did not arrive.
    exit: Port | None = None  # One by which it left.


ProbeEvent = WayTaken | Passed | Suspicion


def result_of(event: ProbeEvent) -> ProbeResult | None:
    """What a strategy hears of the event, if that ends a probe."""
    if isinstance(event, Passed):
        return ProbeResult(event.probe.port, event.probe.header, True, event.exit)
    if isinstance(event, Suspicion) and not event.repeated:
        exit_port = event.mismatch.exit if event.mismatch else None
        return ProbeResult(event.start, event.header, False, exit_port)
    return None


@dataclass(eq=False)
class _SentProbe:
    probe: Probe
    start: Port
    version: int
    order: int
    sent_at: float
    attempts: int = 0
    numbers: list[int] = field(default_factory=list)
    answers: Counter[Answer] = field(default_factory=Counter)
    exits: set[Port] = field(default_factory=set)
    ways: tuple[ExpectedReport, ...] | None = ()  # None if one is not known.
    first_arrived: bool = False
    is_settled: bool = False  # It has been suspected, or cannot be judged.
    was_missed: bool = False
    is_missing: bool = False

    @property
    def largest_flood(self) -> int:
        """The most reports that one sending of it has given."""
        by_number = Counter(answer.number for answer in self.answers.elements())
        return max(by_number.values(), default=0)

    def suspicion(self, now: float, mismatch: Mismatch | None = None) -> Suspicion:
        return Suspicion(
            self.start,
            self.probe.header,
            mismatch,
            now,
            frozenset(self.exits),
            self.ways,
            self.probe.size,
            self.sent_at,
            sent_out_of=self.probe.port if self.probe.outward else None,
        )


class OutstandingProbes:
    """Sends probes, resends those that seem lost, and says what became of each."""

    def __init__(self, plane: ControlPlane, prober: Prober, located: LocatedFaults) -> None:
        self._plane, self._clock = plane, plane.clock
        self._prober, self._located = prober, located
        self._judge = Judge(plane, plane.topology)
        self._attempts, self._unheard = _ATTEMPTS_WITH_PACKET_OUTS, set[Port]()
        if not prober.has_packet_outs:  # Then no packet-in is heard either.
            self._attempts = len(_COPIES_BY_ATTEMPT)
            self._unheard = {Port(switch, CONTROLLER) for switch in plane.topology.dpids}
        self._order = count()
        self._by_number: dict[int, _SentProbe] = {}
        self._due: deque[tuple[float, _SentProbe]] = deque()
        self._missed: deque[_SentProbe] = deque()  # Their reports are still listened for.
        self._repeated_at: LRUCache[Hashable, float] = LRUCache(_MAX_REPEATED)

    def __len__(self) -> int:
        return len(self._due)

    @property
    def next_due(self) -> float:
        """When the oldest probe's reports should all have come."""
        if not self._due:
            return math.inf
        due, _ = self._due[0]
        return due

    def send(self, probes: Iterable[Probe]) -> None:
        topology, version, now = self._plane.topology, self._plane.version(), self._clock.now()
        new = [
            _SentProbe(probe, probe.start(topology), version, next(self._order), now)
            for probe in probes
            if self._may_send(probe)
        ]
        self._send(new, 1)

    def abandon(self) -> None:
        """Forgets every probe that is under way, so that none of them is missed."""
        self._by_number.clear()
        self._due.clear()
        self._missed.clear()

    def judge(self, answers: Iterable[Answer]) -> Iterator[ProbeEvent]:
        """Yields the ways that the answers show, and a suspicion for each that is wrong."""
        topology = self._plane.topology
        for answer in answers:
            sent = self._by_number.get(answer.number)
            if sent and is_unaccounted(answer.report):
                sent.is_settled = True
            exit_port = topology.by_dpid.get(answer.report.exit_id)
            if not sent or not exit_port or sent.is_settled:
                continue
            if exit_port in topology.peers and not self._prober.has_packet_outs:
                continue  # Only a testbed's links report loops.
            if is_packet_in(answer.report):
                event: ProbeEvent | None = self._hear_packet_in(sent, exit_port)
            else:
                event = self._hear(sent, answer, exit_port)
            # The rules that a missed probe met may be long gone, so its report accuses nobody.
            if event and not (sent.was_missed and isinstance(event, Suspicion)):
                yield event
            if sent.is_missing and not sent.is_settled:
                sent.is_missing = _is_one_missing(self._copies(sent))

    def expire(self, read_at: float, answered_until: float = math.inf) -> Iterator[ProbeEvent]:
        """Ends or resends the probes that were due when the reports were last read.

        A probe is missing only if the switches have answered since it was due, as otherwise it may
        still be in a queue.
        """
        again: dict[int, list[_SentProbe]] = {}
        while self.next_due < read_at:
            due, sent = self._due[0]
            copies = self._copies(sent)
            is_missing = _is_one_missing(copies)
            if is_missing and answered_until < due:
                break
            self._due.popleft()
            if not is_missing:
                self._forget(sent)
                if not sent.is_settled:
                    yield self._passed(sent, copies)
            elif self._is_worth_resending(sent):
                again.setdefault(sent.attempts, []).append(sent)
            else:
                yield self._miss(sent)
        for attempts, probes in again.items():
            self._send(probes, _COPIES_BY_ATTEMPT[attempts])

    def _is_worth_resending(self, sent: _SentProbe) -> bool:
        has_attempts_left = sent.attempts < self._attempts
        return has_attempts_left and not self._located.swallows(sent.start, sent.probe.header)

    def _passed(self, sent: _SentProbe, copies: Copies | None) -> Passed:
        way = sent.ways[-1] if sent.ways and sent.version == self._plane.version() else None
        was_resent, exit_port = not sent.first_arrived, min(sent.exits, default=None)
        return Passed(sent.probe, sent.sent_at, sent.order, copies, way, was_resent, exit_port)

    def _miss(self, sent: _SentProbe) -> Suspicion:
        sent.was_missed = sent.is_missing = True
        self._missed.append(sent)
        if len(self._missed) > _MAX_MISSED:
            self._forget(self._missed.popleft())
        links, flood = self._prober.links, sent.largest_flood
        links.note_floods([flood])
        return sent.suspicion(self._clock.now())._replace(
            may_be_cut_off=links.may_cut_off(flood, loops=False),
            has_turned_up=lambda: not sent.is_missing,
        )

    def _forget(self, sent: _SentProbe) -> None:
        for number in sent.numbers:
            del self._by_number[number]

    def _hear(self, sent: _SentProbe, answer: Answer, exit_port: Port) -> ProbeEvent | None:
        if answer.number == sent.numbers[0]:
            sent.first_arrived = True
        sent.answers[answer] += 1
        if sent.answers[answer] == 1:
            return self._compare(sent, answer.report, exit_port)
        may_look = self._prober.has_packet_outs and not sent.was_missed
        if may_look and self._take_turn_for_repeat(answer.report):
            return sent.suspicion(self._clock.now())._replace(repeated=answer.report)
        return None

    def _compare(
        self, sent: _SentProbe, report: ActualReport, exit_port: Port
    ) -> ProbeEvent | None:
        header = sent.probe.header
        judgement = self._judge.judge((sent.start,), report, header)
        if isinstance(judgement, Consistent):
            sent.exits.add(exit_port)
            if not judgement.ways:
                sent.ways = None
                return None
            if sent.ways is not None:
                sent.ways += tuple(way for way in judgement.ways if way not in sent.ways)
            return WayTaken(judgement.ways[0], self._came_by_cable(sent))
        sent.is_settled = True
        if not isinstance(judgement, Inconsistent):
            return None
        mismatch = Mismatch(report, exit_port, judgement.verdict, b"", sent=header)
        return sent.suspicion(self._clock.now(), mismatch)

    def _hear_packet_in(self, sent: _SentProbe, line: Port) -> WayTaken | None:
        """Notes a packet-in. Having no tags, it shows a way only if there is no other."""
        if line in sent.exits:
            return None
        sent.exits.add(line)
        with self._plane.lock:
            packets = entering([self._plane.forwarding.entry(sent.start)], sent.probe.header)
            ends = walk(packets, pipeline_for_probes(self._plane.forwarding, with_every_end=True))
            ways = [end for end in islice(ends, _MAX_WAYS_TO_CONTROLLER) if end.exit == line]
        if len({way.hops for way in ways}) != 1:
            return None
        return WayTaken(ways[0], self._came_by_cable(sent))

    def _came_by_cable(self, sent: _SentProbe) -> bool:
        return sent.probe.outward or sent.start in self._prober.senders

    def _may_send(self, probe: Probe) -> bool:
        """The fuzzer's sets cannot tell which probes leave the model in their own state."""
        start = probe.start(self._plane.topology)
        if self._enters_dead_link(probe) or not self._plane.forwarding.ports.receives(start):
            return False
        if not self._plane.forwarding.foresees_connections:
            return True
        return bool(judged_paths(self._plane, start, probe.header))

    def _enters_dead_link(self, probe: Probe) -> bool:
        return probe.outward and probe.port in self._located.dead_ends

    def _take_turn_for_repeat(self, repeated: ActualReport) -> bool:
        """Whether it is time to look into a report that came twice. If so, the wait starts anew."""
        now = self._clock.now()
        if now <= self._repeated_at.get(repeated.signature, -math.inf) + _REPEAT_SECONDS:
            return False
        self._repeated_at[repeated.signature] = now
        return True

    def _copies(self, sent: _SentProbe) -> Copies | None:
        """The probe's copies that are accounted for. None if there is nothing to count."""
        if sent.is_settled or (sent.ways and not self._plane.forwarding.traits.may_copy):
            return None
        if self._enters_dead_link(sent.probe):
            return None
        paths = HeaderPaths(self._plane, sent.start, sent.probe.header)
        return Copies(paths, sent.exits | self._unheard, sent.ways, self._located.dead_ends)

    def _send(self, probes: list[_SentProbe], copies: int) -> None:
        numbered = self._prober.send([sent.probe for sent in probes], copies)
        due = self._clock.now() + _PATIENCE_SECONDS
        for numbers, sent in zip(numbered, probes, strict=True):
            sent.attempts += 1
            sent.numbers += numbers
            self._by_number.update(dict.fromkeys(numbers, sent))
            self._due.append((due, sent))


def _is_one_missing(copies: Copies | None) -> bool:
    return copies is not None and copies.is_one_missing
