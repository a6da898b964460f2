"""Reading a switch's flow dump: where to aim probes, and which rule they have convicted."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable
from typing import NamedTuple

from cachetools import FIFOCache, TTLCache

from pazz.clock import Clock
from pazz.controlplane.derived_rules import derived_rules, learnt_places
from pazz.controlplane.header_paths import HeaderPaths, treatment
from pazz.controlplane.own_rules import conjunction_ids
from pazz.controlplane.pipeline import Visit
from pazz.controlplane.plane import ControlPlane
from pazz.errors import InputError
from pazz.network.action_syntax import UNTAGGED
from pazz.network.changes import Change, changes
from pazz.network.fields import HEADER_BITS, OPAQUE, Match
from pazz.network.flow_syntax import FlowParser, as_in_dump, format_rule, format_rule_key
from pazz.network.model import Actions, Network, Rule, RuleKey
from pazz.network.table import FlowTable
from pazz.network.tags import with_match_in_cookie
from pazz.probing.checks import SwitchCheck
from pazz.switches import by_ofctl

Dump = Callable[[str], str]  # A switch's `ovs-ofctl -O OpenFlow15 dump-flows --no-stats`.

_MAX_LINES_KEPT = 1 << 18
_FRESH_SECONDS = 5  # For so long, a dump may name the rule behind a fault.
_MAX_DUMPS_KEPT = 64


class FaultyRule(NamedTuple):
    cause: str  # hidden-rule, missing-rule, action-flip, match-flip or swapped-priority
    faulty: Rule  # The rule to delete, or the controller's rule to restore.
    actual: str | None  # What the switch matches, as it dumps it.
    affected: tuple[Match, ...]  # As the headers come in at the switch.
    changed: tuple[Change, ...] = ()  # If the switch does as its dump says.

    @property
    def to_mend(self) -> str:
        """The rule to delete or to restore, in full."""
        if self.cause == "hidden-rule" and self.actual:
            return as_in_dump(self.actual)
        return as_in_dump(format_rule(self.faulty))


class Differences(NamedTuple):
    dumped: tuple[Rule, ...]
    unknown: list[Rule]  # Those of them that the controller's rules do not hold in this form.
    missing: list[Rule]
    rules: dict[RuleKey, FaultyRule]  # The same, as the user's own rules, where it is sure.


class DumpReader:
    """Compares a switch's dump with the model. One that `tags_itself` shows no verify actions."""

    def __init__(self, dump: Dump, tags_itself: bool, clock: Clock | None = None) -> None:
        self._dump, self._tags_itself = dump, tags_itself
        self._parser = FlowParser(doubt=lambda _: None)
        self._rules: FIFOCache[str, Rule | None] = FIFOCache(_MAX_LINES_KEPT)
        self._as_dumped: dict[Actions, Actions] = {}
        # By switch and version of the model. Only those that differ.
        self._recent: TTLCache[tuple[str, int], _Comparison] = TTLCache(
            _MAX_DUMPS_KEPT, _FRESH_SECONDS, (clock or Clock()).now
        )

    def name(self, plane: ControlPlane, check: SwitchCheck) -> FaultyRule | None:
        """The rule behind a failed check.

        None if the dump shows nothing wrong for this header, as a faulty switch's may.
        """
        recent = self._recent.get((check.port.switch, plane.version()))
        if recent and (faulty_rule := self._name(plane, check, recent)):
            return faulty_rule
        return self._name(plane, check, self._compare(plane, check.port.switch))

    def _name(
        self, plane: ControlPlane, check: SwitchCheck, comparison: _Comparison
    ) -> FaultyRule | None:
        for visit in check.treatment.visits:
            if faulty_rule := comparison.at(visit):
                # What earlier tables have changed says nothing of the header that came in.
                kept = HEADER_BITS
                if not visit.lookup.is_entry:
                    kept &= ~plane.forwarding.traits.written
                affected = tuple(match.without(~kept) for match in faulty_rule.affected)
                if (
                    not any(match.covers(check.header) and match.mask for match in affected)
                    and not visit.lookup.is_entry
                ):
                    affected = (Match(check.header, HEADER_BITS),)
                return faulty_rule._replace(
                    affected=affected, changed=_changed(plane, check, comparison.texts)
                )
        # A wrong state shows only in the packets after the one that has met the wrong rule.
        for packet in check.conversation.packets if check.conversation else ():
            paths = HeaderPaths(plane, packet.port, packet.header, conversation=packet.earlier)
            for (port, _), here in paths.treatments.items():
                visits = here.visits if port.switch == check.port.switch else ()
                for faulty_rule in filter(None, map(comparison.at, visits)):
                    return faulty_rule._replace(affected=(Match(check.header, HEADER_BITS),))
        return None

    def differences(self, plane: ControlPlane, switch: str) -> Differences | None:
        comparison = self._compare(plane, switch)
        unknown, missing = comparison.differences()
        if not (unknown or missing):
            return None
        self._recent[switch, plane.version()] = comparison
        return Differences(tuple(comparison.texts), unknown, missing, comparison.own_rules())

    def _compare(self, plane: ControlPlane, switch: str) -> _Comparison:
        lines = [line.strip() for line in self._dump(switch).splitlines() if "actions=" in line]
        texts = {rule: line for line in lines if (rule := self._rule(line))}
        self._learn_spellings(ours := plane.rules(switch))
        is_whole = len(texts) == len(lines)
        return _Comparison(texts, is_whole, ours, self._as_dumped, self._tags_itself)

    def _rule(self, line: str) -> Rule | None:
        if line not in self._rules:
            self._rules[line] = None
            with contextlib.suppress(InputError):
                rule = self._parser.rule(line)
                self._rules[line] = with_match_in_cookie(rule) if self._tags_itself else rule
        return self._rules[line]

    def _learn_spellings(self, rules: Iterable[Rule]) -> None:
        """Notes how a switch prints the actions of these rules, which it does in its own way."""
        new = {rule.actions: rule for rule in rules if rule.actions not in self._as_dumped}
        self._as_dumped |= {actions: actions for actions in new}
        if self._tags_itself:  # Its rules were read from the same printer.
            return
        spelt = [rule for actions, rule in new.items() if any(action.text for action in actions)]
        for rule, text in zip(spelt, by_ofctl.as_dumped(spelt), strict=True):
            line = f"{format_rule_key(rule)},{text}"
            self._as_dumped[rule.actions] = self._parser.rule(line).actions


