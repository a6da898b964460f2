"""From route tables and a layout to multipath, destination-based OpenFlow rules."""

from __future__ import annotations

import itertools
import random
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import networkx as nx

from pazz.errors import InputError, PazzWarning
from pazz.evaluation.plan.plugins import TOPOLOGIES
from pazz.evaluation.routes.tables import Prefix, RouteTable, outermost, pooled
from pazz.evaluation.translate.routing import Routing
from pazz.evaluation.translate.scenario import Scenario
from pazz.extensions.layout import Layout
from pazz.network.action_syntax import Scope, parse_actions
from pazz.network.cookies import with_cookies
from pazz.network.fields import IPV4, NW_SRC, Match, destination_match, prefix_mask, protocol_match
from pazz.network.folder import MAX_RULES
from pazz.network.model import (
    Network,
    Port,
    Rule,
    Topology,
)

OWN_EXPERIMENTS = ("locating", "comparison")  # A topology may have settings of its own for these.
RECIPE_KEYS = (
    "builder",
    "rules",
    "multipath",
    "sweep_addresses",
    "routers",
    "mixed_actions",
    "denied_sources",
    "keep_next_hops",
    *OWN_EXPERIMENTS,
)
EDGE_PORT = 1

_DENIED_BLOCK = 198 << 24 | 18 << 16  # A /16 that is set aside for benchmarks.
_DENIED_LENGTH = 29


def builder_options(recipe: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in recipe.items() if key not in RECIPE_KEYS}


def layout_of(recipe: Mapping[str, Any]) -> Layout | Scenario:
    """What the recipe's builder makes. The backbone's makes its rules too."""
    layout: object = TOPOLOGIES.call(recipe["builder"], **builder_options(recipe))
    if isinstance(layout, Layout):
        _next_hops(layout, _numbered_links(layout))  # It refuses a source that has no path.
    elif not isinstance(layout, Scenario):
        raise InputError(f"the topology {recipe['builder']!r} did not return a Layout")
    return layout


def translate(recipe: Mapping[str, Any], tables: list[RouteTable], seed: int) -> Scenario:
    if isinstance(layout := layout_of(recipe), Scenario):
        return layout
    rng = random.Random(seed)
    links = _numbered_links(layout)
    next_hops = _next_hops(layout, links)
    middle = _middle_switch(layout, links, next_hops)
    ends = dict.fromkeys((*layout.sources, layout.destination, *filter(None, [middle])))
    topology = Topology(
        {switch: dpid for dpid, switch in enumerate(layout.switches, 1)},
        links,
        tuple(Port(switch, EDGE_PORT) for switch in ends),
    )
    pool = pooled(tables)
    aggregates = outermost(pool)
    withheld = _withheld([p for p in aggregates if pool[p]], recipe.get("sweep_addresses", 8192))
    at_entry = _outside(pool, withheld)
    quota = min(recipe["rules"], MAX_RULES) // len(topology.dpids)
    rules, groups, route_table = {}, {}, 1 if recipe.get("denied_sources") else 0
    for (switch, dpid), table in zip(topology.dpids.items(), itertools.cycle(tables)):
        allowed = at_entry if switch in layout.sources else list(pool)
        routing = Routing(recipe, topology, switch, next_hops.get(switch, []), table, pool, rng)
        made = [
            Rule(route_table, prefix.length, *destination_match(*prefix), routing.actions(prefix))
            for prefix in _prefixes(allowed, aggregates, table, quota, rng)
        ]
        if route_table:
            made += _access_list(dpid, recipe["denied_sources"])
        rules[switch] = with_cookies(dpid, made)
        if routing.groups:
            groups[switch] = routing.groups
    if (count := sum(map(len, rules.values()))) < 0.9 * recipe["rules"]:
        cause = f"the routes have only {len(pool):,} prefixes, which make {count:,} rules"
        warnings.warn(f"{cause} and not {recipe['rules']:,}", PazzWarning, stacklevel=2)
    return Scenario(
        Network(topology, rules, groups),
        tuple(Port(switch, EDGE_PORT) for switch in layout.sources),
        Port(layout.destination, EDGE_PORT),
        Port(middle, EDGE_PORT) if middle else None,
        layout.positions,
        route_table,
    )


