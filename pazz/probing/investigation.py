"""The probing strategy at work: fuzz, judge what comes back, and locate what is wrong."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import islice

from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.reports import Hop, Query
from pazz.network.match_syntax import parse_header
from pazz.network.model import Port
from pazz.probing.dumps import Dump
from pazz.probing.locator import Locator
from pazz.probing.outstanding import OutstandingProbes, Suspicion
from pazz.probing.prober import Probe, Prober
from pazz.probing.suspects import Suspects
from pazz.probing.triage import Diagnosis, Triage
from pazz.switches.controller import Controller
from pazz.tester.collector import Collector
from pazz.tester.critical import Watchdog
from pazz.tester.findings import Finding
from pazz.tester.judge import Counts, Mismatch, Tester
from pazz.tester.sflow import ActualReport

_MAX_BURST = 64
_MAX_NOTED = 1 << 14
_STEP_SECONDS = 0.01
_FINISH_SECONDS = 30


class Investigation:
    """With a `controller`, faults are located by packet-outs. Without, they stay suspected.

    Set `probes` and `rate` to fuzz, and call `step` over and over.
    """

    def __init__(
        self,
        plane: ControlPlane,
        sources: tuple[Port, ...],
        collector: Collector,
        senders: Mapping[Port, Callable[[bytes], object]],
        controller: Controller | None = None,
        dump: Dump | None = None,
    ) -> None:
        self.probes: Iterator[tuple[Port, int]] = iter(())
        self.rate = 0.0
        self.fuzzed = 0
        self.watchdog = Watchdog()
        self.on_hops: Callable[[Iterable[Hop]], None] = lambda _: None
        self.on_diagnosis: Callable[[Diagnosis], None] = lambda _: None
        self.plane = plane  # With the cables as probes have found them to lie.
        self._tester = self._reader = Tester(plane, plane.topology, sources)
        self.prober = Prober(collector, self._reader, senders, controller)
        self._outstanding = OutstandingProbes(plane, self.prober, lambda hops: self.on_hops(hops))
        self._suspects = Suspects(plane, self._tester)
        self._locator = Locator(plane, self.prober, dump)
        self._triage = Triage(
            self._locator, self._suspects, lambda diagnosis: self.on_diagnosis(diagnosis)
        )
        self._noted: set[ActualReport] = set()
        self._paced_until = time.monotonic()

    @property
    def counts(self) -> Counts:
        return self._reader.counts

    @property
    def is_busy(self) -> bool:
        """Whether a suspicion is waiting to be located, or a fault to be described."""
        return bool(self._triage.waiting or self._locator.undescribed)

    def findings(self) -> list[Finding]:
        located = [replace(one.finding, samples=one.samples) for one in self._locator.located]
        suspected = self._suspects.findings()
        if self.prober.reaches_anywhere:
            doubt = "; probes found no fault, so it comes and goes, or the frame had a forged shim"
            suspected = [replace(one, evidence=one.evidence + doubt) for one in suspected]
        # A located blackhole is the better account of a critical flow's alarm.
        holes = [one for one in self._locator.located if one.finding.kind == "blackhole"]
        alarms = [
            finding
            for flow, finding in self.watchdog.alarms.items()
            if not any(one.covers(flow.match.value) or one.finding.link for one in holes)
        ]
        return [*located, *self._outstanding.losses.findings.values(), *suspected, *alarms]

    def step(self, seconds: float = _STEP_SECONDS) -> bool:
        """Says whether any report came."""
        self._fuzz()
        now = time.monotonic()
        samples, answers = self.prober.receive(min(seconds, _STEP_SECONDS))
        mismatches = self._tester.judge(samples)
        self.watchdog.observe((report.header for report, _ in samples), now)
        self._note({report for report, _ in samples} - self._noted)
        for suspicion in (
            *map(self._suspicion, mismatches),
            *self._outstanding.judge(answers),
            *self._outstanding.expire(now),
        ):
            self.suspect(suspicion)
        if lossy := self._outstanding.losses.examine(self.plane.topology):
            finding, since = lossy
            suspicion = Suspicion(
                self._tester.sources[0], parse_header(finding.header), None, since
            )
            self.on_diagnosis(Diagnosis(suspicion, (finding,), time.monotonic() - since))
        self._triage.work()
        if self._locator.plane is not self.plane:
            self._follow_rewiring()
        return bool(samples or answers)

    def idle(self, seconds: float) -> None:
        """Judge nothing, as when a switch is being given its rules."""
        samples, answers = self.prober.receive(seconds)
        self.counts.unjudged += len(samples) + len(answers)
        self.ignore_silence()

    def ignore_silence(self) -> None:
        """Hold no missing report up to now against the network."""
        self._outstanding.abandon()
        self.watchdog.excuse(time.monotonic())

    def stop_fuzzing(self) -> None:
        self.rate = 0
        self.watchdog.stop()

    def suspect(self, suspicion: Suspicion) -> None:
        (self._triage if self.prober.reaches_anywhere else self._suspects).add(suspicion)

    def finish(self) -> None:
        """Stop fuzzing, and see the probes and suspicions at hand through."""
        self.stop_fuzzing()
        deadline = time.monotonic() + _FINISH_SECONDS
        while (len(self._outstanding) or self.is_busy) and time.monotonic() < deadline:
            self.step()
        for suspicion in self._triage.waiting:
            self._suspects.add(suspicion)

    def _fuzz(self) -> None:
        now = time.monotonic()
        if not self.rate or self.is_busy:
            self._paced_until = now
            return
        self._paced_until = max(self._paced_until, now - _MAX_BURST / self.rate)
        due = int((now - self._paced_until) * self.rate)
        self._paced_until += due / self.rate
        probes = [Probe(*probe) for probe in islice(self.probes, due)]
        self.fuzzed += len(probes)
        self._outstanding.send(probes)

    def _suspicion(self, mismatch: Mismatch) -> Suspicion:
        """A report does not name its source, but Verify_Port holds that port's bits."""
        report, sources = mismatch.report, self._tester.sources
        bits = {source: self.plane.forwarding.entry(source).port_bits for source in sources}
        start = next((s for s in sources if bits[s] & report.verify_port == bits[s]), sources[0])
        return Suspicion(start, report.header, mismatch, time.monotonic())

    def _note(self, reports: set[ActualReport]) -> None:
        """Tell the fuzzer which rules production traffic has exercised."""
        if len(self._noted) > _MAX_NOTED:
            self._noted.clear()
        new = list(islice(reports, _MAX_BURST))
        self._noted.update(new)
        queries = [Query(report.header, report.verify_port) for report in new]
        answers = self.plane.expected_reports(self._tester.sources, queries)
        for report, expected in zip(new, answers, strict=True):
            for one in expected:
                if (one.verify_port, one.verify_rule) == report[3:]:
                    self.on_hops(one.hops)

    def _follow_rewiring(self) -> None:
        """Expect what the cables now give, or a miswired link would bury every other fault."""
        plane = self.plane = self._outstanding.plane = self._locator.plane
        self._tester = Tester(plane, plane.topology, self._tester.sources)
        self._tester.counts = self.counts
        earlier = list(self._triage.waiting)
        self._triage.waiting.clear()
        for suspicion in earlier:
            start, header, mismatch, _ = suspicion
            (expected,) = plane.expected_reports((start,), [Query(header)])
            if not mismatch or mismatch.report[3:] not in [one[1:3] for one in expected]:
                self._triage.add(suspicion)
