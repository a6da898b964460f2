"""Testing a switch where the model cannot say what its probe should give.

A tie or a select group further on may drop the packet, or it may leave the model there. A check of
the switch alone needs no such forecast, since both of its sides meet the same network.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Hashable, Iterator
from itertools import chain, islice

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
from pazz.probing.prober import Prober
from pazz.switches.packets import as_read

_CHECKS_AT_ONCE = 24
_MAX_WAITING = 4096
_TRIES_AT_A_RULE = 4


class Doubts:
    def __init__(
        self, fuzzer: GuidedFuzzer, locator: Locator, prober: Prober, shares: GroupShares
    ) -> None:
        self._fuzzer, self._locator, self._prober, self._shares = fuzzer, locator, prober, shares
        # One for each way through a switch, so that common ones cannot crowd the others out.
        self._waiting: dict[Hashable, Arrival] = {}
        self._ports_in_use = set(fuzzer.solver.in_ports)
        self._rules: Iterator[tuple[str, Rule]] = iter(())

    def note(self, copies: Copies) -> None:
        """Of a probe that the model accepts."""
        if self._locator.plane.forwarding.traits.is_stateful:
            return
        for port, header in copies.in_doubt if len(self._waiting) < _MAX_WAITING else ():
            self._waiting[port, copies.paths.treatments[port, header].rules] = port, header

    def test_probes(self) -> list[LocatedFault]:
        """The oldest of those noted, and of those that the fuzzer could not send."""
        waiting = map(self._waiting.pop, list(islice(self._waiting, _CHECKS_AT_ONCE)))
        aside = self._fuzzer.solver.put_aside if self._prober.loops_end else deque()
        unsent = (aside.popleft() for _ in range(min(len(aside), _CHECKS_AT_ONCE)))
        packets = chain(waiting, ((probe.port, as_read(probe.header)) for probe in unsent))
        checks = (self._check(*packet) for packet in packets)
        return self._test(list(filter(self._is_telling, checks)))

    def test_rules(self) -> list[LocatedFault]:
        """The next few that no probe has shown at work, round after round."""
        if self._locator.plane.forwarding.traits.is_stateful:
            return []
        if not (rules := list(islice(self._rules, _CHECKS_AT_ONCE))):
            self._rules = self._fuzzer.rule_coverage.rules_in_doubt()
            rules = list(islice(self._rules, _CHECKS_AT_ONCE))
        return self._test(
            [check for place in rules for check in islice(self._checks_of(*place), 1)]
        )

    def _test(self, checks: list[SwitchCheck]) -> list[LocatedFault]:
        if not checks:
            return []
        locator, known = self._locator, len(self._locator.located)
        failing, seen = run_checks(self._prober, checks, FEW_COPIES)
        for check in checks:
            if check not in failing and not seen[check.before] and check.missing(seen):
                self._shares.suspect(check)  # Only the switch's own choice can explain that.
        for check in failing:
            if not locator.is_known(check.port, check.header) and not locator.pin(
                check.port, check.header
            ):
                break  # Probes that are lost by chance must not take all the time.
        return locator.located[known:]

    def _checks_of(self, switch: str, rule: Rule) -> Iterator[SwitchCheck]:
        for probe in islice(
            self._fuzzer.solver.at_rule_from_any_port(switch, rule), _TRIES_AT_A_RULE
        ):
            if self._prober.is_relayed and probe.port not in self._ports_in_use:
                continue  # The controller may have told it to receive nothing.
            for header in (self._fuzzer.mixing.mixed(rule, probe).header, probe.header):
                check = self._check(probe.port, as_read(header))
                if rule in check.treatment.rules and self._is_telling(check):
                    yield check

    def _check(self, port: Port, header: int) -> SwitchCheck:
        return SwitchCheck(port, header, treatment(self._locator.plane, port, header))

    def _is_telling(self, check: SwitchCheck) -> bool:
        """Whether it can convict, and may be sent."""
        locator, here = self._locator, check.treatment
        if not here.is_whole or here.reentries or locator.may_treat_sides_apart(check):
            return False
        is_odd = locator.plane.forwarding.traits.may_be_misread(check.header)
        if is_odd and not NW_FRAG.of(check.header) & LATER_FRAGMENT:
            return False
        if locator.is_known(check.port, check.header):
            return False
        return self._prober.loops_end or bool(judged_paths(locator.plane, check.port, check.header))
