"""Counting the paths to an exit without listing them, and listing them lazily.

A path is a sequence of (in-port, rule) that some header takes. The headers that share a path so
far are followed together, and the count from there on is remembered. Bits that no later table
looks at are forgotten first, so that paths which differ only in their past share one count.
"""

from __future__ import annotations

import sys
from collections.abc import Hashable, Iterable, Iterator
from functools import cache
from typing import NamedTuple

from pazz.controlplane.graph import ReachabilityGraph
from pazz.controlplane.header_space import HeaderSet, minus
from pazz.controlplane.loops import Edges
from pazz.controlplane.nodes import Branch, Node, View
from pazz.controlplane.predicates import priority_levels
from pazz.network.fields import HEADER_BITS
from pazz.network.model import Port, Rule

# Copies of a packet that are at the same in-port and table, after the same rules. There are
# several only when action lists branch and meet again; they then make one path, not several.
_Copies = tuple[tuple[Node, HeaderSet], ...]
_NOWHERE: frozenset[Hashable] = frozenset()


class Step(NamedTuple):
    port: Port
    rule: Rule


class _State(NamedTuple):
    copies: _Copies
    visited: frozenset[Hashable]  # Kept only for headers that can loop.


class _Match(NamedTuple):
    rule: Rule
    entering: Rule  # With the match of the headers as they entered.
    exits: bool
    following: list[_State]


