"""The rules and groups in which two networks differ. Cookies and spellings do not count."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

from pazz.network.model import Action, Actions, Group, Network, Rule, Verb, flattened

# The model does not hold all that these say, so their text tells them apart.
_TOLD_BY_TEXT = (
    Verb.CONTROLLER, Verb.CONNTRACK, Verb.LEARN, Verb.OPEN, Verb.NOTHING, Verb.UNMODELLED,
    Verb.OPAQUE_MATCH,
)  # fmt: skip


class Differing(NamedTuple):
    """A rule or a group as two networks have it. It is None in the one that lacks it."""

    switch: str
    old: Rule | Group | None
    new: Rule | Group | None


def differing(old: Network, new: Network) -> Iterator[Differing]:
    for switch in dict.fromkeys((*old.topology.dpids, *new.topology.dpids)):
        old_groups, new_groups = old.groups.get(switch, {}), new.groups.get(switch, {})
        for number in dict.fromkeys((*old_groups, *new_groups)):
            pair = old_groups.get(number), new_groups.get(number)
            if _group_meaning(pair[0]) != _group_meaning(pair[1]):
                yield Differing(switch, *pair)
        old_rules, new_rules = (
            {rule.key: rule for rule in network.rules.get(switch, ())} for network in (old, new)
        )
        for key in dict.fromkeys((*old_rules, *new_rules)):
            before, after = old_rules.get(key), new_rules.get(key)
            if not (before and after and meaning(before.actions) == meaning(after.actions)):
                yield Differing(switch, before, after)


@lru_cache(1 << 16)
def meaning(actions: Actions) -> Actions:
    """The actions without the way in which they were written."""
    return tuple(map(_action_meaning, actions))


def users_of(group: int, rules: Iterable[Rule], groups: Mapping[int, Group]) -> list[Rule]:
    """The rules that may take a group, directly or through other groups."""
    leading = [group]
    for number in leading:
        leading += (
            other.id
            for other in groups.values()
            if other.id not in leading
            and any(
                number == bucket.watch_group or number in _groups_in(bucket.actions)
                for bucket in other.buckets
            )
        )
    return [rule for rule in rules if not _groups_in(rule.actions).isdisjoint(leading)]


@lru_cache(1 << 16)
def _groups_in(actions: Actions) -> frozenset[int]:
    return frozenset(action.target for action in flattened(actions) if action.verb is Verb.GROUP)


def _action_meaning(action: Action) -> Action:
    if action.verb in (Verb.CLONE, Verb.WRITE_ACTIONS):
        return Action(action.verb, 0, meaning(action.operand))
    is_queued = action.text.startswith("enqueue")
    return action if action.verb in _TOLD_BY_TEXT or is_queued else action._replace(text="")


def _group_meaning(group: Group | None) -> Group | None:
    if not group:
        return None
    buckets = (bucket._replace(actions=meaning(bucket.actions)) for bucket in group.buckets)
    return group._replace(buckets=tuple(buckets))
