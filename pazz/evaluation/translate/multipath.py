"""Choosing which routes spread over all their next hops, to give a pair so many paths."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from random import Random
from typing import NamedTuple

import numpy as np

from pazz.evaluation.routes.tables import Prefix
from pazz.network.model import Port, Topology

Routes = Mapping[Prefix, tuple[int, ...]]  # One switch's, each with the ports that it sends to.

_BISECTIONS = 14


class _Table(NamedTuple):
    """What one switch does with each of the network's prefixes, by its longest matching route."""

    has_own_route: np.ndarray
    sends_to: dict[int, np.ndarray]  # By port.
    lot: np.ndarray  # The route spreads if the share is above this.


def spreading_routes(
    topology: Topology,
    routes: Mapping[str, Routes],
    next_hops: Mapping[str, list[int]],
    source: str,
    paths: int,
    rng: Random,
) -> dict[str, set[Prefix]]:
    """For each switch, a random share of its routes. The share is the same everywhere."""
    lots = {
        switch: {prefix: rng.random() for prefix, ports in own.items() if ports}
        for switch, own in routes.items()
    }
    parents = _parents(sorted(set().union(*routes.values())))
    tables = {
        switch: _table(parents, routes[switch], lots[switch], ports)
        for switch, ports in next_hops.items()
    }
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        share = (low + high) / 2
        if _path_count(topology, tables, source, share) < paths:
            low = share
        else:
            high = share
    return {
        switch: {prefix for prefix, lot in own.items() if lot < high}
        for switch, own in lots.items()
    }


def _parents(ordered: list[Prefix]) -> dict[Prefix, Prefix | None]:
    """Each prefix with the narrowest other one that holds it."""
    parents: dict[Prefix, Prefix | None] = {}
    holding: list[Prefix] = []
    for prefix in ordered:
        while holding and not holding[-1].holds(prefix):
            holding.pop()
        parents[prefix] = holding[-1] if holding else None
        holding.append(prefix)
    return parents


def _table(
    parents: Mapping[Prefix, Prefix | None],
    routes: Routes,
    lots: Mapping[Prefix, float],
    ports: list[int],
) -> _Table:
    matched: dict[Prefix | None, tuple[tuple[int, ...], float]] = {None: ((), 1.0)}
    for prefix, parent in parents.items():
        is_routed = prefix in routes
        matched[prefix] = (routes[prefix], lots.get(prefix, 1.0)) if is_routed else matched[parent]
    taken, lot = zip(*(matched[prefix] for prefix in parents), strict=True)
    return _Table(
        np.array([prefix in routes for prefix in parents]),
        {port: np.array([port in its_ports for its_ports in taken]) for port in ports},
        np.array(lot),
    )


def _path_count(
    topology: Topology, tables: Mapping[str, _Table], source: str, share: float
) -> float:
    """A prefix makes a path of each of its ways on which some switch has a route for just it.

    On its other ways it meets the same rules as the prefix that holds it. The control plane counts
    a little less, as it leaves out a prefix that narrower ones fill. It is a hundred times slower.
    """

    @cache
    def ways_from(switch: str) -> tuple[np.ndarray, np.ndarray]:
        """For each prefix: its ways to the exit, and those of them with no route for just it."""
        table = tables[switch]
        ways, plain_ways = np.zeros(len(table.lot)), np.zeros(len(table.lot))
        for port, is_sent in table.sends_to.items():
            peer = topology.peers.get(Port(switch, port))
            onward, plain_onward = ways_from(peer.switch) if peer else (1, 1)
            is_taken = is_sent | (table.lot < share)
            ways += np.where(is_taken, onward, 0)
            plain_ways += np.where(is_taken, plain_onward, 0)
        return ways, np.where(table.has_own_route, 0, plain_ways)

    ways, plain_ways = ways_from(source)
    return float(np.sum(ways - plain_ways))
