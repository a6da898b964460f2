"""The probing strategy at work: fuzz, judge what comes back, and locate what is wrong."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from pazz.controlplane.header_paths import HeaderPaths
from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.reports import ActualReport, ExpectedReport
from pazz.fuzzer.probe import Probe, judged_paths
from pazz.network.fields import FRAME_BITS
from pazz.network.match_syntax import parse_header
from pazz.network.model import Port
from pazz.probing.chores import Chore
from pazz.probing.dumps import Dump, DumpReader
from pazz.probing.located_faults import LocatedFault
from pazz.probing.locator import Locator
from pazz.probing.outstanding import OutstandingProbes, Suspicion
from pazz.probing.prober import Prober
from pazz.probing.quiet_flows import QuietFlows
from pazz.probing.routine import Routine
from pazz.probing.suspects import Suspects
from pazz.probing.triage import Diagnosis, Triage
from pazz.switches.channel import Channel
from pazz.switches.packets import as_read
from pazz.switches.sender import Sender
from pazz.tester.causes import entering_header
from pazz.tester.collector import Collector
from pazz.tester.critical import Watchdog
from pazz.tester.findings import Finding, unix_time
from pazz.tester.judge import Counts, Mismatch, Tester, narrow_query

_MAX_BURST = 64
_MAX_NOTED = 1 << 14
_STEP_SECONDS = 0.01
_LAG_SECONDS = 0.25  # Switches that are further behind get no more probes.
_FINISH_SECONDS, _LAST_TEST_SECONDS = 15, 1
_CACHED_SECONDS = 0.5  # A rule that has gone can still be seen at work for this long.
_ASK_SECONDS = 0.02
_JUDGING_SECONDS = 1  # A storm of samples must not hold the probes up for longer.
_NOT_REPEATED = (
    "; probes did not repeat it, so it comes and goes, depends on more than the header,"
    " or the frame had a forged shim"
)


class _Batch(NamedTuple):
    read_at: float
    answered_until: float
    samples: list[tuple[ActualReport, bytes]]
    answers: list[tuple[int, ActualReport]]


class Investigation:
    """With `packet_outs`, faults are located by them. Without, they stay suspected.

    To fuzz, have `routine` follow a schedule, and set `rate`. Call `step` over and over.
    """

    def __init__(
        self,
        plane: ControlPlane,
        sources: tuple[Port, ...],
        collector: Collector,
        senders: Mapping[Port, Sender],
        controller: Channel,
        packet_outs: bool,
        dump: Dump | None = None,
    ) -> None:
        self.rate = 0.0
        self.is_paused = False
        self.watchdog = Watchdog()
        self.on_diagnosis: Callable[[Diagnosis], None] = lambda _: None
        self.on_suspicion: Callable[[Suspicion], None] = self.suspect
        self.on_packet_out: Callable[[ActualReport], None] = lambda _: None
        # The header with which a sampled frame entered the network, if that is known.
        self.sent_header: Callable[[Mismatch], int | None] = lambda _: None
        self.answered_until = 0.0  # What the switches had reported by then has been read.
        self.unexamined = 0  # Suspicions that were still waiting at the end.
        self.plane = plane  # With the cables as probes have found them to lie.
        self._controller = controller
        self._tester = self._reader = Tester(plane, plane.topology, sources)
        if controller.is_relayed:
            self._reader.on_packet_out = lambda report: self.on_packet_out(report)
        self.prober = Prober(collector, self._reader, senders, controller if packet_outs else None)
        dumps = DumpReader(dump, controller.is_relayed) if dump else None
        self._locator = Locator(plane, self.prober, dumps)
        self.routine = Routine(self._locator, self.prober, dumps, self._announce)
        self._suspects = Suspects(plane, self._tester)
        self._triage = Triage(
            self._locator, self._suspects, lambda diagnosis: self.on_diagnosis(diagnosis)
        )
        self._triage.sources = sources
        self._outstanding = OutstandingProbes(plane, self.prober, self._note_passage)
        self._outstanding.dead_ends = self._locator.dead_ends
        self._outstanding.is_explained = self._is_in_known_blackhole
        self._outstanding.on_success = self._suspects.note_success
        self._outstanding.on_doubt = self.routine.note_doubt
        self._quiet_flows = QuietFlows()
        self._chores = [
            Chore(lambda: self._probe_soon(self._silent_flows()), pause=0.05, share=0.05),
            Chore(lambda: self._probe_soon(self._suspects.probes()), pause=1, share=0.05),
        ]
        self._unjudged: deque[_Batch] = deque()
        self._noted: set[ActualReport] = set()
        self._asked_at, self._paced_until = 0.0, time.monotonic()

    @property
    def counts(self) -> Counts:
        return self._reader.counts

    @property
    def is_busy(self) -> bool:
        """Whether a suspicion is waiting to be located, or a fault to be described."""
        return bool(self._triage.waiting or self._locator.undescribed)

    def findings(self) -> list[Finding]:
        found = list(map(self._current, self._locator.located))
        located = [finding for finding in found if finding.kind != "lossy-link"]
        links = [set(finding.link) for finding in located if finding.link]
        lossy = [
            finding
            for finding in found
            if finding.kind == "lossy-link" and set(finding.link or ()) not in links
        ]
        suspected = self._suspects.mismatches(exact_only=self.prober.has_packet_outs)
        if self.prober.has_packet_outs:
            # A sample of unknown origin may have come from a fault that changes headers or loops.
            blamed = {finding.switch for finding in located}
            rewrites = self.plane.forwarding.traits.hidden
            is_misleading = any(finding.changed or finding.loops or rewrites for finding in located)
            suspected = [
                replace(
                    finding,
                    evidence=finding.evidence + _NOT_REPEATED,
                    transient=bool(finding.cleared),
                )
                for finding in suspected
                if not is_misleading and (finding.switch is None or finding.switch not in blamed)
            ]
        # A located blackhole is the better account of a critical flow's alarm.
        holes = [fault for fault in self._locator.located if fault.finding.kind == "blackhole"]
        alarms = [
            finding
            for flow, finding in self.watchdog.alarms.items()
            if not any(hole.covers(flow.match.value) or hole.finding.link for hole in holes)
        ]
        return [*located, *lossy, *suspected, *self._suspects.silences(), *alarms]

    def step(self, seconds: float = _STEP_SECONDS) -> bool:
        """Says whether any report came."""
        self._fuzz()
        has_news = self._listen(min(seconds, _STEP_SECONDS))
        if lossy := self._outstanding.losses.examine(self.plane.topology):
            self._announce(self._locator.add(lossy, ("losses", lossy.port)))
        for chore in self._chores if self.rate and not self.is_paused else ():
            chore.run_if_due()
        self._triage.work()
        if self.rate and not (self.is_paused or self.is_busy):
            self.routine.work(self.rate)
        if self._locator.plane is not self.plane:
            self._follow_rewiring()
        return has_news

    def ignore_silence(self) -> None:
        """Hold no missing report up to now against the network."""
        self._outstanding.abandon()
        self.watchdog.excuse(time.monotonic())

    def stop_fuzzing(self) -> None:
        self.rate = 0
        self.watchdog.stop()

    def suspect(self, suspicion: Suspicion) -> None:
        (self._triage if self.prober.has_packet_outs else self._suspects).add(suspicion)

    def finish(self, step: Callable[[], object] | None = None) -> None:
        """Stop fuzzing, and see the probes and suspicions at hand through."""
        self.stop_fuzzing()
        deadline = time.monotonic() + _FINISH_SECONDS
        while (len(self._outstanding) or self.is_busy) and time.monotonic() < deadline:
            (step or self.step)()
        self.routine.retest_all(min(deadline, time.monotonic() + _LAST_TEST_SECONDS))
        if self._triage.waiting:
            self._listen(0)  # Late reports may have come while a suspicion was being probed.
        left = [suspicion for suspicion in self._triage.waiting if not suspicion.has_turned_up()]
        self.unexamined = len(left)
        if not self.findings():  # Beside a known fault, they are most likely more of it.
            for suspicion in left:
                if not suspicion.repeated:
                    self._suspects.add(suspicion)

    def _listen(self, seconds: float) -> bool:
        now, answered_until = time.monotonic(), self._controller.answered_until()
        samples, answers = self.prober.receive(seconds)
        self._unjudged.append(_Batch(now, answered_until, samples, answers))
        self._judge_what_the_model_has_reached(answered_until)
        if self._outstanding.next_due < now:
            self._controller.ask(self._outstanding.next_due)
        return bool(samples or answers)

    def _current(self, located: LocatedFault) -> Finding:
        finding, plan = located.current(), self.routine.plan
        met_at = plan.main.rule_coverage.met_at if plan else {}
        last = min(
            (met_at.get((located.port.switch, rule), 0) for rule in located.rules), default=0
        )
        has_stopped = 0 < last < min(located.lifetime.first + _CACHED_SECONDS, located.pinned_at)
        is_of_rule = has_stopped and finding.kind != "stale-cache" and not located.needs_size
        return replace(finding, last_worked=unix_time(last)) if is_of_rule else finding

    def _is_in_known_blackhole(self, start: Port, header: int) -> bool:
        covering = self._locator.covering(start, header)
        holes = [fault for fault in covering if not (fault.lifetime.is_over or fault.needs_size)]
        switches = HeaderPaths(self.plane, start, header).switches if holes else ()
        return any(
            hole.finding.kind == "blackhole" and hole.port.switch in switches for hole in holes
        )

    def _announce(self, located: LocatedFault) -> None:
        """A fault that no one suspicion stands for."""
        header, since = parse_header(located.finding.header), located.lifetime.first
        suspicion = Suspicion(located.port, header, None, since)
        self.on_diagnosis(Diagnosis(suspicion, (located.finding,), time.monotonic() - since))

    def _judge_what_the_model_has_reached(self, answered_until: float) -> None:
        """A relayed change is believed once confirmed, so a packet can meet it before that."""
        waiting = self._unjudged
        while waiting:
            batch, is_empty = waiting[0], not (waiting[0].samples or waiting[0].answers)
            # A batch has been read in full when the next is begun.
            is_reached = len(waiting) > 1 and waiting[1].read_at <= answered_until
            if self._controller.is_relayed and not (is_empty or is_reached):
                if (now := time.monotonic()) > self._asked_at + _ASK_SECONDS:
                    self._controller.ask(now)
                    self._asked_at = now
                return
            self._judge(waiting.popleft())
            self.plane.history.judged_until = batch.read_at

    def _judge(self, batch: _Batch) -> None:
        now, self.answered_until, samples, answers = batch
        self._tester.patience = _JUDGING_SECONDS
        mismatches = self._tester.judge(samples)
        reports = {report for report, _ in samples}
        self.watchdog.observe((report.header for report in reports), now)
        self._quiet_flows.observe(reports, now)
        self._note(reports - self._noted)
        if self.routine.plan:
            self.routine.plan.note_traffic(
                [report.header for report in islice(reports, _MAX_BURST)]
            )
        if self._suspects.examples and not self.plane.forwarding.traits.may_copy:
            for report in reports.difference(mismatch.report for mismatch in mismatches):
                if self._tester.is_consistent(report):
                    self._suspects.note_success(report.header, now)
        for suspicion in (
            *map(self._suspicion, mismatches),
            *self._outstanding.judge(answers),
            *self._outstanding.expire(now, self.answered_until),
        ):
            self.on_suspicion(suspicion)

    def _fuzz(self) -> None:
        now = time.monotonic()
        is_lagging = self._outstanding.next_due < now - _LAG_SECONDS
        if not self.rate or self.is_paused or self.is_busy or is_lagging:
            self._paced_until = now
            return
        self._paced_until = max(self._paced_until, now - _MAX_BURST / self.rate)
        due = int((now - self._paced_until) * self.rate)
        self._paced_until += due / self.rate
        probes = islice(self.routine.probes(), due)
        self._outstanding.send([probe._replace(header=as_read(probe.header)) for probe in probes])

    def _probe_soon(self, probes: Iterable[Probe]) -> None:
        prober = self.prober
        self.routine.urgent += (
            p for p in probes if prober.has_packet_outs or p.port in prober.senders
        )

    def _silent_flows(self) -> Iterator[Probe]:
        for way in self._passages(self._quiet_flows.take_silent(time.monotonic())):
            if way.hops:
                start, header = way.hops[0].port, way.hops[0].header & FRAME_BITS
                yield from [Probe(start, header)] * bool(judged_paths(self.plane, start, header))

    def _suspicion(self, mismatch: Mismatch) -> Suspicion:
        """A report does not name its source, but Verify_Port holds that port's bits."""
        report, sources, sent = mismatch.report, self._tester.sources, self.sent_header(mismatch)
        start = (self.plane.forwarding.ports_in(report.verify_port, sources) or sources)[0]
        mismatch = mismatch._replace(sent=sent)
        return Suspicion(start, entering_header(mismatch), mismatch, time.monotonic())

    def _note(self, reports: set[ActualReport]) -> None:
        """Tell the fuzzer which rules production traffic has exercised."""
        if self.plane.forwarding.traits.written:
            return  # Only a probe, whose header is known, shows that a rule rewrites rightly.
        if len(self._noted) > _MAX_NOTED:
            self._noted.clear()
        self._noted.update(new := list(islice(reports, _MAX_BURST)))
        for way in self._passages(new):
            self._note_passage(way, True)

    def _passages(self, reports: list[ActualReport]) -> Iterator[ExpectedReport]:
        answers = self.plane.expected_reports(self._tester.sources, [*map(narrow_query, reports)])
        for report, expected in zip(reports, answers, strict=True):
            actual = self.plane.topology.by_dpid.get(report.exit_id), *report.tags
            yield from (way for way in expected if way[:3] == actual)

    def _note_passage(self, way: ExpectedReport, came_by_cable: bool) -> None:
        self._suspects.note(way.hops)
        if self.routine.plan:
            self.routine.plan.note(way, came_by_cable)

    def _follow_rewiring(self) -> None:
        """Expect what the cables now give, or a miswired link would bury every other fault."""
        plane = self.plane = self._outstanding.plane = self._locator.plane
        self._tester = Tester(plane, plane.topology, self._tester.sources)
        self._tester.counts = self.counts
        self._outstanding.abandon()  # Some were meant for a far end that their cable does not have.