class Paths:
    def __init__(
        self, graph: ReachabilityGraph, edges: Edges, circling: HeaderSet, exit_port: Port
    ) -> None:
        self._space, self._predicates = graph.space, graph.predicates
        self._exit = exit_port
        self._circling = circling if circling.satisfiable() else None
        self._bits_ahead = _bits_ahead(edges, exit_port.switch)
        self._views = {node: node.view for node in self._bits_ahead}
        self._counts: dict[_State, int] = {}
        self._hidden: dict[View, dict[int, HeaderSet]] = {}
        self._visible: dict[View, dict[Rule, HeaderSet]] = {}
        self._matching = cache(self._space.matching)  # Switches mostly share their matches.
        first = Branch((), [], {}, list(graph.starts), [], [])
        _, self._first = self._follow([([first], self._space.well_formed)], HEADER_BITS, _NOWHERE)
        sys.setrecursionlimit(max(sys.getrecursionlimit(), 1000 + 2 * len(edges)))

    def count(self) -> int:
        return sum(self._count(state, 0, 0) for state in self._first)

    def __iter__(self) -> Iterator[tuple[Step, ...]]:
        for state in self._first:
            yield from self._list(state, 0, 0, ())

    def _count(self, state: _State, value: int, mask: int) -> int:
        """Counts the paths onward from a state.

        `value` and `mask` enclose the state's headers, to narrow the search for rules.
        """
        if (total := self._counts.get(state)) is None:
            total = 0
            for _, rule, exits, following in self._matches(state, value, mask):
                total += exits
                for onward in following:
                    total += self._count(onward, value | rule.value, mask | rule.mask)
            self._counts[state] = total
        return total

    def _list(
        self, state: _State, value: int, mask: int, before: tuple[Step, ...]
    ) -> Iterator[tuple[Step, ...]]:
        if not self._count(state, value, mask):
            return
        for rule, entering, exits, following in self._matches(state, value, mask):
            path = (*before, Step(state.copies[0][0].port, rule))
            if exits:
                yield path
            for onward in following:
                yield from self._list(onward, value | entering.value, mask | entering.mask, path)

    def _matches(self, state: _State, value: int, mask: int) -> list[_Match]:
        """Each rule that the state can match, whether it exits there, and what follows."""
        copies, visited = state
        here = copies[0][0]
        bits, view = self._bits_ahead[here], self._views[here]
        known = view.known(value, mask)
        rules = view.table.contenders(*known)
        if len(rules) == 1 and not (view.rewrite or rules[0].mask & ~known.mask):  # It takes all.
            moves = [(node.after(rules[0].actions), headers) for node, headers in copies]
            return [_Match(rules[0], rules[0], *self._follow(moves, bits, visited))]
        found = []
        visible = self._visible.setdefault(view, {})
        for rule in rules:
            if not (entering := view.entering(rule)):
                continue
            if rule not in visible:
                hidden = self._hidden_in(view)[rule.priority]
                visible[rule] = minus(self._matching(entering.value, entering.mask), hidden)
            moves = [
                (node.after(rule.actions), matched)
                for node, headers in copies
                if (matched := headers & visible[rule]).satisfiable()
            ]
            if moves:
                found.append(_Match(rule, entering, *self._follow(moves, bits, visited)))
        return found

    def _follow(
        self, pending: list[tuple[list[Branch], HeaderSet]], bits: int, visited: frozenset[Hashable]
    ) -> tuple[bool, list[_State]]:
        exits = False
        places: dict[tuple[Port, View], dict[Node, HeaderSet]] = {}
        for branches, matched in pending:
            for branch in branches:
                headers = (
                    matched & self._predicates.within(branch.guard) if branch.guard else matched
                )
                if branch.guard and not headers.satisfiable():
                    continue
                exits = exits or self._exit in branch.exits
                for node in branch.nodes:
                    if node not in self._views or (visited and _lap(node) in visited):
                        continue
                    copies = places.setdefault((node.port, view := self._views[node]), {})
                    copies[node] = copies[node] | headers if node in copies else headers
                    # A miss matches no rule, so what follows it belongs to this same step.
                    if (
                        node.lookup.resumes
                        and (missed := minus(headers, self._hidden_in(view)[-1])).satisfiable()
                    ):
                        pending.append((node.after(()), missed))
        return exits, [self._state(copies, bits, visited) for copies in places.values()]

    def _state(
        self, copies: dict[Node, HeaderSet], bits: int, visited: frozenset[Hashable]
    ) -> _State:
        for node in copies:
            bits &= ~self._bits_ahead[node]
        if self._circling is not None:
            if (self._space.union(copies.values()) & self._circling).satisfiable():
                laps = (
                    node for node in copies if node.lookup.is_entry or node.lookup.context.is_edited
                )
                return _State(tuple(copies.items()), visited.union(map(_lap, laps)))
            visited = _NOWHERE
        if bits:
            copies = {at: self._space.ignoring(headers, bits) for at, headers in copies.items()}
        return _State(tuple(copies.items()), visited)

    def _hidden_in(self, view: View) -> dict[int, HeaderSet]:
        """For each priority, the headers that higher ones match. Under -1, all that match."""
        if view not in self._hidden:
            hidden = self._hidden[view] = {-1: self._space.nothing}
            for priority, _, hiding in priority_levels(self._space, view.rules()):
                hidden[priority] = hidden[-1]
                hidden[-1] |= hiding
        return self._hidden[view]


def _lap(node: Node) -> Hashable:
    """All but the TTL."""
    return node.lookup, node.rewrite.apart_from_ttl


def _bits_ahead(edges: Edges, last_switch: str) -> dict[Node, int]:
    """For each node that leads to the last switch, the header bits that matter from there on."""
    before: dict[Node, list[Node]] = {node: [] for node in edges}
    for node, following in edges.items():
        for onward in following:
            before[onward].append(node)
    ahead: dict[Node, int] = {}
    pending: list[tuple[Iterable[Node], int]]
    pending = [([node for node in edges if node.port.switch == last_switch], 0)]
    while pending:
        nodes, later_bits = pending.pop()
        for node in nodes:
            bits = (ahead.get(node, 0) | node.bits | later_bits) & HEADER_BITS
            if ahead.get(node) != bits:
                ahead[node] = bits
                pending.append((before[node], bits))
    return ahead
