"""Holding a bridge's rules and groups against the belief."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

from pazz.audit.spelling import Spelling
from pazz.audit.tables import HeldTables
from pazz.controlplane.derived_rules import learnt_places
from pazz.network.differences import Differing, differing_groups, differing_rules
from pazz.network.flow_syntax import has_timeout
from pazz.network.model import Network, Rule, RuleKey


@dataclass
class RuleResult:
    differences: list[Differing] = field(default_factory=list)  # The belief is the old side.
    doubts: list[str] = field(default_factory=list)
    explained: int = 0  # The differences that `learn` or a timeout explain.


def compare(belief: Network, switch: str, held: HeldTables, spelling: Spelling) -> RuleResult:
    believed, result = belief.rules.get(switch, ()), RuleResult()
    differences = list(differing_rules(switch, believed, held.rules.values()))
    learnt = learnt_places(believed) if differences else set()
    expiring, short_lived = belief.expiring.get(switch, frozenset()), 0
    for difference in _beyond_spelling(differences, spelling):
        _, ours, its = difference
        rule = ours or its
        assert isinstance(rule, Rule)
        if (rule.table, rule.priority) in learnt or (not its and _may_expire(rule, expiring)):
            result.explained += 1
        elif not ours and has_timeout(held.line_of(rule.key)):
            short_lived += 1
        elif its or not held.unreadable:
            result.differences.append(difference)
    groups = belief.groups.get(switch, {})
    for difference in differing_groups(switch, groups, held.groups):
        if _is_real_group_difference(difference, spelling) and (
            difference.new or not held.unreadable
        ):
            result.differences.append(difference)
    if short_lived:
        result.doubts.append(
            f"{held.bridge} has rules with timeouts that the belief lacks ({short_lived:,})"
        )
    if held.unreadable:
        result.doubts.append(
            f"PAZZ cannot read {held.unreadable:,} of the lines that {held.bridge} dumps,"
            " so it calls no rule missing there"
        )
    return result


def _beyond_spelling(differences: list[Differing], spelling: Spelling) -> Iterator[Differing]:
    """The differences that remain once both sides are printed by the same program."""
    if not differences:
        return
    sides = [
        [rule for rule in side if isinstance(rule, Rule)]
        for side in zip(*((ours, its) for _, ours, its in differences), strict=True)
    ]
    # A match outside the model is known by its text, so printing it may change a rule's key.
    ours, its = ({new: old for old, new in spelling.of_rules(side).items()} for side in sides)
    for switch, believed, held in differing_rules(differences[0].switch, ours, its):
        yield Differing(
            switch,
            ours[believed] if isinstance(believed, Rule) else None,
            its[held] if isinstance(held, Rule) else None,
        )


def _is_real_group_difference(difference: Differing, spelling: Spelling) -> bool:
    ours, its = (
        {} if group is None or isinstance(group, Rule) else {group.id: spelling.of_group(group)}
        for group in (difference.old, difference.new)
    )
    return any(differing_groups(difference.switch, ours, its))


def _may_expire(rule: Rule, expiring: frozenset[RuleKey]) -> bool:
    sets_timeout = any(action.text.startswith("fin_timeout") for action in rule.actions)
    return rule.key in expiring or sets_timeout
