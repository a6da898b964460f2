"""The Stanford backbone as OpenFlow switches.

A router is one switch. Table 0 sends a packet through its in-port's access lists to the routes,
and a route through those of its out-port. A shared segment is a small switch that makes the copies.
"""

from __future__ import annotations

from collections.abc import Iterator

import networkx as nx

from pazz.evaluation.routes.backbone import Backbone, Entry, Interface, Route
from pazz.evaluation.translate.scenario import Scenario
from pazz.network.cookies import with_cookies
from pazz.network.flow_syntax import FlowParser
from pazz.network.model import Network, Port, Rule, Topology

ROUTE_TABLE = 100  # The lists before it have the tables below, and those after it the ones above.

# The lists that are still to be passed, and the port to leave by after them, if it is chosen.
_Stage = tuple[tuple[str, ...], Port | None]


class BackboneSwitches:
    def __init__(self, backbone: Backbone) -> None:
        self._backbone = backbone
        routes = (entry for _, entry in backbone.updates if isinstance(entry, Route))
        linked = (end for ends in backbone.far_ends.values() for end in ends)
        interfaces = {*backbone.far_ends, *linked, *backbone.lists_in}
        interfaces.update(interface for route in routes for interface in route.interfaces)
        names: dict[str, dict[str, int]] = {}
        for router, name in sorted(interfaces):
            names.setdefault(router, {})[name] = len(names.get(router, ())) + 1
        self._ports = {
            interface: Port(interface.router, names[interface.router][interface.name])
            for interface in interfaces
        }
        self._tables: dict[str, dict[_Stage, int]] = {router: {} for router in names}
        self._fixed = {router: [f"priority=0,actions=goto_table:{ROUTE_TABLE}"] for router in names}
        links = tuple(self._cables())
        edges = sorted(set(self._ports.values()).difference(*links))
        dpids = {switch: dpid for dpid, switch in enumerate(self._fixed, 1)}
        self.topology = Topology(dpids, links, tuple(edges), names)
        for interface, lists in sorted(backbone.lists_in.items()):
            port, onward = self._ports[interface], self._onward(interface.router, (lists, None))
            self._fixed[port.switch].append(f"priority=1,in_port={port.number},actions={onward}")
        for interface in sorted(backbone.lists_out):
            self._leave_by(interface)

    def scenario(self) -> Scenario:
        """The backbone with every rule in. Traffic enters at one plain edge port of each router."""
        filtered = {self._ports[access_list] for access_list in self._backbone.lists_in}
        edges = (edge for edge in reversed(self.topology.edges) if edge not in filtered)
        *sources, last = sorted({edge.switch: edge for edge in edges}.values())
        added = (entry for is_added, entry in self._backbone.updates if is_added)
        network = self._network([flow for entry in added for flow in self._flows(entry)])
        return Scenario(network, (*sources, last), last, None, {}, ROUTE_TABLE, is_whole=True)

    def before_updates(self) -> Network:
        return self._network([])

    def changes(self) -> Iterator[str]:
        """The updates as the lines of an inject file."""
        for is_added, update in self._backbone.updates:
            for router, flow in self._flows(update):
                key = flow.partition(",actions=")[0]
                yield (
                    f"{router} add-flow {flow}"
                    if is_added
                    else f"{router} del-flows --strict {key}"
                )

    def _network(self, flows: list[tuple[str, str]]) -> Network:
        parser, fixed = FlowParser(), self._fixed.items()
        rules: dict[str, dict[object, Rule]] = {switch: {} for switch in self._fixed}
        for switch, flow in (
            *((switch, rule) for switch, of_switch in fixed for rule in of_switch),
            *flows,
        ):
            rule = parser.rule(flow)
            rules[switch][rule.key] = rule
        dpids = self.topology.dpids
        return Network(
            self.topology,
            {s: with_cookies(dpids[s], of_switch.values()) for s, of_switch in rules.items()},
        )

    def _flows(self, update: Route | Entry) -> Iterator[tuple[str, str]]:
        router, key = update.router, f"priority={update.priority},{update.match}"
        if isinstance(update, Route):
            actions = ",".join(map(self._leave_by, update.interfaces)) or "controller"
            yield router, f"table={ROUTE_TABLE},{key},actions={actions}"
            return
        for ((first, *rest), port), table in self._tables.get(router, {}).items():
            if first == update.list_name:
                actions = self._onward(router, (tuple(rest), port)) if update.permits else "drop"
                yield router, f"table={table},{key},actions={actions}"

    def _leave_by(self, interface: Interface) -> str:
        lists = self._backbone.lists_out.get(interface, ())
        return self._onward(interface.router, (lists, self._ports[interface]))

    def _onward(self, router: str, stage: _Stage) -> str:
        """The action that goes on with a stage. Each has a table, and a miss there denies."""
        (lists, port), tables = stage, self._tables[router]
        if not lists:
            return f"output:{port.number}" if port else f"resubmit(,{ROUTE_TABLE})"
        for later in ((lists[passed:], port) for passed in range(len(lists))):
            alike = sum(bool(other) == bool(port) for _, other in tables)
            tables.setdefault(later, 1 + alike + (ROUTE_TABLE if port else 0))
        return f"resubmit(,{tables[stage]})"

    def _cables(self) -> Iterator[tuple[Port, Port]]:
        far_ends = self._backbone.far_ends
        graph = nx.Graph((near, far) for near, ends in far_ends.items() for far in ends)
        for ends in sorted(map(sorted, nx.connected_components(graph))):
            if len(ends) == 2 and all(map(far_ends.get, ends)):
                yield self._ports[ends[0]], self._ports[ends[1]]
                continue
            segment = f"segment_{ends[0].router}_{ends[0].name.replace('/', '-')}"
            self._fixed[segment] = []
            for number, end in enumerate(ends, 1):
                copies = ",".join(f"output:{ends.index(far) + 1}" for far in far_ends.get(end, ()))
                self._fixed[segment].append(f"in_port={number},actions={copies or 'drop'}")
                yield self._ports[end], Port(segment, number)
