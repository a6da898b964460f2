"""The loops that begin and end as rules change.

Only the headers that a change has moved are followed, and from the table that changed. Nearly
always they end without meeting themselves. If not, or if some were looping, they are followed
from the sources too.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from pazz.controlplane.graph import Branching, ReachabilityGraph, Survey
from pazz.controlplane.header_space import HeaderSet, minus
from pazz.controlplane.loops import MAX_ROUNDS, Round, find_rounds
from pazz.controlplane.nodes import Node, View
from pazz.controlplane.predicates import PredicateCache
from pazz.network.fields import IN_PORT, Match
from pazz.network.model import Actions
from pazz.network.table import FlowTable

_MAX_PENDING = 256  # Beyond, following every header is quicker.


@dataclass(eq=False)
class Standing:
    """Each header that loops is in one of these."""

    way: Round
    headers: HeaderSet


class News(NamedTuple):
    begun: list[Standing]
    ended: list[tuple[Standing, HeaderSet]]  # With the headers that have left it.


class _Move(NamedTuple):
    table: FlowTable
    match: Match  # As they entered, it holds them all.
    headers: HeaderSet


class _Visitors:
    """At least the nodes at which packets meet one table."""

    def __init__(self, table: FlowTable) -> None:
        self.nodes: set[Node] = set()
        self._table, self._known_for = table, (0, 0)
        self._views: set[View] = set()
        self._onward: dict[Actions, set[Node] | None] = {}

    def views(self) -> set[View]:
        if (state := (len(self.nodes), self._table.bits)) != self._known_for:
            self._known_for, self._views, self._onward = state, {n.view for n in self.nodes}, {}
        return self._views

    def onward(self, actions: Actions) -> set[Node] | None:
        """Where these actions may lead from any of them. None if into a running table."""
        if actions not in self._onward:
            branches = [branch for node in self.nodes for branch in node.after(actions)]
            following = {node for branch in branches for node in branch.nodes}
            self._onward[actions] = None if any(b.reentered for b in branches) else following
        return self._onward[actions]


class LoopTracker:
    def __init__(self, predicates: PredicateCache, starts: Sequence[Node]) -> None:
        self.standing: list[Standing] = []
        self._space = predicates.space
        self._looping = self._space.nothing
        self.start_afresh(predicates, starts)

    def start_afresh(self, predicates: PredicateCache, starts: Sequence[Node]) -> None:
        """Looks at every header again, after a change that may have moved any of them."""
        self._predicates, self._starts = predicates, starts
        self._pending: list[_Move] | None = None
        self._visitors: dict[FlowTable, _Visitors] = {}
        self._visited: set[Node] = set()

    def note(self, table: FlowTable, match: Match, moved: HeaderSet | None) -> None:
        """Notes a change of a table within a match, and the headers that it has moved.

        `moved` is None if the table sees headers otherwise than they entered.
        """
        if self._pending is None or table not in self._visitors:
            return
        if moved is None:
            nodes = self._visitors[table].nodes
            matches = {
                n.rewrite.before(*match.without(n.lookup.open_bits | IN_PORT.mask)) for n in nodes
            }
            moved = self._space.union(self._space.matching(*match) for match in matches if match)
            match = Match()
        self._pending.append(_Move(table, match, moved))
        if len(self._pending) > _MAX_PENDING:
            self._pending = None

    def news(self) -> News:
        """The loops that have begun and ended since this was last asked."""
        pending, self._pending = self._pending, []
        if pending is None:
            return self._follow_from_sources(self._space.everything, Match())
        if not any(map(self._bears_on_a_loop, pending)):
            return News([], [])
        moved = self._space.union(move.headers for move in pending)
        return self._follow_from_sources(moved, Match() if len(pending) > 1 else pending[0].match)

    def _bears_on_a_loop(self, move: _Move) -> bool:
        if (move.headers & self._looping).satisfiable():
            return True
        starts, visitors = [], self._visitors[move.table]
        for view in visitors.views():
            for actions, headers in self._predicates.split(view, move.headers, True, move.match):
                if (onward := visitors.onward(actions)) is None:
                    return True
                starts += [(node, headers) for node in onward]
        return bool(starts) and self._lead_into_a_loop(starts, move.match)

    def _lead_into_a_loop(self, starts: list[tuple[Node, HeaderSet]], match: Match) -> bool:
        """Whether some header gets from these starts into a loop.

        Depth first. Sets only shrink on the way, so one that is back at a node goes round.
        """
        branching, cleared = Branching(self._predicates, match), dict[Node, HeaderSet]()
        way: dict[Node | None, Iterator[tuple[Node, HeaderSet]]] = {None: iter(starts)}
        while way:
            for node, headers in next(reversed(way.values())):
                if node in way:
                    return True
                if (known := cleared.get(node)) is None:
                    cleared[node] = headers
                elif known == headers or not (headers := minus(headers, known)).satisfiable():
                    continue
                else:
                    cleared[node] = known | headers
                onward = []
                for branch, sent in branching.at(node, headers):
                    if branch.reentered:
                        return True
                    for following in branch.nodes:
                        onward.append((following, sent))
                if onward:
                    way[node] = iter(onward)
                    break
            else:
                way.popitem()
        self._note_visits(cleared.keys())
        return False

    def _note_visits(self, nodes: Set[Node]) -> None:
        for node in nodes - self._visited:
            table = node.lookup.rules
            self._visitors.setdefault(table, _Visitors(table)).nodes.add(node)
            self._visited.add(node)

    def _follow_from_sources(self, moved: HeaderSet, match: Match) -> News:
        graph = ReachabilityGraph(self._predicates, self._starts, region=(moved, match))
        survey, news, unexplained = Survey(graph), News([], []), moved
        self._note_visits(graph.arriving.keys())
        for loop in self.standing:
            if (within := loop.headers & moved).satisfiable():
                way = Round(tuple(map(self._starts[0].twin, loop.way.nodes)))
                unexplained = minus(unexplained, staying := way.taken_by(survey, within))
                if staying != within:
                    news.ended.append((loop, gone := minus(within, staying)))
                    loop.headers = minus(loop.headers, gone)
        for way, headers in islice(find_rounds(graph, survey, unexplained), MAX_ROUNDS):
            if (headers := headers & unexplained).satisfiable():
                news.begun.append(Standing(way, headers))
                unexplained = minus(unexplained, headers)
        if news.begun or news.ended:
            self.standing = [
                standing for standing in self.standing if standing.headers.satisfiable()
            ] + news.begun
            self._looping = self._space.union(standing.headers for standing in self.standing)
        return news
