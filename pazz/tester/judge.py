"""The one judge of reports: does the model allow what a sample or a probe shows?"""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

from pazz.controlplane.reports import (
    MAX_LOOPS,
    MAX_PATHS,
    ActualReport,
    ExpectedReport,
    Query,
    ReportSource,
)
from pazz.network.model import Port, Topology
from pazz.network.tags import EVERY_PORT_BIT
from pazz.paper.algorithm3 import Verdict, equal_reports, localize


class Consistent(NamedTuple):
    """The rules give this report."""

    ways: list[ExpectedReport]  # Those that it equals. Empty if there are too many ways to tell.


class Unjudgeable(Enum):
    """The model loses track of the packet, and past that place it may have got any tags."""

    LOOPING = auto()  # The controller's own rules send it round a loop.
    UNMODELLED = auto()  # It may have met an action outside the model.


class Inconsistent(NamedTuple):
    """No way through the rules gives this report."""

    verdict: Verdict  # Algorithm 3's.
    origin: int | None  # A header with which it may have entered, if rules rewrite headers.


Judgement = Consistent | Unjudgeable | Inconsistent


class Judge:
    """Compares the reports of packets that entered at one of `sources` with the expected ones.

    `sent` is the header with which a packet entered, where that is known, as for a probe.
    """

    def __init__(self, control_plane: ReportSource, topology: Topology) -> None:
        self._control_plane = control_plane
        self._ports = topology.by_dpid

    def judge(
        self, sources: tuple[Port, ...], report: ActualReport, sent: int | None = None
    ) -> Judgement:
        (consistent,) = self.judge_quickly(sources, [report], sent)
        return consistent or self.judge_fully(sources, [report], sent)[0]

    def ways_of(
        self, sources: tuple[Port, ...], report: ActualReport, sent: int | None = None
    ) -> list[ExpectedReport]:
        """The expected reports that this one equals, if there are any."""
        judgement = self.judge(sources, report, sent)
        return judgement.ways if isinstance(judgement, Consistent) else []

    def judge_quickly(
        self, sources: tuple[Port, ...], reports: Sequence[ActualReport], sent: int | None = None
    ) -> list[Consistent | None]:
        """Follows only the paths that fit each Bloom filter, which settles nearly every report.

        None stands for a report that needs `judge_fully`.
        """
        queries = [_query(report, sent, report.verify_port, False) for report in reports]
        return list(map(self._if_consistent, reports, self._ask(sources, queries)))

    def judge_fully(
        self, sources: tuple[Port, ...], reports: Sequence[ActualReport], sent: int | None = None
    ) -> list[Judgement]:
        """Follows every path, also those of rules that changed a moment ago."""
        queries = [_query(report, sent, EVERY_PORT_BIT, True) for report in reports]
        return list(map(partial(self._in_full, sources), reports, self._ask(sources, queries)))

    def _ask(self, sources: tuple[Port, ...], queries: list[Query]) -> list[list[ExpectedReport]]:
        return self._control_plane.expected_reports(sources, queries) if queries else []

    def _if_consistent(
        self, report: ActualReport, expected: list[ExpectedReport]
    ) -> Consistent | None:
        ways = equal_reports(report, self._ports.get(report.exit_id), expected)
        return Consistent(ways) if ways or len(expected) >= MAX_PATHS else None

    def _in_full(
        self, sources: tuple[Port, ...], report: ActualReport, expected: list[ExpectedReport]
    ) -> Judgement:
        if consistent := self._if_consistent(report, expected):
            return consistent
        if end := _where_track_is_lost(report, expected):
            return Unjudgeable.LOOPING if end.is_loop else Unjudgeable.UNMODELLED
        exit_port = self._ports.get(report.exit_id) or Port(str(report.dpid), report.port)
        verdict = localize(exit_port, report.verify_port, expected, sources)
        return Inconsistent(verdict, _likely_origin(report, expected))


def _query(report: ActualReport, sent: int | None, allowed_bits: int, recent: bool) -> Query:
    if sent is not None:
        return Query(sent, allowed_bits, recent, with_loops=True)
    return Query(report.header, allowed_bits, recent, True, report.other_readings, report.signature)


def _where_track_is_lost(
    report: ActualReport, expected: list[ExpectedReport]
) -> ExpectedReport | None:
    """A loop, or an action outside the model, that the packet may have got to."""
    ends = [way for way in expected if not way.is_exit]
    if len(ends) >= MAX_LOOPS:
        return ends[0]
    return next((end for end in ends if not end.verify_port & ~report.verify_port), None)


def _likely_origin(report: ActualReport, expected: list[ExpectedReport]) -> int | None:
    """The entering header of the expected report that is most like the actual one."""

    def likeness(way: ExpectedReport) -> tuple[bool, bool]:
        return (way.verify_port, way.verify_rule) == report.tags, way.header == report.header

    if not expected:
        return None
    nearest = max(expected, key=likeness)
    return nearest.hops[0].header if nearest.hops else report.header
