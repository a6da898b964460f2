"""The user's own rules behind the derived ones that the model's tables hold."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from pazz.controlplane.forwarding import Forwarding
from pazz.network.fields import CONJ_ID
from pazz.network.model import Rule, Verb

Place = tuple[str, Rule]  # A rule, with its switch.


def only_drops(rule: Rule) -> bool:
    return all(action.verb is Verb.OPAQUE_MATCH for action in rule.actions)


def conjunction_ids(rule: Rule) -> list[int]:
    """The conjunctions of which the rule is a clause."""
    return [action.target for action in rule.actions if action.verb is Verb.CONJUNCTION]


class OwnRules:
    """Maps between the two, for the rules as they are when it is first asked about a switch."""

    def __init__(self, forwarding: Forwarding) -> None:
        self._forwarding = forwarding
        self._indexes: dict[str, _Index] = {}

    def behind(self, switch: str, derived: Rule) -> Sequence[Rule]:
        """The user's rules that a packet has met if it has met this one."""
        return index.behind(derived) if (index := self._index(switch)) else (derived,)

    def derived_from(self, switch: str, own: Rule) -> Iterator[Rule]:
        return index.derived_from(own) if (index := self._index(switch)) else iter((own,))

    def _index(self, switch: str) -> _Index | None:
        tables = self._forwarding.tables(switch)
        if switch in self._forwarding.conjunctions and switch not in self._indexes:
            derived = [rule for table in tables.values() for rule in table]
            self._indexes[switch] = _Index(self._forwarding.rules(switch), derived)
        return self._indexes.get(switch)


class _Index:
    """The rules of a switch that has conjunctions or `learn`."""

    def __init__(self, own: Sequence[Rule], derived: Sequence[Rule]) -> None:
        self._own: dict[Rule, list[Rule]] = {}  # By all but their match, like the next.
        self._derived: dict[Rule, list[Rule]] = {}
        self._clauses: dict[tuple[int, int], list[Rule]] = {}  # By table and conjunction, too.
        self._conjunctive: dict[tuple[int, int], list[Rule]] = {}
        self._known: dict[Rule, list[Rule]] = {}
        for rule in derived:
            self._derived.setdefault(_without_match(rule), []).append(rule)
        for rule in own:
            self._own.setdefault(_without_match(rule), []).append(rule)
            self._conjunctive.setdefault((rule.table, CONJ_ID.of(rule.value)), []).append(rule)
            for number in conjunction_ids(rule):
                self._clauses.setdefault((rule.table, number), []).append(rule)

    def behind(self, derived: Rule) -> list[Rule]:
        if derived not in self._known:
            alike = self._own.get(_without_match(derived), ())
            whole = [rule for rule in alike if _holds(rule, derived)]
            # A wider rule of the same priority and cookie ties with the one that is its source.
            whole = [rule for rule in whole if _holds(derived, rule)] or whole
            self._known[derived] = whole + [
                clause
                for rule in whole
                for clause in self._clauses.get((rule.table, CONJ_ID.of(rule.value)), ())
                if _holds(clause, derived)
            ]
        return self._known[derived]

    def derived_from(self, own: Rule) -> Iterator[Rule]:
        conjunctions = [(own.table, number) for number in conjunction_ids(own)]
        sources = [rule for key in conjunctions for rule in self._conjunctive.get(key, ())]
        for source in sources if conjunctions else [own]:
            alike = self._derived.get(_without_match(source), ())
            yield from (rule for rule in alike if _holds(own, rule) and own in self.behind(rule))


def _without_match(rule: Rule) -> Rule:
    return rule._replace(value=0, mask=0)


def _holds(outer: Rule, inner: Rule) -> bool:
    """Whether all of the inner rule's packets are in the outer one's match."""
    match = outer.match.without(CONJ_ID.mask)
    return not match.mask & ~inner.mask and match.covers(inner.value)
