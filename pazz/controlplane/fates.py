"""Dividing a set of headers by what becomes of them, in a form that two networks can share."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from pazz.controlplane.forwarding import Forwarding
from pazz.controlplane.header_space import HeaderSet, HeaderSpace, minus
from pazz.controlplane.nodes import Node, Nodes, guarded_cases
from pazz.controlplane.predicates import PredicateCache
from pazz.controlplane.steps import (
    Cases,
    Edited,
    Lookup,
    OneOf,
    Output,
    PacketIn,
    Steps,
    Tracking,
)
from pazz.network.fields import CONJ_ID, FRAME_BITS, HEADER_BITS, NW_TTL, Match
from pazz.network.model import Actions, Port, Rule
from pazz.network.rewrite import Rewrite


class Leaving(NamedTuple):
    """A copy leaves by an edge port, or for the controller."""

    port: Port
    rewrite: Rewrite


class Crossing(NamedTuple):
    """A copy takes a link, and is not dropped behind it."""

    port: Port
    fate: Fate


class Either(NamedTuple):
    """A group, a tie or some state decides among these."""

    fates: frozenset[Fate]


Fate = frozenset[Leaving | Crossing | Either]  # All of these happen.
Division = dict[Fate, HeaderSet]

DROPPED: Fate = frozenset()
# The set of the headers in which two fields are equal doubles in size with each bit. So a copy of
# one wide field is taken to differ from a copy of another.
_MAX_PAIRS = 8


class Fates:
    """Follows header sets through one network. They must hold no header that loops or leaves the
    model."""

    def __init__(
        self, forwarding: Forwarding, predicates: PredicateCache, known: dict[Fate, Fate]
    ) -> None:
        """Equal fates are one object in `known`, since comparing two deep ones is slow."""
        self._forwarding, self._predicates, self._known = forwarding, predicates, known
        self._nodes = Nodes()
        self._divisions: dict[tuple[Node, HeaderSet], Division] = {}
        # The headers so far whose way a choice or a connection has had a part in.
        self.uncertain = predicates.space.nothing

    def of(self, source: Port, headers: HeaderSet) -> Division:
        return self._at(self._nodes.at(self._forwarding.entry(source)), headers)

    def _at(self, node: Node, headers: HeaderSet) -> Division:
        if (node, headers) not in self._divisions:
            division: Division = {}
            for rivals, matched in _disjoint(self._predicates.space, self._split(node, headers)):
                alternatives = [node.lookup.steps(actions) for actions in rivals]
                self._add(division, self._either(alternatives, node.rewrite, matched).items())
            self._divisions[node, headers] = division
        return self._divisions[node, headers]

    def _split(self, node: Node, headers: HeaderSet) -> list[tuple[Actions, HeaderSet]]:
        """A switch may overlook a rule, but only for the headers that a conjunction holds for."""
        view, split = node.view, self._predicates.split
        if not view.open_bits & CONJ_ID.mask:
            return split(view, headers, True, Match())
        holding = headers & self._conjunction_may_hold(node)
        without = view._replace(open_bits=view.open_bits & ~CONJ_ID.mask)
        return [
            *split(view, holding, True, Match()),
            *split(without, minus(headers, holding), True, Match()),
        ]

    def _conjunction_may_hold(self, node: Node) -> HeaderSet:
        space, view, holding = self._predicates.space, node.view, self._predicates.space.nothing
        known = view.known(0, 0)
        conjunctions = self._forwarding.conjunctions.get(node.port.switch, {})
        for (table, _), by_priority in conjunctions.items():
            for clauses in by_priority.values() if table == node.lookup.table else ():
                headers = space.everything
                for matches in clauses:
                    rules = (
                        Rule(table, 0, *match, ()) for match in filter(known.overlaps, matches)
                    )
                    entering = filter(None, map(view.entering, rules))
                    headers &= space.union(space.matching(*rule.match) for rule in entering)
                holding |= headers
        return holding

    def _all(self, steps: Steps, rewrite: Rewrite, headers: HeaderSet) -> Division:
        division = {DROPPED: headers}
        for step in steps:
            earlier, division = division, {}
            for fate, some in earlier.items():
                later = self._step(step, rewrite, some)
                self._add(division, ((fate | more, part) for more, part in later.items()))
        return division

    def _step(self, step: object, rewrite: Rewrite, headers: HeaderSet) -> Division:
        division: Division = {}
        if isinstance(step, Lookup):
            return self._at(self._nodes.at(step, rewrite), headers)
        if isinstance(step, Edited):
            return self._all(step.steps, rewrite.then(step.rewrite), headers)
        if isinstance(step, OneOf):
            return self._either(step.alternatives, rewrite, headers)
        if isinstance(step, Tracking):
            self.uncertain |= headers
            return self._all(step.in_any_state, rewrite, headers)
        if isinstance(step, Cases):
            for guard, chosen in guarded_cases(step, rewrite):
                if (some := headers & self._predicates.within(guard)).satisfiable():
                    self._add(division, self._all(chosen, rewrite, some).items())
                    headers = minus(headers, some)
            self._add(division, [(DROPPED, headers)])
        elif isinstance(step, Output) and step.onward:
            onward = self._at(self._nodes.at(step.onward, rewrite.only(FRAME_BITS)), headers)
            for fate, some in onward.items():
                crossing = frozenset([Crossing(step.port, fate)]) if fate else DROPPED
                self._add(division, [(crossing, some)])
        else:
            assert isinstance(step, Output | PacketIn), step
            leaving = Leaving(step.port, rewrite.only(HEADER_BITS))
            self._add(division, [(frozenset([leaving]), headers)])
        return division

    def _either(
        self, alternatives: Sequence[Steps], rewrite: Rewrite, headers: HeaderSet
    ) -> Division:
        if len(alternatives) == 1:
            return self._all(alternatives[0], rewrite, headers)
        self.uncertain |= headers
        choices = {frozenset[Fate](): headers}
        for steps in alternatives:
            earlier, choices = choices, {}
            for fates, some in earlier.items():
                for fate, part in self._all(steps, rewrite, some).items():
                    more = fates | _alternatives_of(fate)
                    choices[more] = choices[more] | part if more in choices else part
        division: Division = {}
        for fates, some in choices.items():
            fate = next(iter(fates)) if len(fates) == 1 else frozenset([Either(fates)])
            self._add(division, [(fate, some)])
        return division

    def _add(self, division: Division, parts: Iterable[tuple[Fate, HeaderSet]]) -> None:
        for fate, headers in parts:
            if headers.satisfiable():
                fate = self._known.setdefault(fate, fate)
                division[fate] = division[fate] | headers if fate in division else headers


def _alternatives_of(fate: Fate) -> frozenset[Fate]:
    """A choice among choices is one choice."""
    if len(fate) == 1 and isinstance(only := next(iter(fate)), Either):
        return only.fates
    return frozenset([fate])


def _disjoint(
    space: HeaderSpace, split: list[tuple[Actions, HeaderSet]]
) -> list[tuple[tuple[Actions, ...], HeaderSet]]:
    """Sets that do not overlap, each with all the actions that its headers may meet."""
    parts: list[tuple[tuple[Actions, ...], HeaderSet]] = []
    seen = space.nothing
    for actions, headers in split:
        if (headers & seen).satisfiable():
            shared = [((*rivals, actions), some & headers) for rivals, some in parts]
            apart = [(rivals, minus(some, headers)) for rivals, some in parts]
            parts = [part for part in (*shared, *apart) if part[1].satisfiable()]
        if (new := minus(headers, seen)).satisfiable():
            parts.append(((actions,), new))
        seen |= headers
    return parts


class Agreement:
    """Finds the headers for which two fates come to the same, as when a rule writes a value that
    the packet has already."""

    def __init__(self, space: HeaderSpace) -> None:
        self._space = space
        self._known: dict[tuple[Fate, Fate], HeaderSet] = {}

    def of(self, first: Fate, second: Fate) -> HeaderSet:
        if first is second:
            return self._space.everything
        if (first, second) not in self._known:
            firsts, seconds = _alternatives_of(first), _alternatives_of(second)
            if len(firsts) == len(seconds) == 1:
                table = [[self._of_parts(one, other) for other in second] for one in first]
                self._known[first, second] = self._paired(table, len(second))
            else:
                table = [[self.of(one, other) for other in seconds] for one in firsts]
                self._known[first, second] = self._paired(table, len(seconds))
        return self._known[first, second]

    def _paired(self, table: list[list[HeaderSet]], columns: int) -> HeaderSet:
        """The headers for which each row agrees with some column, and each column with some row."""
        headers = self._space.everything
        for line in (*table, *([row[column] for row in table] for column in range(columns))):
            headers &= self._space.union(line)
        return headers

    def _of_parts(
        self, one: Leaving | Crossing | Either, other: Leaving | Crossing | Either
    ) -> HeaderSet:
        if isinstance(one, Either) or isinstance(other, Either):
            return self.of(frozenset([one]), frozenset([other]))
        if one.port == other.port:
            if isinstance(one, Crossing) and isinstance(other, Crossing):
                return self.of(one.fate, other.fate)
            if isinstance(one, Leaving) and isinstance(other, Leaving):
                return self._of_rewrites(one.rewrite, other.rewrite)
        return self._space.nothing

    def _of_rewrites(self, first: Rewrite, second: Rewrite) -> HeaderSet:
        headers = self._space.everything
        if first == second:
            return headers
        if first.only(NW_TTL.mask) != second.only(NW_TTL.mask):
            values = (NW_TTL.equal(ttl) for ttl in range(256))
            headers = self._space.union(self._giving(match, first, second) for match in values)
        unlike = first.constant ^ second.constant
        for offset in {offset for offset, _ in (*first.copies, *second.copies)}:
            unlike |= dict(first.copies).get(offset, 0) ^ dict(second.copies).get(offset, 0)
        unlike &= ~NW_TTL.mask
        if (unlike & first.carry(HEADER_BITS) & second.carry(HEADER_BITS)).bit_count() > _MAX_PAIRS:
            return self._space.nothing
        for bit in (1 << place for place in range(unlike.bit_length()) if unlike >> place & 1):
            both_set, both_clear = (
                self._giving(Match(value, bit), first, second) for value in (bit, 0)
            )
            headers &= both_set | both_clear
        return headers

    def _giving(self, match: Match, first: Rewrite, second: Rewrite) -> HeaderSet:
        """The headers that both rewrites take into a match."""
        one, other = first.before(*match), second.before(*match)
        if one is None or other is None or not one.overlaps(other):
            return self._space.nothing
        return self._space.matching(*one.both(other))
