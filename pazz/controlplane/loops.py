"""Forwarding loops in the reachability graph."""

from __future__ import annotations

import graphlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

from pazz.controlplane.forwarding import Lookup
from pazz.controlplane.graph import ReachabilityGraph, Survey
from pazz.controlplane.header_space import HeaderSet, minus
from pazz.controlplane.nodes import Node
from pazz.network.match_syntax import format_header

Edges = Mapping[Node, Mapping[Node, HeaderSet]]


@dataclass(frozen=True)
class Loop:
    """A round that `header`, among others, would make for ever."""

    header: str
    through: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.header} loops through {' -> '.join(self.through)}"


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
    try:
        graphlib.TopologicalSorter(edges).prepare()
        return {}
    except graphlib.CycleError:
        endless = {node: graph.arriving[node] & graph.space.well_formed for node in edges}
    shrunk = True
    while shrunk:
        shrunk = False
        for node in reversed(list(edges)):
            onward = (headers & endless[following] for following, headers in edges[node].items())
            if (remaining := graph.space.union(onward)) != endless[node]:
                endless[node], shrunk = remaining, True
    return {node: headers for node, headers in endless.items() if headers.satisfiable()}


def find_loops(
    graph: ReachabilityGraph, survey: Survey, endless: dict[Node, HeaderSet]
) -> Iterator[Loop]:
    """Enough loops that every looping header is on at least one."""
    space, edges = graph.space, survey.edges
    for node, reentering in survey.reentering.items():
        if (headers := reentering & space.well_formed).satisfiable():
            yield Loop(format_header(space.example(headers)), running_tables(node.lookup))
    for start in graph.starts:
        unexplained = endless.get(start, space.nothing)
        while unexplained.satisfiable():
            walk, headers = [start], unexplained
            while walk[-1] not in walk[:-1]:
                for following, sent in edges[walk[-1]].items():
                    onward = headers & sent & endless.get(following, space.nothing)
                    if onward.satisfiable():
                        walk.append(following)
                        headers = onward
                        break
            cycle = walk[walk.index(walk[-1]) :]
            through = tuple(str(node.port) for node in cycle if node.lookup.is_entry)
            through = through or tuple(running_tables(node.lookup)[-1] for node in cycle)
            yield Loop(format_header(space.example(headers)), through)
            on_cycle = space.everything
            for node, following in pairwise(cycle):
                on_cycle &= edges[node][following]
            unexplained = minus(unexplained, on_cycle)
