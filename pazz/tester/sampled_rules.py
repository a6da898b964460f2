"""Learning from samples which rules are at work."""

from __future__ import annotations

from collections.abc import Iterable

from cachetools import FIFOCache

from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.reports import ActualReport, Signature
from pazz.fuzzer.seen_rules import SeenRules
from pazz.tester.judge import Judge
from pazz.tester.tester import Tester

_MAX_SIGNATURES = 1 << 17


class SampledRules(SeenRules):
    """Looks up the way of each consistent sample whose tags are new."""

    def __init__(self, plane: ControlPlane, tester: Tester) -> None:
        super().__init__(plane, tester.sources)
        self._tester, self._judge = tester, Judge(plane, plane.topology)
        self._known: FIFOCache[Signature, None] = FIFOCache(_MAX_SIGNATURES)

    def note_samples(self, reports: Iterable[ActualReport]) -> None:
        """Takes reports that the tester has just judged."""
        new = {
            report.signature: report
            for report in reports
            if report.signature not in self._known and self._tester.is_consistent(report)
        }
        judgements = self._judge.judge_quickly(self._sources, list(new.values()))
        for signature, consistent in zip(new, judgements, strict=True):
            self._known[signature] = None
            if consistent and consistent.ways:
                self.note((hop.port.switch, hop.rule) for hop in consistent.ways[0].hops)
