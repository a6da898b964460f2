"""The actions with which one switch of a generated network sends a prefix on."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import cycle
from random import Random
from typing import Any

from pazz.evaluation.routes.tables import UNNAMED, NextHops, Prefix, RouteTable
from pazz.network.action_syntax import Scope, parse_actions
from pazz.network.model import Action, Actions, Bucket, Group, Port, Topology, Verb, output

_EVERY_PORT_GROUP, _FAILOVER_GROUP, _COPYING_GROUP = 1, 2, 3
_MIRRORED_SHARE = 0.05


class Routing:
    """Chooses among the `ports` that lead toward the destination, as the recipe says.

    `table` is the router's that the switch stands for, and `pool` has every router's prefixes.
    """

    def __init__(
        self,
        recipe: Mapping[str, Any],
        topology: Topology,
        switch: str,
        ports: Sequence[int],
        table: RouteTable,
        pool: RouteTable,
        rng: Random,
    ) -> None:
        self.groups: dict[int, Group] = {}
        self.ports: dict[Prefix, tuple[int, ...]] = {}  # Of each prefix routed so far.
        self._recipe, self._table, self._pool, self._rng = recipe, table, pool, rng
        # Where the recipe asks for a number of paths, routes are spread afterwards.
        asks_for_paths = isinstance(recipe.get("multipath"), Mapping)
        self._multipath = 0 if asks_for_paths else recipe.get("multipath", 1)
        self._leaving: Actions = ()
        self._ways = {port: output(port) for port in ports}
        if recipe.get("routers") and ports:
            self._leaving = _actions(f"dec_ttl,mod_dl_src:{_mac(topology.dpids[switch])}")
            for port in ports:
                peer = topology.peers.get(Port(switch, port))
                far = _mac(topology.dpids[peer.switch] if peer else 0)
                self._ways[port] = _actions(f"mod_dl_dst:{far}") + output(port)
        self._select_groups = {tuple(ports): _EVERY_PORT_GROUP}
        self.over_every_port = self._spread(tuple(ports))
        self._others = self._other_groups() if recipe.get("mixed_actions") else []
        keeps_next_hops = recipe.get("keep_next_hops", asks_for_paths)
        self._port_of = self._ports_of_next_hops() if keeps_next_hops else {}

    def actions(self, prefix: Prefix) -> Actions:
        rng, ports = self._rng, self._choose_ports(prefix)
        self.ports[prefix] = ports if self._pool[prefix] else ()
        actions = self._spread(ports)
        if self._recipe.get("mixed_actions"):
            is_mirrored = actions and rng.random() < _MIRRORED_SHARE
            actions = rng.choice([actions, *self._others])
            if is_mirrored:
                actions = (Action(Verb.CONTROLLER), *actions)
        return actions if self._pool[prefix] else ()

    def _choose_ports(self, prefix: Prefix) -> tuple[int, ...]:
        next_hops = self._next_hops(prefix)
        if self._port_of and next_hops not in (UNNAMED, ()):
            return tuple(sorted({self._port_of[hop] for hop in next_hops}))
        if self._rng.random() < self._multipath:
            return tuple(self._ways)
        return self._rng.choice([(port,) for port in self._ways] or [()])

    def _next_hops(self, prefix: Prefix) -> NextHops:
        return self._table.get(prefix) or self._pool[prefix]

    def _ports_of_next_hops(self) -> dict[str, int]:
        """Deals the next hops to the ports in turn: the router's own first, the busiest first."""
        own = Counter(hop for hops in self._table.values() for hop in hops)
        others = Counter(hop for hops in self._pool.values() for hop in hops)
        ranked = dict.fromkeys(hop for hop, _ in own.most_common() + others.most_common() if hop)
        return dict(zip(ranked, cycle(self._ways)))

    def _spread(self, ports: tuple[int, ...]) -> Actions:
        if len(ports) < 2:
            return self._leaving + (self._ways[ports[0]] if ports else ())
        number = self._select_groups.setdefault(ports, _COPYING_GROUP + len(self._select_groups))
        buckets = tuple(Bucket(self._ways[port]) for port in ports)
        self.groups.setdefault(number, Group(number, "select", buckets))
        return (*self._leaving, Action(Verb.GROUP, number))

    def _other_groups(self) -> list[Actions]:
        if len(self._ways) < 2:
            return []
        watching = tuple(Bucket(way, watch_port=port) for port, way in self._ways.items())
        copying = tuple(map(Bucket, self._ways.values()))
        self.groups[_FAILOVER_GROUP] = Group(_FAILOVER_GROUP, "ff", watching)
        self.groups[_COPYING_GROUP] = Group(_COPYING_GROUP, "all", copying)
        numbers = _FAILOVER_GROUP, _COPYING_GROUP
        return [(*self._leaving, Action(Verb.GROUP, number)) for number in numbers]


def _actions(text: str) -> Actions:
    return parse_actions(text.split(","), Scope({}, 0))


def _mac(dpid: int) -> str:
    return (2 << 40 | dpid).to_bytes(6).hex(":")
