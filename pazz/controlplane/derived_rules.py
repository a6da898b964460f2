"""Plain rules that stand for conjunctive matches and for what `learn` can add."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain
from operator import itemgetter

from pazz.network.action_syntax import learnt_place
from pazz.network.fields import CONJ_ID, Match
from pazz.network.match_syntax import split_setting
from pazz.network.model import Actions, Rule, Verb, flattened

_MAX_COMBINATIONS = 50_000  # Of one conjunction. Beyond, its rule may win or not.
_DERIVING = (Verb.CONJUNCTION, Verb.LEARN)

# By table and number, and then by priority: the matches of each clause.
Conjunctions = dict[tuple[int, int], dict[int, list[list[Match]]]]


@lru_cache(1 << 10)
def is_deriving(actions: Actions) -> bool:
    return any(action.verb in _DERIVING for action in flattened(actions))


def action_lists(rules: Iterable[Rule]) -> Iterable[Actions]:
    """Rules mostly share theirs, and telling them by identity saves hashing each."""
    lists = list(map(itemgetter(4), rules))
    return dict(zip(map(id, lists), lists, strict=True)).values()


def learnt_places(rules: Iterable[Rule]) -> set[tuple[int, int]]:
    """The table and priority of each rule that these rules can learn.

    They are read from the text, so that a `learn` outside the model counts too.
    """
    actions = (action for some in action_lists(rules) for action in flattened(some))
    settings = (split_setting(action.text) for action in actions)
    return {learnt_place(argument) for name, argument in settings if name == "learn"}


def conjunctions(rules: Iterable[Rule]) -> Conjunctions:
    found: Conjunctions = {}
    for rule in rules:
        for action in rule.actions:
            if action.verb is Verb.CONJUNCTION:
                number, count = action.operand
                by_priority = found.setdefault((rule.table, action.target), {})
                parts = by_priority.setdefault(rule.priority, [])
                parts += ([] for _ in range(count - len(parts)))
                parts[number - 1].append(rule.match)
    return found


def may_hold(clauses: Conjunctions, table: int, known: Match) -> bool:
    """Whether a packet of this match may meet every clause of one of the table's conjunctions."""
    of_table = (
        its_clauses.values() for (number, _), its_clauses in clauses.items() if number == table
    )
    return any(all(any(map(known.overlaps, p)) for p in parts) for parts in chain(*of_table))


def derived_rules(rules: Sequence[Rule]) -> list[Rule]:
    """The rules that a lookup can give. One that looks at an open field may win, or not."""
    clauses, found = conjunctions(rules), dict[Rule, None]()
    whole, hiding = [], dict[tuple[int, Match], int]()
    for rule in rules:
        learning = (action for action in flattened(rule.actions) if action.verb is Verb.LEARN)
        found |= dict.fromkeys(action.operand[0] for action in learning)
        if any(action.verb is Verb.CONJUNCTION for action in rule.actions):
            place = rule.table, rule.match
            hiding[place] = max(hiding.get(place, 0), rule.priority)
        else:
            whole.append(rule)
    for rule in whole:
        is_hidden = hiding.get((rule.table, rule.match), 0) > rule.priority
        if is_hidden and not _loses_anyway(rule, clauses, whole):
            # Once a conjunction holds, Open vSwitch overlooks a rule with a clause's very match.
            found[rule._replace(mask=rule.mask | CONJ_ID.mask)] = None
        elif not CONJ_ID.of(rule.value):
            found[rule._replace(mask=rule.mask & ~CONJ_ID.mask)] = None
        for priority, parts in clauses.get((rule.table, CONJ_ID.of(rule.value)), {}).items():
            found |= dict.fromkeys(_combinations(rule, priority, parts, whole))
    return list(found)


def _loses_anyway(rule: Rule, clauses: Conjunctions, whole: list[Rule]) -> bool:
    """Whether each conjunction of its table has a higher rule for all of this one's packets."""
    higher = {
        CONJ_ID.of(other.value)
        for other in whole
        if other.table == rule.table
        and other.priority > rule.priority
        and other.mask & ~rule.mask == CONJ_ID.mask
        and other.match.overlaps(rule.match)
    }
    return all(number in higher for table, number in clauses if table == rule.table)


def _combinations(
    rule: Rule, priority: int, parts: list[list[Match]], whole: list[Rule]
) -> Iterator[Rule]:
    """The rules that stand for a conjunction, one for each choice of its clauses.

    A conjunction ranks by its clauses' priority, but the tag needs that of its own rule.
    """
    if not rule.mask & CONJ_ID.mask:
        return
    if math.prod(map(len, parts)) > _MAX_COMBINATIONS:
        yield rule
        return
    is_outranked = priority < rule.priority and any(
        other.table == rule.table
        and priority <= other.priority <= rule.priority
        and not other.mask & CONJ_ID.mask
        for other in whole
    )
    matches = [rule.match if is_outranked else rule.match.without(CONJ_ID.mask)]
    for part in parts:
        matches = [
            match.both(other) for match in matches for other in part if match.overlaps(other)
        ]
    yield from (rule._replace(value=value, mask=mask) for value, mask in matches)
