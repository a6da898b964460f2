"""The consistency tester: from sFlow datagrams to mismatches, fast and in bounded memory."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from cachetools import LRUCache

from pazz.controlplane.path_table import PathTable
from pazz.controlplane.reports import ActualReport, ReportSource, Unavailable
from pazz.network.model import Port, Topology
from pazz.paper.algorithm3 import Verdict
from pazz.tester.judge import Consistent, Inconsistent, Judge, Unjudgeable
from pazz.tester.sflow import Datagram, MalformedDatagram, decode

REMEMBERED_REPORTS = 1 << 16
_MAX_AGENTS = 1 << 14
_BATCH = 128

Sample = tuple[ActualReport, bytes]  # A report, and the frame if that has its trailer.
# What is remembered of a report. A consistent one has the number of its last sample.
_Known = dict[ActualReport, int | Unjudgeable | Inconsistent]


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


class Tester:
    """Judges the samples of packets that entered at one of `sources`, and counts them.

    It asks the judge only about a report that it has not seen since the rules last changed.
    """

    __test__ = False  # Not a test class, whatever pytest makes of the name.

    def __init__(
        self,
        control_plane: ReportSource,
        topology: Topology,
        sources: Iterable[Port],
        cpu_seconds: float = math.inf,
    ) -> None:
        """One call may take `cpu_seconds`. The samples that are left by then go unjudged."""
        self.counts = Counts()
        self.sources = tuple(sources)
        self.judged = 0
        self._control_plane, self._cpu_seconds = control_plane, cpu_seconds
        self._judge = Judge(control_plane, topology)
        self._exits = {
            key: port for key, port in topology.by_dpid.items() if port not in topology.peers
        }
        self._sequences: LRUCache[Hashable, int] = LRUCache(_MAX_AGENTS)
        self._version: int | None = None
        # Every sample is looked up here, which a library's cache would slow several times over.
        # A full `_known` becomes `_older`.
        self._known: _Known = {}
        self._older: _Known = {}
        self._excused: list[ActualReport] = []  # They are known only until the next call.

    def check(self, datagrams: Iterable[bytes]) -> list[Mismatch]:
        return self.judge(self.read(datagrams))

    def read(self, datagrams: Iterable[bytes]) -> list[Sample]:
        """Decodes datagrams, and counts what is malformed, untagged or lost."""
        samples = []
        for data in datagrams:
            try:
                datagram = decode(data)
            except MalformedDatagram:
                self.counts.malformed_datagrams += 1
            else:
                self._count(datagram, getattr(data, "sender", None))
                samples += datagram.samples
        return samples

    def judge(self, samples: list[Sample]) -> list[Mismatch]:
        """Returns the mismatches among the samples, and counts those that cannot be judged."""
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
            elif isinstance(known, Inconsistent):
                exit_port = self._exits[report.exit_id]
                mismatches.append(
                    Mismatch(report, exit_port, known.verdict, frame, number, None, known.origin)
                )
            else:
                self.counts.unjudged += 1
                if known is Unjudgeable.LOOPING:
                    self.counts.looping += 1
                elif known is Unjudgeable.UNMODELLED:
                    self.counts.unmodelled += 1
        self.judged += len(samples)
        self.counts.inconsistent += len(mismatches)
        return mismatches

    def is_consistent(self, report: ActualReport) -> bool:
        """Whether a report that has just been judged was consistent."""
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
        # A number that falls means the agent restarted, which is no loss.
        previous = self._sequences.get(agent := (sender, datagram.agent), datagram.sequence)
        self.counts.lost_datagrams += max(datagram.sequence - previous - 1, 0)
        self._sequences[agent] = datagram.sequence

    def _learn(self, reports: list[ActualReport]) -> None:
        """Brings each of the reports into `_known`, as far as the time allows."""
        while self._excused:
            del self._known[self._excused.pop()]
        if (version := self._control_plane.version()) != self._version:
            self._version, self._known, self._older = version, {}, {}
        elif len(self._known) >= REMEMBERED_REPORTS:
            self._known, self._older = {}, self._known
        table = self._control_plane.path_table(self.sources)
        new = self._not_yet_known(reports, table)
        deadline = time.process_time() + self._cpu_seconds
        for first in range(0, len(new), _BATCH):
            if time.process_time() < deadline:
                self._ask_judge(new[first : first + _BATCH], table)

    def _not_yet_known(
        self, reports: list[ActualReport], table: PathTable | None
    ) -> list[ActualReport]:
        """Those that need the judge. Most new headers are of a class that gave such tags before."""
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

    def _ask_judge(self, new: list[ActualReport], table: PathTable | None) -> None:
        doubtful = []
        judgements = self._judge.judge_quickly(self.sources, new)
        for report, consistent in zip(new, judgements, strict=True):
            if not consistent:
                doubtful.append(report)
                continue
            self._known[report] = self.judged
            if table and not report.other_readings:
                table.consistent.add(_entry(table, report))
        with contextlib.suppress(Unavailable):  # Then only the doubtful ones go unjudged.
            self._settle(doubtful)

    def _settle(self, doubtful: list[ActualReport]) -> None:
        judgements = self._judge.judge_fully(self.sources, doubtful)
        for report, judgement in zip(doubtful, judgements, strict=True):
            self._known[report] = self.judged if isinstance(judgement, Consistent) else judgement
            if not isinstance(judgement, Inconsistent):
                # A recent change may be all that allows it, and that excuse runs out.
                self._excused.append(report)


def _entry(table: PathTable, report: ActualReport) -> Hashable:
    dpid, port, header, verify_port, verify_rule, _ = report
    return table.class_of(header), dpid, port, verify_port, verify_rule
