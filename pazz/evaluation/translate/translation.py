"""From route tables and a layout to multipath, destination-based OpenFlow rules."""

from __future__ import annotations

import itertools
import math
import random
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import networkx as nx

from pazz.errors import InputError, PazzWarning
from pazz.evaluation.plan.plugins import TOPOLOGIES
from pazz.evaluation.routes.tables import UNNAMED, Prefix, RouteTable, outermost, pooled
from pazz.evaluation.translate import sweep_area
from pazz.evaluation.translate.multipath import spreading_routes
from pazz.evaluation.translate.pairs import with_drawn_pair
from pazz.evaluation.translate.routing import Routing
from pazz.evaluation.translate.scenario import Scenario
from pazz.extensions.layout import Layout
from pazz.network.action_syntax import Scope, parse_actions
from pazz.network.cookies import with_cookies
from pazz.network.fields import IPV4, NW_SRC, Match, destination_match, prefix_mask, protocol_match
from pazz.network.folder import MAX_RULES
from pazz.network.model import (
    Actions,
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
    "cables_per_link",
    "draw_pairs",
    "flows_per_rule",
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


def translate(
    recipe: Mapping[str, Any], tables: list[RouteTable], seed: int, draw_pair: bool = False
) -> Scenario:
    """Makes a recipe's network. With `draw_pair` its routes serve a pair drawn by the seed."""
    if isinstance(layout := layout_of(recipe), Scenario):
        return layout
    rng = random.Random(seed)
    if draw_pair:
        layout = with_drawn_pair(layout, rng)
    cables = range(recipe.get("cables_per_link", 1))
    layout = replace(layout, links=[link for link in layout.links for _ in cables])
    links = _numbered_links(layout)
    next_hops = _next_hops(layout, links)
    middle = _middle_switch(layout, links, next_hops)
    ends = dict.fromkeys((*layout.sources, layout.destination, *filter(None, [middle])))
    topology = Topology(
        {switch: dpid for dpid, switch in enumerate(layout.switches, 1)},
        links,
        tuple(Port(switch, EDGE_PORT) for switch in ends),
    )
    network = _network(recipe, layout, topology, next_hops, tables, rng)
    entry_rules = len(network.rules[layout.sources[0]])
    flows_per_rule = recipe.get("flows_per_rule", {})
    return Scenario(
        network,
        tuple(Port(switch, EDGE_PORT) for switch in layout.sources),
        Port(layout.destination, EDGE_PORT),
        Port(middle, EDGE_PORT) if middle else None,
        layout.positions,
        _route_table(recipe),
        flows={stream: math.ceil(each * entry_rules) for stream, each in flows_per_rule.items()},
    )


def _network(
    recipe: Mapping[str, Any],
    layout: Layout,
    topology: Topology,
    next_hops: dict[str, list[int]],
    tables: list[RouteTable],
    rng: random.Random,
) -> Network:
    quota = min(recipe["rules"], MAX_RULES) // len(topology.dpids)
    pool = pooled(tables)
    withheld = _sweep_blocks(recipe, pool, quota, rng)
    pool |= {block: UNNAMED for block in withheld if block not in pool}
    aggregates, at_entry = outermost(pool), sweep_area.outside(pool, withheld)
    routings, routes = {}, {}
    for switch, table in zip(topology.dpids, itertools.cycle(tables)):
        allowed = at_entry if switch in layout.sources else list(pool)
        routing = Routing(recipe, topology, switch, next_hops.get(switch, []), table, pool, rng)
        prefixes = _prefixes(allowed, aggregates, table, quota, rng)
        routings[switch] = routing
        routes[switch] = {prefix: routing.actions(prefix) for prefix in prefixes}
    if isinstance(multipath := recipe.get("multipath"), Mapping):
        ports = {switch: routing.ports for switch, routing in routings.items()}
        source, paths = layout.sources[0], multipath["paths"]
        for switch, chosen in spreading_routes(
            topology, ports, next_hops, source, paths, rng
        ).items():
            routes[switch] |= dict.fromkeys(chosen, routings[switch].over_every_port)
    rules = {
        switch: _rules(recipe, dpid, routes[switch]) for switch, dpid in topology.dpids.items()
    }
    if (count := sum(map(len, rules.values()))) < 0.9 * recipe["rules"]:
        cause = f"the routes have only {len(pool):,} prefixes, which make {count:,} rules"
        warnings.warn(f"{cause} and not {recipe['rules']:,}", PazzWarning, stacklevel=3)
    groups = {switch: routing.groups for switch, routing in routings.items() if routing.groups}
    return Network(topology, rules, groups)


def _sweep_blocks(
    recipe: Mapping[str, Any], pool: RouteTable, entry_rules: int, rng: random.Random
) -> list[Prefix]:
    """The routes' own outermost prefixes, and spare blocks if a recipe asks for more than those."""
    addresses = recipe.get("sweep_addresses", sweep_area.DEFAULT_ADDRESSES)
    if isinstance(addresses, Mapping):
        addresses = round(addresses["per_rule"] * entry_rules)
    aggregates = outermost(pool)
    blocks = sweep_area.withheld_aggregates([p for p in aggregates if pool[p]], addresses)
    if "sweep_addresses" in recipe:
        missing = addresses - sum(block.size for block in blocks)
        blocks += sweep_area.spare_blocks(aggregates, missing, rng)
    return blocks


def _route_table(recipe: Mapping[str, Any]) -> int:
    return 1 if recipe.get("denied_sources") else 0


def _rules(recipe: Mapping[str, Any], dpid: int, routes: dict[Prefix, Actions]) -> tuple[Rule, ...]:
    table = _route_table(recipe)
    rules = [
        Rule(table, prefix.length, *destination_match(*prefix), actions)
        for prefix, actions in routes.items()
    ]
    if recipe.get("denied_sources"):
        rules += _access_list(dpid, recipe["denied_sources"])
    return with_cookies(dpid, rules)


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
