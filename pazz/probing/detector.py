"""Our detector: it fuzzes, suspects what comes back wrong, and locates that by more probes."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice

from pazz.controlplane.reports import ActualReport, ExpectedReport
from pazz.fuzzer.coverage import Coverage
from pazz.fuzzer.probe import Probe
from pazz.fuzzer.rule_coverage import surely_dropping
from pazz.probing.dump_watch import DIFFERING_RULE, DumpWatch
from pazz.probing.fuzzing import Fuzzing
from pazz.probing.locator import Locator
from pazz.probing.losses import Losses
from pazz.probing.meter_watch import MeterWatch
from pazz.probing.outstanding import OutstandingProbes, Passed, ProbeEvent, WayTaken, result_of
from pazz.probing.plan import ProbePlan
from pazz.probing.reporting import all_findings
from pazz.probing.suspects import Suspects
from pazz.probing.suspicion import Suspicion
from pazz.probing.tools import Tools
from pazz.probing.traffic_watch import REPORTS_AT_ONCE, TrafficWatch
from pazz.probing.triage import Diagnosis, Triage
from pazz.session.observer import Batch
from pazz.session.passive import SentHeader
from pazz.session.scheduler import Budget, Pacer
from pazz.session.session import Detector
from pazz.switches.packets import as_read
from pazz.tester.causes import entering_header
from pazz.tester.critical import CriticalFlow, Watchdog
from pazz.tester.findings import Finding
from pazz.tester.sampled_rules import SampledRules
from pazz.tester.tester import Mismatch, Tester

_LAG_SECONDS = 0.25  # Switches that are further behind get no more probes.
_RETEST_SECONDS = 0.5  # At least, between two tests of one fault.
_MAX_URGENT = 1024
_HINT_SECONDS = 0.05  # For the reports of hinted probes, before a fault is described.
_SENDING_SECONDS = 0.1  # In one step. Some probes take long to find.
_SILENT_FLOWS = Budget(pause=0.05, share=0.05)
_SUSPECTED_FAULTS = Budget(pause=1, share=0.05)
_LOCATED_FAULTS = Budget(pause=0.1, share=0.1)


class ProbingDetector(Detector):
    """Finds faults by samples and probes. With packet-outs it locates and confirms them.

    To fuzz, give it a plan by `follow`, and a `rate`.
    """

    def __init__(
        self,
        tools: Tools,
        tester: Tester,
        meters: MeterWatch,
        critical: Sequence[CriticalFlow],
        sampling: int,
        sent_header: SentHeader | None,
        on_diagnosis: Callable[[Diagnosis], None] | None,
    ) -> None:
        self.tools = tools
        self.rate = 0.0  # The fuzzer's probes a second.
        self.unexamined = 0  # Suspicions that were still waiting at the end.
        self._tester, self._sent_header = tester, sent_header
        self._locator = Locator(tools)
        self._suspects = Suspects(tools, tester)
        self._triage = Triage(tools, self._locator, self._suspects, tester.sources, on_diagnosis)
        self._outstanding = OutstandingProbes(tools.plane, tools.prober, tools.located)
        self._losses = Losses(tools)
        self._traffic = TrafficWatch(tools, tester.sources)
        leaving_as = partial(tools.plane.leaving_as, tester.sources)
        self._watchdog = Watchdog(tools.store, critical, sampling, leaving_as)
        self._dumps, self._meters = DumpWatch(tools), meters
        self._seen_rules: SampledRules | None = None
        self._hints_due_until = 0.0
        self._pacer = Pacer(tools.plane.clock)
        self._fuzzing: Fuzzing | None = None
        self._urgent: deque[Probe] = deque(maxlen=_MAX_URGENT)
        self._new_suspicions: list[Suspicion] = []

    def follow(self, plan: ProbePlan) -> None:
        """Fuzzes by this plan from now on."""
        self._fuzzing = Fuzzing(plan, self.tools, self._locator, self._triage.announce)
        solvers = (fuzzer.solver for fuzzer in plan.fuzzers if not plan.strategy)
        self._dumps.switches = {switch: None for solver in solvers for switch, _ in solver.tables}
        self._dumps.read_if_due()
        self._fuzzing.aim_at(self._dumps.differences)

    def remember_rules(self) -> SampledRules:
        """Starts an account of the rules that any packet shows, which outlasts each plan."""
        self._seen_rules = SampledRules(self.tools.plane, self._tester)
        return self._seen_rules

    def read_dumps_soon(self) -> None:
        self.tools.scheduler.restart(DumpWatch.budget, 0)

    def findings(self) -> list[Finding]:
        met_at = self._fuzzing.plan.main.rule_coverage.met_at if self._fuzzing else {}
        found = all_findings(self.tools, self._suspects, self._watchdog, self._dumps, met_at)
        return [*found, *self._meters.findings()]

    @property
    def undescribed(self) -> set[int]:
        """The numbers of the findings whose extent and path are still to be found."""
        return {fault.number for fault in self._locator.undescribed}

    def coverage(self, with_gaps: bool = False) -> Coverage | None:
        return self._fuzzing.coverage(with_gaps) if self._fuzzing else None

    @property
    def fuzzing(self) -> Fuzzing | None:
        return self._fuzzing

    @property
    def has_suspicions(self) -> bool:
        return self._triage.has_work or bool(self._new_suspicions)

    # Send.

    def send(self) -> None:
        now = self.tools.now()
        if not self.tools.in_step.trusts_all:
            # Where the other switches carry a packet, its tags are judged. Silence is not.
            self._outstanding.abandon()
            self._watchdog.excuse(now)
        is_lagging = self._outstanding.next_due < now - _LAG_SECONDS
        may_send = (
            self._is_fuzzing and not is_lagging and (self._has_hints or not self._triage.waiting)
        )
        if due := self._pacer.take_due(self.rate if may_send else 0):
            if self._has_hints:
                self._hints_due_until = now + _HINT_SECONDS
            probes = []
            for probe in islice(self._next_probes(), due):
                probes.append(probe._replace(header=as_read(probe.header)))
                if self.tools.now() > now + _SENDING_SECONDS:
                    break
            self._outstanding.send(probes)

    @property
    def _has_hints(self) -> bool:
        return bool(self._fuzzing and self._fuzzing.hinted)

    def stop_sending(self) -> None:
        self.rate = 0
        self._watchdog.stop()

    @property
    def _is_fuzzing(self) -> bool:
        return self.rate > 0 and self.tools.in_step.trusts_all

    def _next_probes(self) -> Iterator[Probe]:
        urgent = (self._urgent.popleft() for _ in range(len(self._urgent)))
        return chain(urgent, self._fuzzing.probes() if self._fuzzing else ())

    def _probe_soon(self, find_probes: Callable[[], Iterable[Probe]]) -> None:
        prober = self.tools.prober
        for probe in find_probes():
            if prober.has_packet_outs or probe.port in prober.senders:
                self._urgent.append(probe)

    # Observe.

    def examine(self, batch: Batch, mismatches: list[Mismatch]) -> None:
        reports = {report for report, _ in batch.samples}
        self._learn_from_traffic(reports, mismatches, batch.read_at)
        self._new_suspicions += map(self._suspicion_of, mismatches)
        expired = self._outstanding.expire(batch.read_at, batch.answered_until)
        for event in chain(self._outstanding.judge(batch.answers), expired):
            self._take(event)
            if self._fuzzing and self._fuzzing.plan.strategy and (result := result_of(event)):
                self._fuzzing.plan.strategy.hear(result)

    def _learn_from_traffic(
        self, reports: set[ActualReport], mismatches: list[Mismatch], now: float
    ) -> None:
        self._watchdog.observe((report.header for report in reports), now)
        if self._seen_rules:
            self._seen_rules.note_samples(reports)
        for way in self._traffic.observe(reports, now):
            self._note_way(way, came_by_cable=True)
        if self._fuzzing:
            some = islice(reports, REPORTS_AT_ONCE)
            self._fuzzing.plan.note_traffic([report.header for report in some])
        if self.tools.located.all:
            consistent = filter(self._tester.is_consistent, islice(reports, REPORTS_AT_ONCE))
            self.tools.located.note_consistent(list(consistent), now)
        # Where a packet has copies, one that arrives says nothing of the others.
        if self._suspects.has_any and not self.tools.plane.forwarding.traits.may_copy:
            for report in reports.difference(mismatch.report for mismatch in mismatches):
                if self._tester.is_consistent(report):
                    self._suspects.note_success(report.header, now)

    def _suspicion_of(self, mismatch: Mismatch) -> Suspicion:
        """A sample's suspicion. It does not name its source, but Verify_Port holds that port."""
        if self._sent_header:
            mismatch = mismatch._replace(sent=self._sent_header(mismatch))
        sources = self._tester.sources
        tagged = self.tools.plane.forwarding.ports_in(mismatch.report.verify_port, sources)
        start = (tagged or sources)[0]
        return Suspicion(start, entering_header(mismatch), mismatch, self.tools.now())

    def _take(self, event: ProbeEvent) -> None:
        if isinstance(event, WayTaken):
            self._note_way(event.way, event.came_by_cable)
        elif isinstance(event, Passed):
            if event.copies and self._fuzzing:
                self._fuzzing.note_passed(event.copies)
            if event.copies and self._seen_rules:
                self._seen_rules.note(surely_dropping(event.copies.paths))
            self._suspects.note_success(event.probe.header, event.sent_at, event.probe.size)
            self._losses.note(event)
            if not event.exit:
                self.tools.located.note_dropped(event.probe.port, event.probe.header, event.sent_at)
        else:
            self._new_suspicions.append(event)

    def _note_way(self, way: ExpectedReport, came_by_cable: bool) -> None:
        self._suspects.note_hops(way.hops)
        if self._seen_rules:
            self._seen_rules.note((hop.port.switch, hop.rule) for hop in way.hops)
        if self._fuzzing:
            self._fuzzing.plan.note(way, came_by_cable)

    # Locate.

    def locate(self) -> None:
        tools, topology = self.tools, self.tools.plane.topology
        if self._outstanding.next_due < tools.now():
            tools.in_step.ask(self._outstanding.next_due)
        tools.plane.space.tidy()  # Aiming a probe leaves header sets behind.
        self._hand_on_suspicions()
        self._meters.look()
        if lossy_link := self._losses.examine():
            self._triage.announce(lossy_link)
        if self._is_fuzzing:
            silent_flows = partial(self._probe_soon, self._traffic.probes_for_silent_flows)
            tools.scheduler.run_if_due(_SILENT_FLOWS, silent_flows)
            suspected_faults = partial(self._probe_soon, self._suspects.probes)
            tools.scheduler.run_if_due(_SUSPECTED_FAULTS, suspected_faults)
        if self._has_hints and self._is_fuzzing:
            return  # Each fault that a dump shows is seen before any takes time.
        if self._triage.waiting or tools.now() > self._hints_due_until:
            self._triage.work()
        if not self._triage.has_work and self._dumps.read_if_due() and self._fuzzing:
            self._fuzzing.aim_at(self._dumps.differences)
        if self._is_fuzzing and tools.prober.has_packet_outs and not self._triage.has_work:
            tools.scheduler.run_if_due(_LOCATED_FAULTS, self._retest_oldest)
            if self._fuzzing:
                self._fuzzing.run_due_checks(self.rate)
        if tools.plane.topology is not topology:
            self._outstanding.abandon()  # Some were meant for a far end that their cable lacks.

    def _hand_on_suspicions(self) -> None:
        new, self._new_suspicions = self._new_suspicions, []
        for suspicion in self.tools.in_step.that_count(new):
            if self.tools.prober.has_packet_outs:
                self._triage.add(suspicion)
            else:
                self._suspects.add(suspicion)

    def _retest_oldest(self) -> None:
        oldest = min(self.tools.located.standing, key=lambda fault: fault.tested_at, default=None)
        if oldest and (now := self.tools.now()) > oldest.tested_at + _RETEST_SECONDS:
            oldest.test_again(now)

    # Finish.

    @property
    def is_busy(self) -> bool:
        return len(self._outstanding) > 0 or self._triage.has_work

    def retest(self, deadline: float) -> None:
        if not self.tools.prober.has_packet_outs:
            return
        for fault in sorted(self.tools.located.standing, key=lambda fault: fault.tested_at):
            if (now := self.tools.now()) < deadline:
                fault.test_again(now)

    def conclude(self) -> None:
        self._dumps.read_for_last_time()
        self._hand_on_suspicions()
        left = [suspicion for suspicion in self._triage.waiting if not suspicion.has_turned_up()]
        self.unexamined = len(left)
        # Beside a fault that packets have shown, they are most likely more of it.
        if all(finding.kind == DIFFERING_RULE for finding in self.findings()):
            for suspicion in left:
                if not (suspicion.repeated or suspicion.may_be_cut_off):
                    self._suspects.add(suspicion)
