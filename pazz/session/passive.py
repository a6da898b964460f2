"""The detectors that send nothing themselves, and go by the tags of samples alone."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial

from pazz.controlplane.plane import ControlPlane
from pazz.network.model import Port
from pazz.session.observer import Batch, DatagramSource, Observer
from pazz.session.session import Detector, Session
from pazz.tester.critical import CriticalFlow, Watchdog
from pazz.tester.faults import FaultStore
from pazz.tester.findings import Finding
from pazz.tester.grouping import Evidence, group_findings
from pazz.tester.sampled_rules import SampledRules
from pazz.tester.tester import Mismatch, Tester

# The header with which a sampled frame entered the network, if its sender knows.
SentHeader = Callable[[Mismatch], int | None]


class TagDetector(Detector):
    """Gathers mismatches, and names a switch by solving Verify_Rule for the rule that matched."""

    def __init__(
        self,
        plane: ControlPlane,
        tester: Tester,
        critical: Sequence[CriticalFlow] = (),
        sampling: int = 1,
        sent_header: SentHeader | None = None,
        on_new: Callable[[Mismatch], None] = lambda mismatch: None,
    ) -> None:
        """`on_new` hears of the first mismatch of each distinct report."""
        self._on_new = on_new
        self._evidence = Evidence()
        self._seen_rules: SampledRules | None = None
        self._plane, self._tester, self._sent_header = plane, tester, sent_header
        self._faults = FaultStore(plane.clock)
        leaving_as = partial(plane.leaving_as, tester.sources)
        self._watchdog = Watchdog(self._faults, critical, sampling, leaving_as)

    def remember_rules(self) -> SampledRules:
        """Starts an account of the rules that the samples show at work."""
        self._seen_rules = SampledRules(self._plane, self._tester)
        return self._seen_rules

    def examine(self, batch: Batch, mismatches: list[Mismatch]) -> None:
        if self._seen_rules:
            self._seen_rules.note_samples(report for report, _ in batch.samples)
        if self._sent_header:
            mismatches = [found._replace(sent=self._sent_header(found)) for found in mismatches]
        for mismatch in self._evidence.add(mismatches, self._time_of(batch)):
            self._on_new(mismatch)
        self._watchdog.observe((report.header for report, _ in batch.samples), batch.read_at)

    def _time_of(self, batch: Batch) -> float | None:
        """When a batch's packets passed. A capture's are read long after."""
        return None

    def stop_sending(self) -> None:
        self._watchdog.stop()

    def findings(self) -> list[Finding]:
        """One for each fault. Grouping waits until now, when all healthy samples are known."""
        grouped = group_findings(self._plane, self._tester, self._evidence)
        return [*grouped, *(alarm for _, alarm in self._watchdog.findings())]


class PaperDetector(TagDetector):
    """The paper's tester: a finding names the switch that Algorithm 3 names, or none."""

    def _time_of(self, batch: Batch) -> float:
        return batch.read_at

    def findings(self) -> list[Finding]:
        return [replace(found, switch=found.algorithm3_switch) for found in super().findings()]


def passive_session(
    plane: ControlPlane,
    sources: Iterable[Port],
    datagrams: DatagramSource,
    make_detector: Callable[[ControlPlane, Tester], TagDetector],
) -> Session[TagDetector]:
    """A session that judges the samples of traffic from `sources`, on rules that stand still."""
    tester = Tester(plane, plane.topology, sources)
    return Session(plane.clock, Observer(datagrams, tester), tester, make_detector(plane, tester))
