"""Forwarding loops in the reachability graph."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import NamedTuple

from pazz.controlplane.graph import ReachabilityGraph, Survey
from pazz.controlplane.header_space import HeaderSet, HeaderSpace, minus
from pazz.controlplane.nodes import Node
from pazz.controlplane.prefixes import destination_prefixes
from pazz.controlplane.steps import Lookup
from pazz.network.match_syntax import format_header

MAX_ROUNDS = 1000

Edges = Mapping[Node, Mapping[Node, HeaderSet]]


@dataclass(frozen=True)
class Loop:
    """A round that `header`, among others, would make for ever."""

    header: str
    through: tuple[str, ...]
    destinations: tuple[str, ...] = ()  # The IP prefixes of all those headers.

    def __str__(self) -> str:
        others = f"; destinations: {', '.join(self.destinations)}" if self.destinations else ""
        return f"{self.header} loops through {' -> '.join(self.through)}{others}"

    @classmethod
    def of(cls, space: HeaderSpace, way: Round, headers: HeaderSet) -> Loop:
        example = format_header(space.example(headers))
        return cls(example, way.through, destination_prefixes(space, headers))


class Round(NamedTuple):
    """From a node back to it; or one node, whose rule enters a running table again."""

    nodes: tuple[Node, ...]

    @property
    def through(self) -> tuple[str, ...]:
        if len(self.nodes) == 1:
            return running_tables(self.nodes[0].lookup)
        ports = tuple(str(node.port) for node in self.nodes if node.lookup.is_entry)
        return ports or tuple(running_tables(node.lookup)[-1] for node in self.nodes)

    def taken_by(self, survey: Survey, headers: HeaderSet) -> HeaderSet:
        nothing = minus(headers, headers)
        if len(self.nodes) == 1:
            return headers & survey.reentering.get(self.nodes[0], nothing)
        for node, following in pairwise(self.nodes):
            headers &= survey.edges.get(node, {}).get(following, nothing)
        return headers


@dataclass(frozen=True)
class Unjudged:
    """`header`, among others, gets to something that the model cannot follow."""

    header: str
    switch: str
    cause: str

    def __str__(self) -> str:
        return f"{self.header} meets {self.cause} at {self.switch}"


def running_tables(lookup: Lookup) -> tuple[str, ...]:
    tables = [*(max(table, ~table) for table, _ in lookup.callers), lookup.table]
    return tuple(f"{lookup.port.switch} table {table}" for table in tables)


def circling_headers(graph: ReachabilityGraph, edges: Edges) -> dict[Node, HeaderSet]:
    """For each node, the headers that can go on from it without end."""
    endless = {
        node: graph.arriving[node] & graph.space.well_formed for node in _before_cycles(edges)
    }
    shrunk = True
    while shrunk:
        shrunk = False
        for node in reversed(list(endless)):
            onward = (sent & endless[to] for to, sent in edges[node].items() if to in endless)
            if (remaining := graph.space.union(onward)) != endless[node]:
                endless[node], shrunk = remaining, True
    return {node: headers for node, headers in endless.items() if headers.satisfiable()}


def _before_cycles(edges: Edges) -> list[Node]:
    """The nodes on a cycle, or on the way to one, whatever the headers."""
    ways_on = {node: len(following) for node, following in edges.items()}
    before: dict[Node, list[Node]] = {node: [] for node in edges}
    for node, following in edges.items():
        for onward in following:
            before[onward].append(node)
    ends = [node for node, count in ways_on.items() if not count]
    for end in ends:
        for node in before[end]:
            ways_on[node] -= 1
            if not ways_on[node]:
                ends.append(node)
    return [node for node, count in ways_on.items() if count]


def find_rounds(
    graph: ReachabilityGraph, survey: Survey, headers: HeaderSet
) -> Iterator[tuple[Round, HeaderSet]]:
    """Enough rounds that each of `headers` that loops is on one, and those that are on it."""
    space, edges = graph.space, survey.edges
    if not (headers := headers & space.well_formed).satisfiable():
        return
    endless = circling_headers(graph, edges)
    for node, reentering in survey.reentering.items():
        if (looping := reentering & headers).satisfiable():
            yield Round((node,)), looping
    for start in graph.starts:
        while (onward := endless.get(start, space.nothing) & headers).satisfiable():
            walk = [start]
            while walk[-1] not in walk[:-1]:
                for following, sent in edges[walk[-1]].items():
                    if (
                        some := onward & sent & endless.get(following, space.nothing)
                    ).satisfiable():
                        walk.append(following)
                        onward = some
                        break
            way = Round(tuple(walk[walk.index(walk[-1]) :]))
            yield way, (looping := way.taken_by(survey, headers))
            headers = minus(headers, looping)


def find_loops(graph: ReachabilityGraph, survey: Survey) -> tuple[Loop, ...]:
    """Each once, however many sources lead into it."""
    found: dict[frozenset[str], tuple[Round, HeaderSet]] = {}
    for way, headers in islice(find_rounds(graph, survey, graph.space.everything), MAX_ROUNDS):
        first, earlier = found.get(key := frozenset(way.through), (way, headers))
        found[key] = first, earlier | headers
    return tuple(Loop.of(graph.space, *loop) for loop in found.values())
