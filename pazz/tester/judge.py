"""From datagram to verdict."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from pazz.controlplane.reports import (
    MAX_LOOPS,
    MAX_PATHS,
    ExpectedReport,
    Query,
    ReportSource,
    Unavailable,
)
from pazz.network.model import Port, Topology
from pazz.network.tags import EVERY_PORT_BIT
from pazz.tester.algorithm3 import Symptom, Verdict, localize
from pazz.tester.sflow import ActualReport, Datagram, MalformedDatagram, decode

REMEMBERED_REPORTS = 1 << 16
_MAX_AGENTS = 1 << 14
_LOOPING = Verdict(Symptom.OTHER_PATH, None)  # Told from a real verdict by its identity.


@dataclass
class Counts:
    samples: int = 0
    inconsistent: int = 0
    unjudged: int = 0  # From an unknown exit, cut short, or while the control plane was away.
    looping: int = 0  # Of the unjudged: the controller's own rules send them round a loop.
    untagged: int = 0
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


def narrow_query(report: ActualReport) -> Query:
    """Only along the paths that fit the Bloom filter, which settles nearly every report."""
    return Query(report.header, report.verify_port, False, True, report.other_readings)


def wide_query(report: ActualReport) -> Query:
    """Along every path, and with what recent rule changes would have done."""
    return Query(report.header, EVERY_PORT_BIT, True, True, report.other_readings)


def may_have_looped(report: ActualReport, expected: list[ExpectedReport]) -> bool:
    """A packet gets new tags on each lap, which the control plane does not follow."""
    loops = [one.verify_port for one in expected if one.is_loop]
    return len(loops) >= MAX_LOOPS or any(not bits & ~report.verify_port for bits in loops)


class Tester:
    """Judges the packets that entered at one of `sources`. Its memory is bounded."""

    __test__ = False  # Not a test class, whatever pytest makes of the name.

    def __init__(
        self, control_plane: ReportSource, topology: Topology, sources: Iterable[Port]
    ) -> None:
        self.counts = Counts()
        self.sources, self.topology = tuple(sources), topology
        self._control_plane = control_plane
        self._exits = {(topology.dpids[edge.switch], edge.number): edge for edge in topology.edges}
        self._sequences: dict[bytes, int] = {}
        self._version: int | None = None
        self.judged = 0
        # A consistent report has the number of its last sample. A full `_known` becomes `_older`.
        self._known: dict[ActualReport, Verdict | int] = {}
        self._older: dict[ActualReport, Verdict | int] = {}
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
                self._count(datagram)
                samples += datagram.samples
        return samples

    def judge(self, samples: list[tuple[ActualReport, bytes]]) -> list[Mismatch]:
        if not samples:
            return []
        try:
            self._learn({report for report, _ in samples})
        except Unavailable:
            self.counts.unjudged += len(samples)
            return []
        mismatches = []
        for number, (report, frame) in enumerate(samples, self.judged):
            if isinstance(known := self._known.get(report), int):
                self._known[report] = number
            elif known is _LOOPING:
                self.counts.unjudged += 1
                self.counts.looping += 1
            elif known:
                mismatches.append(Mismatch(report, self._exits[report[:2]], known, frame, number))
            else:
                self.counts.unjudged += 1
        self.judged += len(samples)
        self.counts.inconsistent += len(mismatches)
        return mismatches

    def consistent_reports(self, since: int = 0) -> Iterator[ActualReport]:
        """The consistent reports still remembered that have come since that sample."""
        for report, last in (self._older | self._known).items():
            if isinstance(last, int) and last >= since:
                yield report

    def _count(self, datagram: Datagram) -> None:
        self.counts.samples += len(datagram.samples) + datagram.unreadable
        self.counts.unjudged += datagram.unreadable
        self.counts.untagged += datagram.untagged
        if len(self._sequences) >= _MAX_AGENTS:
            self._sequences.clear()
        # A number that falls means the agent restarted, which is no loss.
        previous = self._sequences.get(datagram.agent, datagram.sequence)
        self.counts.lost_datagrams += max(datagram.sequence - previous - 1, 0)
        self._sequences[datagram.agent] = datagram.sequence

    def _learn(self, reports: set[ActualReport]) -> None:
        while self._excused:
            del self._known[self._excused.pop()]
        if (version := self._control_plane.version()) != self._version:
            self._version, self._known, self._older = version, {}, {}
        elif len(self._known) >= REMEMBERED_REPORTS:
            self._known, self._older = {}, self._known
        new = []
        for report in reports.difference(self._known):
            if report in self._older:
                self._known[report] = self._older[report]
            elif report[:2] in self._exits:
                new.append(report)
        doubtful = []
        answers = self._ask([narrow_query(report) for report in new])
        for report, expected in zip(new, answers, strict=True):
            if self._is_among(report, expected):
                self._known[report] = self.judged
            else:
                doubtful.append(report)
        with contextlib.suppress(Unavailable):  # Then only the doubtful ones go unjudged.
            self._settle(doubtful)

    def _settle(self, doubtful: list[ActualReport]) -> None:
        answers = self._ask([wide_query(report) for report in doubtful])
        for report, expected in zip(doubtful, answers, strict=True):
            if self._is_among(report, expected):
                self._excused.append(report)
                self._known[report] = self.judged
            elif may_have_looped(report, expected):
                self._excused.append(report)
                self._known[report] = _LOOPING
            else:
                exit_port = self._exits[report[:2]]
                self._known[report] = localize(
                    exit_port, report.verify_port, expected, self.sources
                )

    def _ask(self, queries: list[Query]) -> list[list[ExpectedReport]]:
        return self._control_plane.expected_reports(self.sources, queries) if queries else []

    def _is_among(self, report: ActualReport, expected: list[ExpectedReport]) -> bool:
        actual = (self._exits[report[:2]], report.verify_port, report.verify_rule)
        return len(expected) >= MAX_PATHS or any(other[:3] == actual for other in expected)
