"""Following one plan of probes: the fuzzer's probes, and the special checks beside them."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace

from pazz.controlplane.copies import Copies
from pazz.fuzzer.coverage import Coverage
from pazz.fuzzer.probe import Probe
from pazz.probing.conversations import Conversations
from pazz.probing.dumps import Differences
from pazz.probing.group_shares import GroupShares
from pazz.probing.hints import hinted_probes
from pazz.probing.located_faults import LocatedFault
from pazz.probing.locator import Locator
from pazz.probing.normal_rules import NormalRules
from pazz.probing.plan import ProbePlan
from pazz.probing.special_checks import SpecialCheck
from pazz.probing.switch_checks import UnforeseeableProbes, UnseenRules
from pazz.probing.tools import Tools

_FIRST_SHARES_SECONDS = 0.5  # Counting flows takes many probes, so the fuzzer has a head start.


class Fuzzing:
    """Gives the probes of a plan, and runs its special checks when they are due.

    A user's strategy runs without those checks and hints, so that what is found is its own doing.
    """

    def __init__(
        self,
        plan: ProbePlan,
        tools: Tools,
        locator: Locator,
        on_located: Callable[[LocatedFault], None],
    ) -> None:
        self.plan = plan
        self.hinted: deque[Probe] = deque()  # Those that the dumps point to, and that are unsent.
        self.given = 0  # Of the fuzzer's own probes.
        self.is_spent = False  # The fuzzer has no more.
        self._scheduler, self._on_located = tools.scheduler, on_located
        self._probes = plan.probes()
        self._hints: list[Probe] = []
        self._hinted_by: dict[str, object] = {}
        self._checks: list[SpecialCheck] = []
        if tools.prober.has_packet_outs and not plan.strategy:
            shares = GroupShares(plan.main, tools, locator)
            self._checks = [
                shares,
                UnforeseeableProbes(plan.main, tools, locator, shares),
                UnseenRules(plan.main, tools, locator, shares),
                NormalRules(plan.main.solver, tools),
                Conversations(plan.main, tools, locator),
            ]
            tools.scheduler.restart(GroupShares.budget, _FIRST_SHARES_SECONDS)

    @property
    def has_tried_everything(self) -> bool:
        """Whether each hint and rule has had its probes, and each check its first round."""
        has_tried_rules = self.is_spent or self.plan.main.has_tried_each_rule
        has_checked = all(check.has_done_a_round for check in self._checks)
        return has_tried_rules and has_checked and not self.hinted

    @property
    def share_done(self) -> float:
        """A rough share of that work."""
        shares = [check.share_done for check in self._checks]
        return min([self.plan.main.rule_coverage.share_tried, *shares])

    def aim_at(self, differences: dict[str, Differences]) -> None:
        """Sends probes for these differences between the dumps and the rules, before any other."""
        rules = {switch: (some.unknown, some.missing) for switch, some in differences.items()}
        if self._checks and rules != self._hinted_by:
            solvers = [fuzzer.solver for fuzzer in self.plan.fuzzers] if differences else []
            self._hints = [out for solver in solvers for out in hinted_probes(solver, differences)]
            self._hinted_by = dict(rules)
        self.hinted = deque(self._hints)

    def probes(self) -> Iterator[Probe]:
        """The next probes: those that the dumps point to, and then the fuzzer's."""
        while self.hinted:
            yield self.hinted.popleft()
        for probe in self._probes:
            self.given += 1
            yield probe
        self.is_spent = True

    def note_passed(self, copies: Copies) -> None:
        self.plan.main.rule_coverage.note_silence(copies.paths)
        for check in self._checks:
            check.note_passed(copies)

    def run_due_checks(self, fuzzing_rate: float) -> None:
        for check in self._checks:
            for fault in self._scheduler.run_if_due(check.budget, check.run, fuzzing_rate) or ():
                self._on_located(fault)

    def coverage(self, with_gaps: bool = False) -> Coverage:
        with_gaps = with_gaps and not self.plan.strategy  # Their reasons are the guided fuzzer's.
        covered = self.plan.main.coverage(with_gaps)
        if not with_gaps:
            return covered
        of_checks = (gap for check in self._checks for gap in check.gaps())
        return replace(covered, gaps=(*covered.gaps, *of_checks))
