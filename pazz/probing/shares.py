"""Sending many flows through each select group, and counting the ways that they take."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

from pazz.controlplane.copies import Copies
from pazz.controlplane.header_paths import HeaderPaths, treatment
from pazz.controlplane.pipeline import Choice, Pipeline, Result, departures
from pazz.controlplane.reports import ExpectedReport, walk
from pazz.controlplane.steps import OneOf
from pazz.fuzzer import coverage
from pazz.fuzzer.drawing import in_turns
from pazz.fuzzer.guided import GuidedFuzzer
from pazz.fuzzer.probe import Probe, judged_paths
from pazz.network import fields as f
from pazz.network.flow_syntax import format_group, format_rule
from pazz.network.match_syntax import format_header, format_match
from pazz.network.model import Actions, Rule, Verb, flattened
from pazz.probing.checks import SwitchCheck, probes_of
from pazz.probing.description import names
from pazz.probing.located import Located
from pazz.probing.locator import Locator
from pazz.probing.prober import Prober
from pazz.probing.weights import healthy_shares, is_skewed
from pazz.switches.packets import as_read
from pazz.tester.findings import Finding
from pazz.tester.judge import equal_reports
from pazz.tester.sflow import ActualReport

_FLOWS = 384
_COPIES_FOR_SILENCE = 8  # Loss makes a flow pass for a dropped one once in 65,536 times at most.
_GLANCES = (2, 10)  # Flows for each bucket. If every bucket gets one, the rule needs no test.
_FLOWS_OF_A_SUSPECT = 24
_RULES_AT_ONCE = 16
_OTHER_RULES = 2
_HASHED = {f.IPV4: (f.NW_SRC, f.NW_DST), f.IPV6: (f.IPV6_SRC, f.IPV6_DST)}
_TOO_FEW_FLOWS = "no rule gives it enough flows to test its shares"


class _Split(NamedTuple):
    """A select group, as the flows of one rule meet it."""

    rule: Rule
    probe: Probe
    step: OneOf

    @property
    def shares(self) -> list[tuple[float, float]]:
        """Of each alternative, which may stand for several equal buckets."""
        places, weights = zip(*self.step.weights, strict=True)
        shares = [[0.0, 0.0] for _ in self.step.alternatives]
        for place, (least, most) in zip(places, healthy_shares(weights), strict=True):
            shares[place] = [shares[place][0] + least, shares[place][1] + most]
        return [(least, most) for least, most in shares]


class _Flow(NamedTuple):
    choice: Choice
    beside: Result  # What the switch does with the packet apart from this group.
    check: SwitchCheck


class _Tally(NamedTuple):
    counts: list[int]
    unknown: list[int]
    flows: int
    reported: int

    def is_skewed(self, split: _Split) -> bool:
        return is_skewed(self.counts, self.unknown, self.flows, split.shares)


class Shares:
    """Each group is tested with its first rule. Its other rules get a glance first."""

    def __init__(self, fuzzer: GuidedFuzzer, locator: Locator, prober: Prober) -> None:
        self._fuzzer, self._aim, self._locator, self._prober = fuzzer, fuzzer.aim, locator, prober
        self._rules: dict[tuple[str, Actions], list[Rule]] = {}
        self._untested: dict[tuple[str, int | None], str] = {}
        for (switch, _), table in self._aim.tables.items():
            groups = self._aim.plane.forwarding.groups[switch]
            if any(group.kind == "select" for group in groups.values()):
                for rule in table:
                    self._rules.setdefault((switch, rule.actions), []).append(rule)
        for switch, actions in list(self._rules):
            groups = self._aim.plane.forwarding.groups[switch]
            named = [groups.get(a.target) for a in flattened(actions) if a.verb is Verb.GROUP]
            if not named:
                del self._rules[switch, actions]
            for group in filter(None, named):
                if group.kind == "select" and len({one.actions for one in group.buckets}) > 1:
                    self._untested[switch, group.id] = coverage.NO_TIME
        self._skewed: set[tuple[str, int | None]] = set()
        self._pending: Iterator[tuple[str, Rule]] = iter(())
        self._suspected: dict[tuple[str, Rule], _Split] = {}

    def suspect(self, check: SwitchCheck) -> None:
        """Its probe has vanished, as it may if a select group has dropped it."""
        for part in check.treatment.result:
            if isinstance(part, Choice) and part.step and part.step.weights and (rule := part.rule):
                self._suspected[check.port.switch, rule] = _Split(rule, check.before, part.step)

    def work(self) -> list[Located]:
        """The suspected rules of which no flow arrives, or the next few, round after round."""
        keys = list(islice(self._suspected, _RULES_AT_ONCE))
        suspected = list(map(self._suspected.pop, keys))
        tallies = self._tally(suspected, [_FLOWS_OF_A_SUSPECT] * len(keys)) if keys else []
        silent = (one for one, its in zip(suspected, tallies, strict=True) if not its.reported)
        if found := list(filter(None, map(self._test, islice(silent, 1)))):
            return found
        if not (batch := list(islice(self._pending, _RULES_AT_ONCE))):
            self._pending = in_turns(self._shuffled(*one) for one in self._rules.items())
            batch = list(islice(self._pending, _RULES_AT_ONCE))
        splits = [split for place in batch for split in self._splits(*place)]
        new = {_group(one): one for one in splits if _group(one) in self._untested}
        splits = [one for one in splits if one not in new.values()]
        for flows in _GLANCES:
            tallies = self._tally(splits, [flows * len(one.step.alternatives) for one in splits])
            splits = [one for one, tally in zip(splits, tallies, strict=True) if 0 in tally.counts]
        return list(filter(None, map(self._test, chain(new.values(), splits))))

    def gaps(self) -> Iterator[coverage.Gap]:
        untested = ((f"{s} group {group}", why) for (s, group), why in self._untested.items())
        return coverage.gaps_of("select group", untested)

    def _shuffled(self, key: tuple[str, Actions], rules: list[Rule]) -> Iterator[tuple[str, Rule]]:
        return ((key[0], rule) for rule in self._aim.rng.sample(rules, len(rules)))

    def _splits(self, switch: str, rule: Rule) -> list[_Split]:
        for action in flattened(rule.actions):
            if (key := (switch, action.target)) in self._untested and action.verb is Verb.GROUP:
                self._untested[key] = _TOO_FEW_FLOWS
        if not (probe := self._aim.at_rule(switch, rule)):
            return []
        result = treatment(self._locator.plane, *probe[:2]).result
        steps = (part.step for part in result if isinstance(part, Choice))
        splits = (_Split(rule, probe, step) for step in steps if step and step.weights)
        return [one for one in splits if _group(one) not in self._skewed]

    def _test(self, split: _Split) -> Located | None:
        if _group(split) in self._skewed or not self._is_skewed(split):
            return None
        switch, plane = split.probe.port.switch, self._locator.plane
        (tally,) = self._tally([split], [_FLOWS], _COPIES_FOR_SILENCE)
        if not tally.is_skewed(split):
            return None
        others = self._rules.get((switch, split.rule.actions), [])
        some = self._aim.rng.sample(others, min(len(others), _OTHER_RULES + 1))
        alike = [one for rule in some if rule != split.rule for one in self._splits(switch, rule)]
        is_of_group = bool(alike) and all(map(self._is_skewed, alike[:_OTHER_RULES]))
        self._skewed.update([_group(split)] * is_of_group)
        paths = judged_paths(plane, *split.probe[:2])
        flow = self._flow(split, split.probe.header)
        ways = [
            "+".join(names(o.port for o in departures(one))) or "none"
            for one in (flow.choice.alternatives if flow else ())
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
        located = Located(finding, split.probe.port, partial(self._is_skewed, split))
        return self._locator.add(
            located, ("shares", *(_group(split) if is_of_group else (switch, split.rule.key)))
        )

    def _is_skewed(self, split: _Split) -> bool | None:
        (tally,) = self._tally([split], [_FLOWS], 1)
        if tally.flows < _FLOWS / 2:
            return None
        if is_known := max(tally.unknown) < tally.flows / 2:
            self._untested.pop(_group(split), None)
        elif _group(split) in self._untested:
            self._untested[_group(split)] = coverage.UNANSWERED
        return tally.is_skewed(split) or (False if is_known else None)

    def _tally(self, splits: list[_Split], numbers: list[int], copies: int = 0) -> list[_Tally]:
        """No flow at all, if the rules changed meanwhile. `copies` is for the flows that vanish."""
        plane = self._locator.plane
        version = plane.version()
        flows = [self._flows(*one) for one in zip(splits, numbers, strict=True)]
        seen = self._prober.observe(chain(*flows))
        silent = [flow for its in flows for probe, flow in its.items() if not seen[probe]]
        possible = self._silent_alternatives(silent, copies) if copies and silent else {}
        self._prober.catch_up({one.probe.port.switch for one in splits}, with_expiries=False)
        tallies = []
        for split, its_flows in zip(splits, flows, strict=True):
            places = range(len(split.step.alternatives))
            counts, unknown = Counter[int | None](), Counter[int]()
            if plane.version() != version and not self._flow(split, split.probe.header):
                its_flows = {}
            for probe, flow in its_flows.items():
                taken = {self._alternative(flow, report) for report in seen[probe]} - {None}
                maybe = possible.get(probe) if plane.version() == version else None
                if taken or len(maybe or ()) == 1:
                    counts.update(taken or maybe)
                else:
                    unknown.update(maybe or places)
            sums = ([tally[place] for place in places] for tally in (counts, unknown))
            reported = sum(bool(seen[probe]) for probe in its_flows)
            tallies.append(_Tally(next(sums), next(sums), len(its_flows), reported))
        return tallies

    def _silent_alternatives(self, flows: list[_Flow], copies: int) -> dict[Probe, list[int]]:
        """Where the rules may drop a flow, it has not taken a bucket behind which it arrives."""
        locator, first = self._locator, flows[0].check
        may_be_dropped = not Copies(HeaderPaths(locator.plane, *first[:2])).is_one_missing
        if locator.may_treat_sides_apart(first) or not may_be_dropped:
            return {}
        flows = [flow for flow in flows if not locator.is_known(*flow.check[:2])]
        seen = self._prober.observe(probes_of([flow.check for flow in flows]), copies)
        return {
            check.before: [
                place
                for place, alternative in enumerate(choice.alternatives)
                if check.may_have_done(alternative, seen, copies)
            ]
            for choice, _, check in flows
            if check.holds(seen, copies)
        }

    def _flows(self, split: _Split, number: int) -> dict[Probe, _Flow]:
        """The addresses that the rule leaves freest are varied, unless it writes over them."""
        # The method that PAZZ's own controller asks for hashes the MAC addresses too.
        of_any_frame = () if self._prober.is_relayed else (f.DL_DST,)
        addresses = _HASHED.get(f.DL_TYPE.of(split.probe.header), of_any_frame)
        free = {one: one.at(0xFFFF) & ~split.rule.mask for one in addresses}
        most: dict[Probe, _Flow] = {}
        for field in sorted(free, key=lambda one: -free[one].bit_count()):
            if len(most) < number / 2:
                most = max(most, self._varying(split, number, field, free[field]), key=len)
        return most

    def _varying(self, split: _Split, number: int, field: f.Field, bits: int) -> dict[Probe, _Flow]:
        """Both methods hash the two addresses' XOR at the group, so that is what must differ."""
        header, rng = split.probe.header, self._aim.rng
        source, destination = _HASHED.get(f.DL_TYPE.of(header), (f.DL_SRC, f.DL_DST))
        flows: dict[int, tuple[Probe, _Flow]] = {}
        seen = set[int]()
        for _ in range(2 * number if bits else 0):
            varied = header & ~bits | field.at(rng.getrandbits(16)) & bits
            if len(flows) < number and varied not in seen:
                seen.add(varied)
                probe = split.probe._replace(header=as_read(self._aim.spread(varied)))
                is_safe = not bits & self._aim.bits or judged_paths(self._locator.plane, *probe[:2])
                if is_safe and (flow := self._flow(split, probe.header)):
                    hashed = source.of(flow.choice.header) ^ destination.of(flow.choice.header)
                    flows[hashed] = probe, flow
        return dict(flows.values())

    def _flow(self, split: _Split, header: int) -> _Flow | None:
        here = treatment(self._locator.plane, split.probe.port, header)
        choices = (one for one in here.result if isinstance(one, Choice) and one.step)
        alike = (one for one in choices if one.step and one.step.group == split.step.group)
        found = [one for one in alike if one.step and one.step.weights == split.step.weights]
        if len(found) != 1 or split.rule not in here.rules:
            return None
        beside = [part for part in here.result if part is not found[0]]
        return _Flow(found[0], beside, SwitchCheck(split.probe.port, header, here))

    def _alternative(self, flow: _Flow, report: ActualReport) -> int | None:
        """The one that gives this report, if nothing else does."""
        plane, giving = self._locator.plane, dict[int, ExpectedReport]()
        exit_port = plane.topology.by_dpid.get(report[:2])
        with plane.lock:
            for place, result in enumerate((flow.beside, *flow.choice.alternatives), -1):
                expected = walk(departures(result), Pipeline(), report.verify_port)
                for one in equal_reports(report, exit_port, expected):
                    giving[place] = one
        if len(giving) != 1 or -1 in giving:
            return None
        ((place, passage),) = giving.items()
        self._fuzzer.note(passage, False)
        return place


def _group(split: _Split) -> tuple[str, int | None]:
    return split.probe.port.switch, split.step.group