def _access_list(dpid: int, denied: int) -> list[Rule]:
    """A first table, which drops some blocks of sources that are the switch's own."""
    size, mask = 1 << 32 - _DENIED_LENGTH, NW_SRC.at(prefix_mask(_DENIED_LENGTH))
    ip = protocol_match(IPV4)
    blocks = (
        _DENIED_BLOCK + (dpid * denied + number) * size % (1 << 16) for number in range(denied)
    )
    denials = [Rule(0, 2, *ip.both(Match(NW_SRC.at(block), mask)), ()) for block in blocks]
    return [*denials, Rule(0, 1, *ip, parse_actions(["goto_table:1"], Scope({}, 0)))]


def _numbered_links(layout: Layout) -> tuple[tuple[Port, Port], ...]:
    free = {switch: itertools.count(EDGE_PORT + 1) for switch in layout.switches}
    return tuple((Port(a, next(free[a])), Port(b, next(free[b]))) for a, b in layout.links)


def _next_hops(layout: Layout, links: tuple[tuple[Port, Port], ...]) -> dict[str, list[int]]:
    avoided = set(map(tuple, layout.avoid))
    steps = [
        (near, far)
        for link in links
        for near, far in (link, link[::-1])
        if (near.switch, far.switch) not in avoided
    ]
    backwards = nx.DiGraph((far.switch, near.switch) for near, far in steps)
    backwards.add_node(layout.destination)
    distance = nx.single_source_shortest_path_length(backwards, layout.destination)
    next_hops = {layout.destination: [EDGE_PORT]}
    for near, far in steps:
        if far.switch in distance and distance[far.switch] + 1 == distance[near.switch]:
            next_hops.setdefault(near.switch, []).append(near.number)
    for source in layout.sources:
        if source not in next_hops:
            raise InputError(f"no path leads from {source} to {layout.destination}")
    return next_hops


def _middle_switch(
    layout: Layout, links: tuple[tuple[Port, Port], ...], next_hops: dict[str, list[int]]
) -> str | None:
    peers = Topology({}, links, ()).peers
    path = [layout.sources[0]]
    while path[-1] != layout.destination:
        path.append(peers[Port(path[-1], next_hops[path[-1]][0])].switch)
    return path[len(path) // 2] if len(path) > 2 else None


def _withheld(aggregates: list[Prefix], addresses: int) -> list[Prefix]:
    """What the entry switches do not route, and the others do: the sweep area."""
    widest_first = sorted(aggregates, key=lambda prefix: (prefix.length, prefix.address))
    chosen = []
    for prefix in widest_first[1:]:
        if prefix.size <= addresses:
            chosen.append(prefix)
            addresses -= prefix.size
    return chosen or widest_first[1:][-1:]


def _outside(prefixes: Iterable[Prefix], blocks: list[Prefix]) -> list[Prefix]:
    """The prefixes that lie in none of the blocks.

    `blocks` are outermost, so no prefix holds one of them.
    """
    masks, held = {block.length: prefix_mask(block.length) for block in blocks}, set(blocks)
    return [p for p in prefixes if not any((p.address & m, n) in held for n, m in masks.items())]


def _prefixes(
    allowed: list[Prefix], aggregates: list[Prefix], own: RouteTable, quota: int, rng: random.Random
) -> list[Prefix]:
    """Chooses the prefixes that a switch routes.

    Every aggregate, so that no route ends midway; then the router's own; then the others'.
    """
    outer = set(aggregates)
    ordered = sorted(
        rng.sample(allowed, len(allowed)), key=lambda p: (p not in outer, p not in own)
    )
    return ordered[: max(quota, len(outer.intersection(allowed)))]