class _Comparison:
    def __init__(
        self,
        texts: dict[Rule, str],
        is_whole: bool,
        ours: list[Rule],
        as_dumped: dict[Actions, Actions],
        tags_itself: bool,
    ) -> None:
        """Unless it `is_whole`, some line of the dump could not be read."""
        self.texts, self._is_whole, self._ours = texts, is_whole, ours
        self._tags_itself = tags_itself
        self._texts = {(rule.cookie, rule.actions): text for rule, text in texts.items()}
        self._dumped, self._expected = (
            {rule.key: rule for rule in derived_rules(list(rules)) if rule.cookie != UNTAGGED}
            for rules in (texts, ours)
        )
        self._as_dumped = as_dumped
        self._learned = learnt_places(ours)

    def differences(self) -> tuple[list[Rule], list[Rule]]:
        """The dump's rules that the belief lacks, and the other way round."""
        alike = {
            key
            for key, ours in self._expected.items()
            if (rule := self._dumped.get(key)) and self._is_alike(rule, ours)
        }
        unknown = (rule for key, rule in self._dumped.items() if key not in alike)
        missing = [rule for key, rule in self._expected.items() if key not in alike]
        return [rule for rule in unknown if not self._is_learned(rule)], missing

    def own_rules(self) -> dict[RuleKey, FaultyRule]:
        """The rules that surely differ, as a user has written them or a switch prints them."""
        dumped, expected = (
            {rule.key: rule for rule in rules if self._is_comparable(rule)}
            for rules in (self.texts, self._ours)
        )
        missing: dict[tuple[int, int], list[Rule]] = {}  # By table and cookie.
        for rule in (rule for key, rule in expected.items() if key not in dumped):
            missing.setdefault((rule.table, rule.cookie), []).append(self._spelt(rule))
        found = {}
        for rule in dumped.values():
            candidates = missing.get((rule.table, rule.cookie), [])
            if faulty_rule := self._difference(rule, expected.get(rule.key), candidates):
                found[faulty_rule.faulty.key] = faulty_rule
        for rule in (rule for rules in missing.values() for rule in rules if self._is_whole):
            found.setdefault(rule.key, FaultyRule("missing-rule", rule, None, (rule.match,)))
        return found

    def _is_comparable(self, rule: Rule) -> bool:
        """The model knows a match on other fields only by its text, which a switch respells."""
        return not (rule.mask & OPAQUE.mask or self._is_learned(rule))

    def _difference(self, rule: Rule, ours: Rule | None, missing: list[Rule]) -> FaultyRule | None:
        """How a dumped rule differs from ours of the same key, or from one that is missing."""
        if not ours:
            cause, origin = _moved(rule, missing) or ("hidden-rule", rule)
            return FaultyRule(cause, origin, self._text(rule), (origin.match, rule.match))
        if rule.cookie != ours.cookie:
            return FaultyRule("hidden-rule", rule, self._text(rule), (rule.match,))
        if not self._is_alike(rule, ours):
            return FaultyRule("action-flip", ours, self._text(rule), (rule.match,))
        return None

    def _is_learned(self, rule: Rule) -> bool:
        return (rule.table, rule.priority) in self._learned

    def _is_alike(self, rule: Rule, ours: Rule) -> bool:
        is_tagging = (
            self._tags_itself or "set_verify_rule" in self._texts[rule.cookie, rule.actions]
        )
        return (is_tagging or bool(conjunction_ids(rule))) and rule == self._spelt(ours)

    def at(self, visit: Visit) -> FaultyRule | None:
        lookup, dumped, expected = visit.lookup, self._dumped, self._expected
        packet = visit.header | lookup.port_value
        added = [rule for key, rule in dumped.items() if key not in expected]
        missing = [self._spelt(rule) for key, rule in expected.items() if key not in dumped]
        known = Match(packet & ~lookup.open_bits, ~lookup.open_bits)
        fitting = (
            rule
            for rule in dumped.values()
            if rule.table == lookup.table and known.overlaps(rule.match)
        )
        actual = FlowTable(rule for rule in fitting if not self._is_learned(rule)).contenders(
            *known
        )
        for rule in actual:
            if faulty_rule := self._difference(rule, expected.get(rule.key), missing):
                return faulty_rule
        for rule in lookup.rules.contenders(*known):
            if rule.key not in dumped and rule.cookie != UNTAGGED:
                cause, copy = _moved(self._spelt(rule), added) or ("missing-rule", rule)
                instead = self._text(actual[0]) if actual else None
                return FaultyRule(cause, rule, instead, (rule.match, copy.match))
        return None

    def _spelt(self, rule: Rule) -> Rule:
        return rule._replace(actions=self._as_dumped[rule.actions])

    def _text(self, rule: Rule) -> str:
        cookie = f"cookie={rule.cookie:#x}," if rule.cookie else ""
        actions = self._texts[rule.cookie, rule.actions].partition("actions=")[2]
        return f"{cookie}{format_rule_key(rule)},actions={actions}"


