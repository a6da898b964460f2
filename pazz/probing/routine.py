"""What is checked over and over, beside the fuzzer's probes."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain

from pazz.controlplane.copies import Copies
from pazz.fuzzer.coverage import Coverage, gaps_of
from pazz.fuzzer.probe import Probe
from pazz.probing.chores import Chore
from pazz.probing.dumps import Differences, DumpReader
from pazz.probing.group_shares import GroupShares
from pazz.probing.hints import hinted_probes
from pazz.probing.located_faults import LocatedFault
from pazz.probing.locator import Locator
from pazz.probing.normal_rules import NormalRules
from pazz.probing.plan import ProbePlan
from pazz.probing.prober import Prober
from pazz.probing.switch_checks import Doubts

_PAUSE_SECONDS, _RETEST_SECONDS = 0.1, 0.5
_DUMP_SECONDS = 30
_MAX_URGENT = 1024
_CHORE_PROBES = 0.25  # At most, of the fuzzer's rate, for each chore that sends many.
_UNCONFIRMED = "it differs from the controller's rules, but no packet has shown that"


class _Test(Chore):
    """A chore that finds faults. It keeps its pace when a new schedule gives it new work."""

    def __init__(
        self, on_found: Callable[[LocatedFault], None], share: float, free_seconds: float = 0
    ) -> None:
        super().__init__(self._announce, _PAUSE_SECONDS, share, free_seconds)
        self.find: Callable[[], list[LocatedFault]] = list
        self._on_found = on_found

    def _announce(self) -> None:
        for located in self.find():
            self._on_found(located)


class Routine:
    def __init__(
        self,
        locator: Locator,
        prober: Prober,
        dumps: DumpReader | None,
        on_found: Callable[[LocatedFault], None],
    ) -> None:
        self._locator, self._prober, self._dumps = locator, prober, dumps
        self.plan: ProbePlan | None = None
        self.urgent: deque[Probe] = deque(maxlen=_MAX_URGENT)
        self._hinted: Iterator[Probe] = iter(())
        self._fuzzed: Iterator[Probe] = iter(())
        self._shares: GroupShares | None = None
        self._doubts: Doubts | None = None
        self._differences: dict[str, Differences] = {}
        self._retesting = Chore(self._retest_oldest, _PAUSE_SECONDS, share=0.1)
        self._counting, self._comparing = _Test(on_found, share=0.25), _Test(on_found, share=0.1)
        self._doubting = _Test(on_found, share=0.1)
        # In a large network, most rules that no probe has shown are merely out of reach.
        self._searching = _Test(on_found, share=0.02, free_seconds=1.5)
        self._reading = Chore(self._read_dumps, pause=_DUMP_SECONDS, share=0.1)
        self._reading.due = 0

    def follow(self, plan: ProbePlan) -> None:
        self.plan, self._fuzzed = plan, plan.probes()
        if self._prober.has_packet_outs:
            main, probing = plan.main, (self._locator, self._prober)
            self._shares = GroupShares(main, *probing)
            self._doubts = Doubts(main, *probing, self._shares)
            self._counting.find = self._shares.work
            self._comparing.find = NormalRules(main.solver, *probing, self._dumps).work
            self._doubting.find = self._doubts.test_probes
            self._searching.find = self._doubts.test_rules
            self._reading.run_if_due()
            self._counting.due = time.monotonic() + _RETEST_SECONDS

    def probes(self) -> Iterator[Probe]:
        urgent = (self.urgent.popleft() for _ in range(len(self.urgent)))
        return chain(urgent, self._hinted, self._fuzzed)

    def note_doubt(self, copies: Copies) -> None:
        if self._doubts:
            self._doubts.note(copies)

    def work(self, rate: float) -> None:
        """`rate` is the fuzzer's."""
        if not self._prober.has_packet_outs:
            return
        self._retesting.run_if_due()
        if self.plan:
            for chore in (self._counting, self._doubting, self._searching):
                sent, started = self._prober.sent, time.monotonic()
                chore.run_if_due()
                if rest := (self._prober.sent - sent) / (_CHORE_PROBES * rate):
                    chore.due = max(chore.due, started + rest)
            self._comparing.run_if_due()
            self._reading.run_if_due()

    def retest_all(self, deadline: float) -> None:
        for located in sorted(self._locator.located, key=lambda fault: fault.tested_at):
            if self._prober.has_packet_outs and time.monotonic() < deadline:
                located.test_again()

    def coverage(self, with_gaps: bool = False) -> Coverage | None:
        if not self.plan:
            return None
        covered = self.plan.main.coverage(with_gaps)
        if not with_gaps:
            return covered
        blamed = {fault.finding.switch for fault in self._locator.located if not fault.finding.link}
        unconfirmed = ((name, _UNCONFIRMED) for name in self._differences.keys() - blamed)
        more = chain(self._shares.gaps() if self._shares else (), gaps_of("dump", unconfirmed))
        return replace(covered, gaps=(*covered.gaps, *more))

    def _retest_oldest(self) -> None:
        standing = (fault for fault in self._locator.located if not fault.lifetime.is_over)
        oldest = min(standing, key=lambda fault: fault.tested_at, default=None)
        if oldest and time.monotonic() > oldest.tested_at + _RETEST_SECONDS:
            oldest.test_again()

    def _read_dumps(self) -> None:
        if not (self._dumps and self.plan):
            return
        solvers = [fuzzer.solver for fuzzer in self.plan.fuzzers]
        switches = dict.fromkeys(switch for solver in solvers for switch, _ in solver.tables)
        found = {name: self._dumps.differences(solvers[0].plane, name) for name in switches}
        self._differences = {name: difference for name, difference in found.items() if difference}
        if self._differences:
            self._hinted = iter(
                [p for solver in solvers for p in hinted_probes(solver, self._differences)]
            )
