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
from pazz.evaluation.translate.scenario import Scenario
from pazz.extensions.layout import Layout
from pazz.network.action_syntax import Scope, parse_actions
from pazz.network.cookies import with_cookies
from pazz.network.fields import destination_match, prefix_mask
from pazz.network.folder import MAX_RULES
from pazz.network.model import (
    Action,
    Actions,
    Bucket,
    Group,
    Network,
    Port,
    Rule,
    Topology,
    Verb,
    output,
)

RECIPE_KEYS = (
    "builder",
    "rules",
    "multipath",
    "sweep_addresses",
    "routers",
    "mixed_actions",
    "locating",
)
EDGE_PORT = 1

_GROUP, _FAILOVER_GROUP, _COPYING_GROUP = 1, 2, 3
_MIRRORED_SHARE = 0.05


def builder_options(recipe: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in recipe.items() if key not in RECIPE_KEYS}


def translate(recipe: Mapping[str, Any], tables: list[RouteTable], seed: int) -> Scenario:
    layout = TOPOLOGIES.call(recipe["builder"], **builder_options(recipe))
    if isinstance(layout, Scenario):
        return layout
    if not isinstance(layout, Layout):
        raise InputError(f"the topology {recipe['builder']!r} did not return a Layout")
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
    rules, groups = {}, {}
    for (switch, dpid), table in zip(topology.dpids.items(), itertools.cycle(tables)):
        allowed = at_entry if switch in layout.sources else list(pool)
        hops = [output(port) for port in next_hops.get(switch, ())] or [()]
        leaving: Actions = ()
        if recipe.get("routers") and switch in next_hops:
            leaving = _actions(f"dec_ttl,mod_dl_src:{_mac(dpid)}")
            far = (topology.peers.get(Port(switch, port)) for port in next_hops[switch])
            macs = (_mac(topology.dpids[peer.switch] if peer else 0) for peer in far)
            hops = [_actions(f"mod_dl_dst:{m}") + hop for m, hop in zip(macs, hops, strict=True)]
        if len(hops) > 1:
            groups[switch] = {_GROUP: Group(_GROUP, "select", tuple(map(Bucket, hops)))}
        spread = (Action(Verb.GROUP, _GROUP),) if len(hops) > 1 else hops[0]
        spread, hops = leaving + spread, [leaving + hop for hop in hops]
        others = []
        if recipe.get("mixed_actions") and len(hops) > 1:
            groups[switch] |= _other_groups(groups[switch][_GROUP].buckets)
            others = [(*leaving, Action(Verb.GROUP, n)) for n in (_FAILOVER_GROUP, _COPYING_GROUP)]
        made = []
        for prefix in _prefixes(allowed, aggregates, table, quota, rng):
            actions = spread if rng.random() < recipe.get("multipath", 1) else rng.choice(hops)
            if recipe.get("mixed_actions"):
                is_mirrored = actions and rng.random() < _MIRRORED_SHARE
                actions = rng.choice([actions, *others])
                if is_mirrored:
                    actions = (Action(Verb.CONTROLLER), *actions)
            made.append(Rule(0, prefix.length, *destination_match(*prefix), actions * pool[prefix]))
        rules[switch] = with_cookies(dpid, made)
    if (count := sum(map(len, rules.values()))) < 0.9 * recipe["rules"]:
        cause = f"the routes have only {len(pool):,} prefixes, which make {count:,} rules"
        warnings.warn(f"{cause} and not {recipe['rules']:,}", PazzWarning, stacklevel=2)
    return Scenario(
        Network(topology, rules, groups),
        tuple(Port(switch, EDGE_PORT) for switch in layout.sources),
        Port(layout.destination, EDGE_PORT),
        Port(middle, EDGE_PORT) if middle else None,
        layout.positions,
    )


def _other_groups(buckets: tuple[Bucket, ...]) -> dict[int, Group]:
    watching = tuple(bucket._replace(watch_port=bucket.actions[-1].target) for bucket in buckets)
    return {
        _FAILOVER_GROUP: Group(_FAILOVER_GROUP, "ff", watching),
        _COPYING_GROUP: Group(_COPYING_GROUP, "all", buckets),
    }


def _actions(text: str) -> Actions:
    return parse_actions(text.split(","), Scope({}, 0))


def _mac(dpid: int) -> str:
    return (2 << 40 | dpid).to_bytes(6).hex(":")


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
