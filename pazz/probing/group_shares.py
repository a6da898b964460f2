"""Testing each select group: do its buckets get their shares of the flows?"""

from __future__ import annotations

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
from pazz.network.model import Actions, Rule, Verb, flattened
from pazz.probing.checks import SwitchCheck
from pazz.probing.description import names
from pazz.probing.flow_counter import FlowCounter, Split
from pazz.probing.located_faults import LocatedFault
from pazz.probing.locator import Locator
from pazz.probing.prober import Prober
from pazz.tester.findings import Finding

_FLOWS = 384
_COPIES_FOR_SILENCE = 8  # Loss makes a flow pass for a dropped one once in 65,536 times at most.
_GLANCES = (2, 10)  # Flows for each bucket. If every bucket gets one, the rule needs no test.
_FLOWS_OF_A_SUSPECT = 24
_RULES_AT_ONCE = 16
_OTHER_RULES = 2
_TOO_FEW_FLOWS = "no rule gives it enough flows to test its shares"


class GroupShares:
    """Each group is tested with its first rule. Its other rules get a glance first."""

    def __init__(self, fuzzer: GuidedFuzzer, locator: Locator, prober: Prober) -> None:
        self._solver, self._locator = fuzzer.solver, locator
        self._counter = FlowCounter(fuzzer, locator, prober)
        self._rules: dict[tuple[str, Actions], list[Rule]] = {}
        self._untested: dict[tuple[str, int | None], str] = {}
        for (switch, _), table in self._solver.tables.items():
            groups = self._solver.plane.forwarding.groups[switch]
            if any(group.kind == "select" for group in groups.values()):
                for rule in table:
                    self._rules.setdefault((switch, rule.actions), []).append(rule)
        for switch, actions in list(self._rules):
            groups = self._solver.plane.forwarding.groups[switch]
            named = [groups.get(a.target) for a in flattened(actions) if a.verb is Verb.GROUP]
            if not named:
                del self._rules[switch, actions]
            for group in filter(None, named):
                if group.kind == "select" and len({bucket.actions for bucket in group.buckets}) > 1:
                    self._untested[switch, group.id] = coverage.NO_TIME
        self._skewed: set[tuple[str, int | None]] = set()
        self._pending: Iterator[tuple[str, Rule]] = iter(())
        self._suspected: dict[tuple[str, Rule], Split] = {}

    def suspect(self, check: SwitchCheck) -> None:
        """Its probe has vanished, as it may if a select group has dropped it."""
        for part in check.treatment.result:
            if isinstance(part, Choice) and part.step and part.step.weights and (rule := part.rule):
                self._suspected[check.port.switch, rule] = Split(rule, check.before, part.step)

    def work(self) -> list[LocatedFault]:
        """The suspected rules of which no flow arrives, or the next few, round after round."""
        keys = list(islice(self._suspected, _RULES_AT_ONCE))
        suspected = list(map(self._suspected.pop, keys))
        tallies = self._counter.tally(suspected, [_FLOWS_OF_A_SUSPECT] * len(keys)) if keys else []
        silent = (
            split for split, tally in zip(suspected, tallies, strict=True) if not tally.reported
        )
        if found := list(filter(None, map(self._test, islice(silent, 1)))):
            return found
        if not (batch := list(islice(self._pending, _RULES_AT_ONCE))):
            self._pending = in_turns(self._shuffled(*alike) for alike in self._rules.items())
            batch = list(islice(self._pending, _RULES_AT_ONCE))
        splits = [split for place in batch for split in self._splits(*place)]
        new = {_group(split): split for split in splits if _group(split) in self._untested}
        splits = [split for split in splits if split not in new.values()]
        for flows in _GLANCES:
            tallies = self._counter.tally(
                splits, [flows * len(split.step.alternatives) for split in splits]
            )
            splits = [
                split for split, tally in zip(splits, tallies, strict=True) if 0 in tally.counts
            ]
        return list(filter(None, map(self._test, chain(new.values(), splits))))

    def gaps(self) -> Iterator[coverage.Gap]:
        untested = ((f"{s} group {group}", why) for (s, group), why in self._untested.items())
        return coverage.gaps_of("select group", untested)

    def _shuffled(self, key: tuple[str, Actions], rules: list[Rule]) -> Iterator[tuple[str, Rule]]:
        return ((key[0], rule) for rule in self._solver.rng.sample(rules, len(rules)))

    def _splits(self, switch: str, rule: Rule) -> list[Split]:
        for action in flattened(rule.actions):
            if (key := (switch, action.target)) in self._untested and action.verb is Verb.GROUP:
                self._untested[key] = _TOO_FEW_FLOWS
        if not (probe := self._solver.at_rule(switch, rule)):
            return []
        result = treatment(self._locator.plane, probe.port, probe.header).result
        steps = (part.step for part in result if isinstance(part, Choice))
        splits = (Split(rule, probe, step) for step in steps if step and step.weights)
        return [split for split in splits if _group(split) not in self._skewed]

    def _test(self, split: Split) -> LocatedFault | None:
        if _group(split) in self._skewed or not self._is_skewed(split):
            return None
        switch, plane = split.probe.port.switch, self._locator.plane
        (tally,) = self._counter.tally([split], [_FLOWS], _COPIES_FOR_SILENCE)
        if not tally.is_skewed(split):
            return None
        others = self._rules.get((switch, split.rule.actions), [])
        some = self._solver.rng.sample(others, min(len(others), _OTHER_RULES + 1))
        alike = [
            other for rule in some if rule != split.rule for other in self._splits(switch, rule)
        ]
        is_of_group = bool(alike) and all(map(self._is_skewed, alike[:_OTHER_RULES]))
        self._skewed.update([_group(split)] * is_of_group)
        paths = judged_paths(plane, split.probe.port, split.probe.header)
        flow = self._counter.flow(split, split.probe.header)
        ways = [
            "+".join(names(departure.port for departure in departures(alternative))) or "none"
            for alternative in (flow.choice.alternatives if flow else ())
        ]
        taken = ", ".join(
            f"{count} left by {way}" for way, count in zip(ways, tally.counts, strict=False)
        )
        taken = taken if tally.reported else "none arrives; those sent in behind the switch do"
        group = format_group(plane.forwarding.groups[switch][split.step.group or 0])
        finding = Finding(
            "wrong-shares" if tally.reported else "blackhole",
            switch,
            format_header(split.probe.header),
            confirmed=True,
            affected=f"all that meets group {split.step.group}"
            if is_of_group
            else format_match(split.rule.match) or "any",
            expected_rule=f"{format_rule(split.rule)}; {group}",
            evidence=f"of {tally.flows} flows sent in at {split.probe.port}, {taken}",
            expected_path=names(paths.way_on() if paths else ()),
        )
        located = LocatedFault(finding, split.probe.port, partial(self._is_skewed, split))
        return self._locator.add(
            located, ("shares", *(_group(split) if is_of_group else (switch, split.rule.key)))
        )

    def _is_skewed(self, split: Split) -> bool | None:
        (tally,) = self._counter.tally([split], [_FLOWS], 1)
        if tally.flows < _FLOWS / 2:
            return None
        if is_known := max(tally.unknown) < tally.flows / 2:
            self._untested.pop(_group(split), None)
        elif _group(split) in self._untested:
            self._untested[_group(split)] = coverage.UNANSWERED
        return tally.is_skewed(split) or (False if is_known else None)


def _group(split: Split) -> tuple[str, int | None]:
    return split.probe.port.switch, split.step.group
