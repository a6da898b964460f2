"""Noticing that a production flow has fallen silent. It may just have ended: a probe tells."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass

from pazz.controlplane.reports import ActualReport

_MAX_FLOWS = 4096
_LEAST_SAMPLES = 3
_GAPS = 5  # Of its usual length. A steady flow is silent for that long once in 150 gaps.
_SAMPLE_DELAY = 0.05


@dataclass(slots=True)
class _Flow:
    report: ActualReport
    first: float
    last: float
    moments: int = 1  # At which it was sampled.

    def is_silent(self, now: float) -> bool:
        gap = (self.last - self.first) / max(self.moments - 1, 1)
        return self.moments >= _LEAST_SAMPLES and now > self.last + _GAPS * gap + _SAMPLE_DELAY


class QuietFlows:
    """Tracks how often each flow is sampled. A flow is all that leaves with one signature."""

    def __init__(self) -> None:
        self._flows: dict[Hashable, _Flow] = {}

    def observe(self, reports: Iterable[ActualReport], now: float) -> None:
        for signature, report in {report.signature: report for report in reports}.items():
            if flow := self._flows.pop(signature, None):
                flow.report, flow.last, flow.moments = report, now, flow.moments + 1
            elif len(self._flows) >= _MAX_FLOWS:
                del self._flows[next(iter(self._flows))]
            self._flows[signature] = flow or _Flow(report, now, now)

    def take_silent(self, now: float) -> list[ActualReport]:
        silent = [signature for signature, flow in self._flows.items() if flow.is_silent(now)]
        return [self._flows.pop(signature).report for signature in silent]