def _changed(plane: ControlPlane, check: SwitchCheck, dumped: Iterable[Rule]) -> tuple[Change, ...]:
    """The fields that the dumped rules rewrite wrongly.

    Probes cannot show a wrong header that a later switch drops, or writes over.
    """
    switch, due = check.port.switch, check.treatment.departures
    network = Network(plane.topology, {switch: tuple(dumped)}, plane.forwarding.groups)
    as_dumped = ControlPlane(network, plane.space)
    as_dumped.forwarding.is_testbed = plane.forwarding.is_testbed
    as_dumped.set_port_states(plane.forwarding.ports.reported)
    for departure in treatment(as_dumped, check.port, check.header, check.conversation).departures:
        headers = [other.header for other in due if other.port == departure.port] or [
            expected.header for expected in due
        ]
        if departure.header not in (headers := headers or [check.header]):
            return changes(check.header, departure.header, headers[0])
    return ()


def _moved(rule: Rule, others: list[Rule]) -> tuple[str, Rule] | None:
    """The rule of the same cookie and actions that differs only in priority, or in its match."""
    for other in others:
        if (other.table, other.cookie, other.actions) == (rule.table, rule.cookie, rule.actions):
            if other.match == rule.match:
                return "swapped-priority", other
            if other.priority == rule.priority:
                return "match-flip", other
    return None
