"""Following one plan of probes: the fuzzer's probes, and the special checks beside them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain

from pazz.controlplane.copies import Copies
from pazz.fuzzer.coverage import Coverage
from pazz.fuzzer.probe import Probe
from pazz.probing.group_shares import GroupShares
from pazz.probing.hints import DumpHints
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

    A user's strategy runs without those checks, so that what is found is its own doing.
    """

    def __init__(
        self,
        plan: ProbePlan,
        tools: Tools,
        locator: Locator,
        hints: DumpHints,
        on_located: Callable[[LocatedFault], None],
    ) -> None:
        self.plan = plan
        self._scheduler, self._hints, self._on_located = tools.scheduler, hints, on_located
        self._probes = plan.probes()
        self._checks: list[SpecialCheck] = []
        if tools.prober.has_packet_outs and not plan.strategy:
            shares = GroupShares(plan.main, tools, locator)
            self._checks = [
                shares,
                UnforeseeableProbes(plan.main, tools, locator, shares),
                UnseenRules(plan.main, tools, locator, shares),
                NormalRules(plan.main.solver, tools),
            ]
            self._read_dumps_if_due()
            tools.scheduler.restart(GroupShares.budget, _FIRST_SHARES_SECONDS)

    def probes(self) -> Iterator[Probe]:
        """The next probes: those that the dumps point to, and then the fuzzer's."""
        return chain(self._hints.probes, self._probes)

    def note_passed(self, copies: Copies) -> None:
        for check in self._checks:
            check.note_passed(copies)

    def run_due_checks(self, fuzzing_rate: float) -> None:
        for check in self._checks:
            for fault in self._scheduler.run_if_due(check.budget, check.run, fuzzing_rate) or ():
                self._on_located(fault)
        if self._checks:
            self._read_dumps_if_due()

    def coverage(self, with_gaps: bool = False) -> Coverage:
        with_gaps = with_gaps and not self.plan.strategy  # Their reasons are the guided fuzzer's.
        covered = self.plan.main.coverage(with_gaps)
        if not with_gaps:
            return covered
        of_checks = (gap for check in self._checks for gap in check.gaps())
        return replace(covered, gaps=(*covered.gaps, *of_checks, *self._hints.gaps()))

    def _read_dumps_if_due(self) -> None:
        self._scheduler.run_if_due(DumpHints.budget, partial(self._hints.read_dumps, self.plan))
