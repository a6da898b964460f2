"""Learning from production traffic: which rules it exercises, and which flows fall silent."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

from cachetools import FIFOCache

from pazz.controlplane.reports import ActualReport, ExpectedReport
from pazz.fuzzer.probe import Probe, judged_paths
from pazz.network.fields import FRAME_BITS
from pazz.network.model import Port
from pazz.probing.quiet_flows import QuietFlows
from pazz.probing.tools import Tools

REPORTS_AT_ONCE = 64  # Of one batch, so that heavy traffic cannot hold the probes up.
_MAX_NOTED = 1 << 14


class TrafficWatch:
    def __init__(self, tools: Tools, sources: tuple[Port, ...]) -> None:
        self._tools, self._sources = tools, sources
        self._quiet_flows = QuietFlows()
        self._noted: FIFOCache[ActualReport, None] = FIFOCache(_MAX_NOTED)

    def observe(self, reports: set[ActualReport], now: float) -> list[ExpectedReport]:
        """Takes in a batch's reports. Returns the ways of some that it has not seen before."""
        self._quiet_flows.observe(reports, now)
        traits = self._tools.plane.forwarding.traits
        if traits.written or traits.writes_tunnel:
            return []  # Only a probe, whose header is known, shows that a rule rewrites rightly.
        unseen = (report for report in reports if report not in self._noted)
        new = list(islice(unseen, REPORTS_AT_ONCE))
        self._noted.update(dict.fromkeys(new))
        return self._ways_of(new)

    def probes_for_silent_flows(self) -> Iterator[Probe]:
        """A probe for each flow that has just fallen silent, to tell a fault from its end."""
        for way in self._ways_of(self._quiet_flows.take_silent(self._tools.now())):
            if way.hops:
                first = way.hops[0]
                probe = Probe(first.port, first.header & FRAME_BITS)
                if judged_paths(self._tools.plane, probe.port, probe.header):
                    yield probe

    def _ways_of(self, reports: list[ActualReport]) -> list[ExpectedReport]:
        judgements = self._tools.judge.judge_quickly(self._sources, reports)
        return [way for consistent in judgements if consistent for way in consistent.ways]
