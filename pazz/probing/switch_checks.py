"""Testing a switch where the model cannot say what its probe should give.

A tie or a select group further on may drop the packet, or it may leave the model there. A check of
the switch alone needs no such forecast, since both of its sides meet the same network.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from itertools import islice

from pazz.controlplane.copies import Copies
from pazz.controlplane.header_paths import Arrival, treatment
from pazz.fuzzer.guided import GuidedFuzzer
from pazz.fuzzer.probe import judged_paths
from pazz.network.fields import LATER_FRAGMENT, NW_FRAG
from pazz.network.model import Port, Rule
from pazz.probing.checks import FEW_COPIES, SwitchCheck, run_checks
from pazz.probing.group_shares import GroupShares
from pazz.probing.located_faults import LocatedFault
from pazz.probing.locator import Locator
from pazz.probing.special_checks import SpecialCheck
from pazz.probing.tools import Tools
from pazz.session.scheduler import Budget
from pazz.switches.packets import as_read

_CHECKS_AT_ONCE = 24
_MAX_WAITING = 4096
_TRIES_AT_A_RULE = 4


class _SwitchChecks(SpecialCheck):
    """Runs checks of single switches, and hands those that fail to the locator."""

    def __init__(
        self, fuzzer: GuidedFuzzer, tools: Tools, locator: Locator, shares: GroupShares
    ) -> None:
        self._fuzzer, self._locator, self._shares = fuzzer, locator, shares
        self._plane, self._prober, self._located = tools.plane, tools.prober, tools.located

    def _test(self, checks: list[SwitchCheck]) -> list[LocatedFault]:
        if not checks:
            return []
        known = len(self._located.all)
        failing, seen = run_checks(self._prober, checks, FEW_COPIES)
        for check in checks:
            if check not in failing and not seen[check.before] and check.missing(seen):
                self._shares.suspect(check)  # Only the switch's own choice can explain that.
        for check in failing:
            if self._located.affects(check.port, check.header):
                continue
            if not self._locator.pin(check.port, check.header):
                break  # Probes that are lost by chance must not take all the time.
        return list(self._located.all[known:])

    def _check(self, port: Port, header: int) -> SwitchCheck:
        return SwitchCheck(port, header, treatment(self._plane, port, header))

    def _is_telling(self, check: SwitchCheck) -> bool:
        """Whether it can convict, and may be sent."""
        here = check.treatment
        if not here.is_whole or here.reentries or self._locator.may_treat_sides_apart(check):
            return False
        traits = self._plane.forwarding.traits
        is_odd = traits.may_be_misread(check.header)
        if is_odd and not NW_FRAG.of(check.header) & LATER_FRAGMENT:
            return False
        if self._located.affects(check.port, check.header) or traits.may_end_rule(check.header):
            return False
        if self._prober.links.end_loops:
            return True
        return bool(judged_paths(self._plane, check.port, check.header))


class UnforeseeableProbes(_SwitchChecks):
    """Checks the switches on the way of probes whose fate the model leaves open."""

    budget = Budget(pause=0.1, share=0.1, probe_share=0.25)

    def __init__(
        self, fuzzer: GuidedFuzzer, tools: Tools, locator: Locator, shares: GroupShares
    ) -> None:
        super().__init__(fuzzer, tools, locator, shares)
        # One for each way through a switch, so that common ones cannot crowd the others out.
        self._waiting: dict[Hashable, Arrival] = {}

    def note_passed(self, copies: Copies) -> None:
        if len(self._waiting) >= _MAX_WAITING:
            return
        for port, header in copies.in_doubt:
            self._waiting[port, copies.paths.treatments[port, header].rules] = port, header

    def run(self) -> list[LocatedFault]:
        """Checks the oldest of those noted, and of those that the fuzzer could not send."""
        oldest = list(islice(self._waiting, _CHECKS_AT_ONCE))
        checks = [self._check(*self._waiting.pop(way)) for way in oldest]
        if self._prober.links.end_loops:
            unsent = self._fuzzer.solver.put_aside
            for _ in range(min(len(unsent), _CHECKS_AT_ONCE)):
                probe = unsent.popleft()
                checks.append(self._check(probe.port, as_read(probe.header)))
        return self._test(list(filter(self._is_telling, checks)))


class UnseenRules(_SwitchChecks):
    """Checks the rules that no probe has shown at work, a few at a time, round after round."""

    # In a large network, most of them are merely out of reach.
    budget = Budget(pause=0.1, share=0.02, free_seconds=1.5, probe_share=0.25)

    def __init__(
        self, fuzzer: GuidedFuzzer, tools: Tools, locator: Locator, shares: GroupShares
    ) -> None:
        super().__init__(fuzzer, tools, locator, shares)
        self._ports_in_use = set(fuzzer.solver.in_ports)
        self._rules: Iterator[tuple[str, Rule]] = iter(())

    def run(self) -> list[LocatedFault]:
        if not (rules := list(islice(self._rules, _CHECKS_AT_ONCE))):
            self._rules = self._fuzzer.rule_coverage.rules_in_doubt()
            rules = list(islice(self._rules, _CHECKS_AT_ONCE))
        checks = (self._check_of(switch, rule) for switch, rule in rules)
        return self._test([check for check in checks if check])

    def _check_of(self, switch: str, rule: Rule) -> SwitchCheck | None:
        probes = self._fuzzer.solver.at_rule_from_any_port(switch, rule)
        for probe in islice(probes, _TRIES_AT_A_RULE):
            if self._prober.is_relayed and probe.port not in self._ports_in_use:
                continue  # The controller may have told it to receive nothing.
            for header in (self._fuzzer.mixing.mixed(rule, probe).header, probe.header):
                check = self._check(probe.port, as_read(header))
                if rule in check.treatment.rules and self._is_telling(check):
                    return check
        return None
