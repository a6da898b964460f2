"""Forwarding loops in the reachability graph."""

from __future__ import annotations

import graphlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

from pazz.controlplane.forwarding import Lookup
from pazz.controlplane.graph import ReachabilityGraph
from pazz.controlplane.header_space import HeaderSet, minus
from pazz.network.match_syntax import format_header

Edges = Mapping[Lookup, Mapping[Lookup, HeaderSet]]


@dataclass(frozen=True)
class Loop:
    """A round that `header`, among others, would make for ever."""

    header: str
    through: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.header} loops through {' -> '.join(self.through)}"


def running_tables(lookup: Lookup) -> tuple[str, ...]:
    tables = [*(table for table, _ in lookup.callers), lookup.table]
    return tuple(f"{lookup.port.switch} table {table}" for table in tables)


def circling_headers(graph: ReachabilityGraph, edges: Edges) -> dict[Lookup, HeaderSet]:
    """For each lookup, the headers that can go on from it without end."""
    try:
        graphlib.TopologicalSorter(edges).prepare()
        return {}
    except graphlib.CycleError:
        endless = {lookup: graph.arriving[lookup] & graph.space.well_formed for lookup in edges}
    shrunk = True
    while shrunk:
        shrunk = False
        for lookup in reversed(list(edges)):
            onward = (headers & endless[following] for following, headers in edges[lookup].items())
            if (remaining := graph.space.union(onward)) != endless[lookup]:
                endless[lookup], shrunk = remaining, True
    return {lookup: headers for lookup, headers in endless.items() if headers.satisfiable()}


def find_loops(
    graph: ReachabilityGraph, edges: Edges, endless: dict[Lookup, HeaderSet]
) -> Iterator[Loop]:
    """Enough loops that every looping header is on at least one."""
    space = graph.space
    for lookup in edges:
        if (headers := graph.reentering(lookup) & space.well_formed).satisfiable():
            yield Loop(format_header(space.example(headers)), running_tables(lookup))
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
            through = tuple(str(lookup.port) for lookup in cycle if lookup.is_entry)
            yield Loop(format_header(space.example(headers)), through)
            on_cycle = space.everything
            for lookup, following in pairwise(cycle):
                on_cycle &= edges[lookup][following]
            unexplained = minus(unexplained, on_cycle)
