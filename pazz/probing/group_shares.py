"""Testing each select group: do its buckets get their shares of the flows?"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice

from pazz.controlplane.drawing import in_turns
from pazz.controlplane.header_paths import treatment
from pazz.controlplane.pipeline import Choice, departures
from pazz.fuzzer import coverage
from pazz.fuzzer.guided import GuidedFuzzer
from pazz.fuzzer.probe import judged_paths
from pazz.network.flow_syntax import format_group, format_rule
from pazz.network.match_syntax import format_header, format_match
from pazz.network.model import Actions, Group, Rule, Verb, flattened
from pazz.probing.checks import SwitchCheck
from pazz.probing.description import names
from pazz.probing.flow_counter import FlowCounter, Split, Tally
from pazz.probing.located_faults import LocatedFault
from pazz.probing.locator import Locator
from pazz.probing.special_checks import SpecialCheck
from pazz.probing.tools import Tools
from pazz.session.scheduler import Budget
from pazz.tester.findings import Finding

_FLOWS = 384
_COPIES_FOR_SILENCE = 8  # Loss makes a flow pass for a dropped one once in 65,536 times at most.
_GLANCES = (2, 10)  # Flows for each bucket. If every bucket gets one, the rule needs no test.
_FLOWS_OF_A_SUSPECT = 24
_RULES_AT_ONCE = 16
_OTHER_RULES = 2
_GROUPS_AWAITED = 32  # A trial does not wait for more, as each takes hundreds of probes.
_TOO_FEW_FLOWS = "no rule gives it enough flows to test its shares"


class GroupShares(SpecialCheck):
    """Tests each select group with its first rule. Its other rules get a glance first."""

    budget = Budget(pause=0.1, share=0.25, probe_share=0.25)

    def __init__(self, fuzzer: GuidedFuzzer, tools: Tools, locator: Locator) -> None:
        self._solver, self._plane, self._located = fuzzer.solver, tools.plane, tools.located
        self._counter = FlowCounter(fuzzer, tools, locator)
        self._rules = self._rules_with_groups()
        self._untested: dict[tuple[str, int | None], str] = {}  # With the reason.
        for switch, actions in self._rules:
            for number in _groups_named(actions):
                group = self._plane.forwarding.groups[switch].get(number)
                if group and _has_a_real_choice(group):
                    self._untested[switch, group.id] = coverage.NO_TIME
        self._skewed: set[tuple[str, int | None]] = set()
        self._pending: Iterator[tuple[str, Rule]] = iter(())
        self._due: deque[Split] = deque()  # For a full test.
        self._tests = self._rounds = 0
        self._suspected: dict[tuple[str, Rule], Split] = {}

    @property
    def has_done_a_round(self) -> bool:
        is_waiting = coverage.NO_TIME in self._untested.values() and self._rounds < 2
        return self._tests >= _GROUPS_AWAITED or not (is_waiting or self._due)

    def suspect(self, check: SwitchCheck) -> None:
        """Hears that a check's probe has vanished, as it may if a select group has dropped it."""
        for part in check.treatment.result:
            if isinstance(part, Choice) and part.step and part.step.weights and (rule := part.rule):
                self._suspected[check.port.switch, rule] = Split(rule, check.before, part.step)

    def run(self) -> list[LocatedFault]:
        """Tests a suspected rule of which no flow arrives, or the next one, round after round."""
        if (silent := self._take_silent_suspect()) and (fault := self._test(silent)):
            return [fault]
        if not self._due:
            self._glance_at_next_rules()
        if not self._due:
            return []
        self._tests += 1
        return list(filter(None, [self._test(self._due.popleft())]))

    def _glance_at_next_rules(self) -> None:
        if not (batch := list(islice(self._pending, _RULES_AT_ONCE))):
            self._rounds += 1
            self._pending = in_turns(
                self._shuffled(switch, rules) for (switch, _), rules in self._rules.items()
            )
            batch = list(islice(self._pending, _RULES_AT_ONCE))
        splits = [split for switch, rule in batch for split in self._splits(switch, rule)]
        new = {_group(split): split for split in splits if _group(split) in self._untested}
        doubtful = self._lacking_a_bucket([split for split in splits if split not in new.values()])
        self._untested |= dict.fromkeys(new, coverage.NO_TIME)
        self._due += chain(new.values(), doubtful)

    def gaps(self) -> Iterator[coverage.Gap]:
        untested = (
            (f"{switch} group {group}", reason)
            for (switch, group), reason in self._untested.items()
        )
        return coverage.gaps_of("select group", untested)

    def _rules_with_groups(self) -> dict[tuple[str, Actions], list[Rule]]:
        """The rules that name a group, on switches with a select group, by switch and actions."""
        alike: dict[tuple[str, Actions], list[Rule]] = {}
        for (switch, _), table in self._solver.tables.items():
            groups = self._plane.forwarding.groups[switch]
            if any(group.kind == "select" for group in groups.values()):
                for rule in table:
                    alike.setdefault((switch, rule.actions), []).append(rule)
        return {
            (switch, actions): rules
            for (switch, actions), rules in alike.items()
            if _groups_named(actions)
        }

    def _take_silent_suspect(self) -> Split | None:
        """Counts the flows of some suspected rules. Gives the first of which none arrives."""
        oldest = list(islice(self._suspected, _RULES_AT_ONCE))
        if not (suspected := list(map(self._suspected.pop, oldest))):
            return None
        tallies = self._counter.tally(suspected, [_FLOWS_OF_A_SUSPECT] * len(suspected))
        counted = zip(suspected, tallies, strict=True)
        return next((split for split, tally in counted if not tally.reported), None)

    def _lacking_a_bucket(self, splits: list[Split]) -> list[Split]:
        """Those for which a few flows leave some bucket unused."""
        for flows in _GLANCES:
            numbers = [flows * len(split.step.alternatives) for split in splits]
            counted = zip(splits, self._counter.tally(splits, numbers), strict=True)
            splits = [split for split, tally in counted if 0 in tally.counts]
        return splits

    def _shuffled(self, switch: str, rules: list[Rule]) -> Iterator[tuple[str, Rule]]:
        return ((switch, rule) for rule in self._solver.rng.sample(rules, len(rules)))

    def _splits(self, switch: str, rule: Rule) -> list[Split]:
        for number in _groups_named(rule.actions):
            if (switch, number) in self._untested:
                self._untested[switch, number] = _TOO_FEW_FLOWS
        if not (probe := self._solver.at_rule(switch, rule)):
            return []
        result = treatment(self._plane, probe.port, probe.header).result
        steps = (part.step for part in result if isinstance(part, Choice))
        splits = (Split(rule, probe, step) for step in steps if step and step.weights)
        return [split for split in splits if _group(split) not in self._skewed]

    def _test(self, split: Split) -> LocatedFault | None:
        if _group(split) in self._skewed or not self._is_skewed(split):
            return None
        switch = split.probe.port.switch
        (tally,) = self._counter.tally([split], [_FLOWS], _COPIES_FOR_SILENCE)
        if not tally.is_skewed(split):
            return None
        if is_of_group := self._are_other_rules_skewed(split):
            self._skewed.add(_group(split))
        finding = self._finding(split, tally, is_of_group)
        test = partial(self._is_skewed, split)
        fault = LocatedFault(finding, split.probe.port, test, self._plane.clock.now())
        culprit = split.step.group if is_of_group else split.rule.key
        return self._located.add(fault, ("shares", switch, culprit))

    def _are_other_rules_skewed(self, split: Split) -> bool:
        """Whether a few other rules with the same actions show it too: then the group is wrong."""
        switch = split.probe.port.switch
        others = self._rules.get((switch, split.rule.actions), [])
        some = self._solver.rng.sample(others, min(len(others), _OTHER_RULES + 1))
        alike = [
            other for rule in some if rule != split.rule for other in self._splits(switch, rule)
        ]
        return bool(alike) and all(map(self._is_skewed, alike[:_OTHER_RULES]))

    def _finding(self, split: Split, tally: Tally, is_of_group: bool) -> Finding:
        port, header = split.probe.port, split.probe.header
        flow = self._counter.flow(split, header)
        ways = [
            "+".join(names(departure.port for departure in departures(alternative))) or "none"
            for alternative in (flow.choice.alternatives if flow else ())
        ]
        taken = ", ".join(
            f"{count} left by {way}" for way, count in zip(ways, tally.counts, strict=False)
        )
        if not tally.reported:
            taken = "none arrives; those sent in behind the switch do"
        affected = format_match(split.rule.match) or "any"
        if is_of_group:
            affected = f"all that meets group {split.step.group}"
        group = format_group(self._plane.forwarding.groups[port.switch][split.step.group or 0])
        paths = judged_paths(self._plane, port, header)
        return Finding(
            "wrong-shares" if tally.reported else "blackhole",
            port.switch,
            format_header(header),
            confirmed=True,
            affected=affected,
            expected_rule=f"{format_rule(split.rule)}; {group}",
            evidence=f"of {tally.flows} flows sent in at {port}, {taken}",
            expected_path=names(paths.way_on() if paths else ()),
        )

    def _is_skewed(self, split: Split) -> bool | None:
        (tally,) = self._counter.tally([split], [_FLOWS], 1)
        if tally.flows < _FLOWS / 2:
            if _group(split) in self._untested:
                self._untested[_group(split)] = _TOO_FEW_FLOWS
            return None
        if is_known := max(tally.unknown) < tally.flows / 2:
            self._untested.pop(_group(split), None)
        elif _group(split) in self._untested:
            self._untested[_group(split)] = coverage.UNANSWERED
        return tally.is_skewed(split) or (False if is_known else None)


def _group(split: Split) -> tuple[str, int | None]:
    return split.probe.port.switch, split.step.group


def _groups_named(actions: Actions) -> list[int]:
    return [action.target for action in flattened(actions) if action.verb is Verb.GROUP]


def _has_a_real_choice(group: Group) -> bool:
    return group.kind == "select" and len({bucket.actions for bucket in group.buckets}) > 1
