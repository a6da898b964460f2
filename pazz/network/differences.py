"""The rules and groups in which two networks differ. Cookies and spellings do not count."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

from pazz.network.fields import FRAME_BITS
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
        yield from differing_groups(switch, old.groups.get(switch, {}), new.groups.get(switch, {}))
        yield from differing_rules(switch, old.rules.get(switch, ()), new.rules.get(switch, ()))


def differing_groups(
    switch: str, old: Mapping[int, Group], new: Mapping[int, Group]
) -> Iterator[Differing]:
    for number in dict.fromkeys((*old, *new)):
        if _group_meaning(old.get(number)) != _group_meaning(new.get(number)):
            yield Differing(switch, old.get(number), new.get(number))


def differing_rules(switch: str, old: Iterable[Rule], new: Iterable[Rule]) -> Iterator[Differing]:
    unpaired = {rule.key: rule for rule in new}
    for before in old:
        after = unpaired.pop(before.key, None)
        if not after or not (
            before.actions == after.actions or meaning(before.actions) == meaning(after.actions)
        ):
            yield Differing(switch, before, after)
    yield from (Differing(switch, None, after) for after in unpaired.values())


def patched(network: Network, differences: Iterable[Differing]) -> Network:
    """The network with the new side of each difference in place of the old."""
    rules = {switch: {rule.key: rule for rule in some} for switch, some in network.rules.items()}
    groups = {switch: dict(network.groups.get(switch, {})) for switch in network.rules}
    for switch, old, new in differences:
        if isinstance(old, Rule):
            del rules[switch][old.key]
        elif old:
            del groups[switch][old.id]
        if isinstance(new, Rule):
            rules[switch][new.key] = new
        elif new:
            groups[switch][new.id] = new
    by_switch = {switch: tuple(some.values()) for switch, some in rules.items()}
    return Network(network.topology, by_switch, groups)


@lru_cache(1 << 16)
def meaning(actions: Actions) -> Actions:
    """The actions without the way in which they were written."""
    meant: list[Action] = []
    for action in map(_action_meaning, actions):
        # OpenFlow 1.0 writes a wide field by two actions.
        if meant and meant[-1].verb is action.verb is Verb.EDIT:
            (first, first_needs), (second, needs) = meant[-1].operand, action.operand
            if not (first_needs or needs) and not (first.written | second.written) & FRAME_BITS:
                meant[-1] = Action(Verb.EDIT, 0, (first.then(second), ()))
                continue
        meant.append(action)
    return tuple(meant)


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
