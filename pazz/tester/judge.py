"""From datagram to verdict."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from pazz.controlplane.path_table import PathTable
from pazz.controlplane.reports import (
    MAX_LOOPS,
    MAX_PATHS,
    ActualReport,
    ExpectedReport,
    Query,
    ReportSource,
    Unavailable,
)
from pazz.network.model import Port, Topology
from pazz.network.tags import EVERY_PORT_BIT
from pazz.paper.algorithm3 import Symptom, Verdict, equal_reports, localize
from pazz.tester.sflow import Datagram, MalformedDatagram, decode

REMEMBERED_REPORTS = 1 << 16
_MAX_AGENTS = 1 << 14
_BATCH = 128
# Told from real verdicts by their identity.
_LOOPING, _UNMODELLED = Verdict(Symptom.OTHER_PATH, None), Verdict(Symptom.OTHER_PATH, None)


@dataclass
class Counts:
    samples: int = 0
    inconsistent: int = 0
    unjudged: int = 0  # From an unknown exit, cut short, or while the control plane was away.
    looping: int = 0  # Of the unjudged: the controller's own rules send them round a loop.
    unmodelled: int = 0  # Of the unjudged: they may have met something outside the model.
    untagged: int = 0
    packet_outs: int = 0  # Samples of what a relayed controller sent. They are in no other count.
    malformed_datagrams: int = 0
    lost_datagrams: int = 0


class Mismatch(NamedTuple):
    """An actual report that equals no expected one."""

    report: ActualReport
    exit: Port
    verdict: Verdict
    frame: bytes
    number: int = 0  # How many samples the tester had judged by then.
    sent: int | None = None  # The header as it entered the network, where that is known.
    origin: int | None = None  # Otherwise one with which it may have, if rules rewrite headers.


def narrow_query(report: ActualReport) -> Query:
    """Only along the paths that fit the Bloom filter, which settles nearly every report."""
    return Query(
        report.header, report.verify_port, False, True, report.other_readings, report.signature
    )


def wide_query(report: ActualReport) -> Query:
    """Along every path, and with what recent rule changes would have done."""
    return Query(report.header, EVERY_PORT_BIT, True, True, report.other_readings, report.signature)


def lost_track(report: ActualReport, expected: list[ExpectedReport]) -> ExpectedReport | None:
    """A loop, or an action outside the model, past which the packet may have got any tags."""
    ends = [way for way in expected if not way.is_exit]
    fitting = (
        end for end in ends if len(ends) >= MAX_LOOPS or not end.verify_port & ~report.verify_port
    )
    return next(fitting, None)


class Tester:
    """Judges the packets that entered at one of `sources`. Its memory is bounded."""

    __test__ = False  # Not a test class, whatever pytest makes of the name.

    def __init__(
        self, control_plane: ReportSource, topology: Topology, sources: Iterable[Port]
    ) -> None:
        self.counts = Counts()
        self.sources, self.topology = tuple(sources), topology
        self._control_plane = control_plane
        self._exits = {
            key: port for key, port in topology.by_dpid.items() if port not in topology.peers
        }
        self._sequences: dict[Hashable, int] = {}
        self._version: int | None = None
        self.judged = 0
        # If set, it gets the samples that carry the fork's mark of a packet-out.
        self.on_packet_out: Callable[[ActualReport], None] | None = None
        self.patience = math.inf  # The CPU seconds for one call's samples. The rest go unjudged.
        # A consistent report has the number of its last sample. A full `_known` becomes `_older`.
        self._known: dict[ActualReport, Verdict | int] = {}
        self._older: dict[ActualReport, Verdict | int] = {}
        self._origins: dict[ActualReport, int] = {}  # Of mismatches.
        self._excused: list[ActualReport] = []  # Only until an update's grace ends.

    def check(self, datagrams: Iterable[bytes]) -> list[Mismatch]:
        return self.judge(self.read(datagrams))

    def read(self, datagrams: Iterable[bytes]) -> list[tuple[ActualReport, bytes]]:
        samples = []
        for data in datagrams:
            try:
                datagram = decode(data)
            except MalformedDatagram:
                self.counts.malformed_datagrams += 1
            else:
                self._count(datagram, getattr(data, "sender", None))
                samples += datagram.samples
        if self.on_packet_out:
            for report, _ in samples:
                if report.verify_port == EVERY_PORT_BIT:
                    self.counts.samples -= 1
                    self.counts.packet_outs += 1
                    self.on_packet_out(report)
            return [sample for sample in samples if sample[0].verify_port != EVERY_PORT_BIT]
        return samples

    def judge(self, samples: list[tuple[ActualReport, bytes]]) -> list[Mismatch]:
        if not samples:
            return []
        try:
            self._learn([report for report, _ in samples])
        except Unavailable:
            self.counts.unjudged += len(samples)
            return []
        mismatches = []
        for number, (report, frame) in enumerate(samples, self.judged):
            if isinstance(known := self._known.get(report), int):
                self._known[report] = number
            elif known is _LOOPING or known is _UNMODELLED:
                self.counts.unjudged += 1
                self.counts.looping += known is _LOOPING
                self.counts.unmodelled += known is _UNMODELLED
            elif known:
                exit_port, origin = self._exits[report.exit_id], self._origins.get(report)
                mismatches.append(Mismatch(report, exit_port, known, frame, number, None, origin))
            else:
                self.counts.unjudged += 1
        self.judged += len(samples)
        self.counts.inconsistent += len(mismatches)
        return mismatches

    def is_consistent(self, report: ActualReport) -> bool:
        """Of one that has just been judged."""
        return isinstance(self._known.get(report), int)

    def consistent_reports(self, since: int = 0) -> Iterator[ActualReport]:
        """The consistent reports still remembered that have come since that sample."""
        for report, last in (self._older | self._known).items():
            if isinstance(last, int) and last >= since:
                yield report

    def _count(self, datagram: Datagram, sender: Hashable) -> None:
        self.counts.samples += len(datagram.samples) + datagram.unreadable
        self.counts.unjudged += datagram.unreadable
        self.counts.untagged += datagram.untagged
        if len(self._sequences) >= _MAX_AGENTS:
            self._sequences.clear()
        # A number that falls means the agent restarted, which is no loss.
        previous = self._sequences.get(agent := (sender, datagram.agent), datagram.sequence)
        self.counts.lost_datagrams += max(datagram.sequence - previous - 1, 0)
        self._sequences[agent] = datagram.sequence

    def _learn(self, reports: list[ActualReport]) -> None:
        while self._excused:
            del self._known[self._excused.pop()]
        if (version := self._control_plane.version()) != self._version:
            self._version, self._known, self._older = version, {}, {}
        elif len(self._known) >= REMEMBERED_REPORTS:
            self._known, self._older = {}, self._known
        if len(self._origins) >= REMEMBERED_REPORTS:
            self._origins.clear()
        table = self._control_plane.path_table(self.sources)
        new = self._not_yet_known(reports, table)
        deadline = time.process_time() + self.patience
        for first in range(0, len(new), _BATCH):
            if time.process_time() < deadline:
                self._compare(new[first : first + _BATCH], table)

    def _not_yet_known(
        self, reports: list[ActualReport], table: PathTable | None
    ) -> list[ActualReport]:
        """Most new headers are of a class that has given these tags before."""
        new, known, older = dict[ActualReport, None](), self._known, self._older
        for report in reports:
            if report in known:
                continue
            if table and _entry(table, report) in table.consistent:
                known[report] = self.judged
            elif report in older:
                known[report] = older[report]
            elif report.exit_id in self._exits:
                new[report] = None
        return list(new)

    def _compare(self, new: list[ActualReport], table: PathTable | None) -> None:
        doubtful = []
        answers = self._ask([narrow_query(report) for report in new])
        for report, expected in zip(new, answers, strict=True):
            if not self._is_among(report, expected):
                doubtful.append(report)
                continue
            self._known[report] = self.judged
            if table and not report.other_readings:
                table.consistent.add(_entry(table, report))
        with contextlib.suppress(Unavailable):  # Then only the doubtful ones go unjudged.
            self._settle(doubtful)

    def _settle(self, doubtful: list[ActualReport]) -> None:
        answers = self._ask([wide_query(report) for report in doubtful])
        for report, expected in zip(doubtful, answers, strict=True):
            if self._is_among(report, expected):
                self._excused.append(report)
                self._known[report] = self.judged
            elif end := lost_track(report, expected):
                self._excused.append(report)
                self._known[report] = _LOOPING if end.is_loop else _UNMODELLED
            else:
                if nearest := max(expected, key=partial(_likeness, report), default=None):
                    self._origins[report] = (
                        nearest.hops[0].header if nearest.hops else report.header
                    )
                exit_port = self._exits[report.exit_id]
                self._known[report] = localize(
                    exit_port, report.verify_port, expected, self.sources
                )

    def _ask(self, queries: list[Query]) -> list[list[ExpectedReport]]:
        return self._control_plane.expected_reports(self.sources, queries) if queries else []

    def _is_among(self, report: ActualReport, expected: list[ExpectedReport]) -> bool:
        equal = equal_reports(report, self._exits[report.exit_id], expected)
        return bool(equal) or len(expected) >= MAX_PATHS


def _entry(table: PathTable, report: ActualReport) -> Hashable:
    dpid, port, header, verify_port, verify_rule, _ = report
    return table.class_of(header), dpid, port, verify_port, verify_rule


def _likeness(report: ActualReport, expected: ExpectedReport) -> tuple[bool, ...]:
    return expected[1:3] == report.tags, expected.header == report.header
