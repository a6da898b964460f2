"""What a fault type gets and returns."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from random import Random
from typing import NamedTuple

from pazz.controlplane.drawing import Ranking
from pazz.controlplane.header_paths import HeaderPaths, treatment
from pazz.controlplane.header_space import HeaderSet, minus
from pazz.controlplane.packet_kinds import packet_kinds
from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.steps import Lookup
from pazz.errors import InputError
from pazz.fuzzer.aggregates import nearby_area
from pazz.network import fields as f
from pazz.network.action_syntax import format_actions
from pazz.network.changes import fields_written
from pazz.network.flow_syntax import format_rule_key
from pazz.network.match_syntax import format_header, format_match
from pazz.network.model import Group, Port, Rule, Verb
from pazz.network.table import FlowTable
from pazz.paper.algorithm2 import fuzz_areas
from pazz.switches.packets import as_read
from pazz.testbed.testbed import Testbed
from pazz.yaml_file import unknown


class FaultTarget(NamedTuple):
    """The network that faults are placed in."""

    plane: ControlPlane
    testbed: Testbed | None  # Without one, a flow takes any of the ways that the rules allow.
    destination: Port | None  # None stands for every edge port.
    side_entry: Port | None
    route_table: int = 0


@dataclass(frozen=True)
class Fault:
    """One fault: the match or matches that it affects, and the inject-file lines that make it.

    A fault in a cable has no match. `entry` is the edge port where its packets come in, if that
    is not the pair's source. `field` is the header field that it leaves wrong, if any.
    One that `is_quiet` need not show in a trace of the flow, and always counts as observable.
    One that `is_local` may share its headers with faults in other switches.
    `header` is a packet from the source that meets it, if the site's flow does not.
    It begins `start` seconds into the traffic, lasts for `duration`, and comes again each `period`.
    """

    match: str | Sequence[str]
    commands: Sequence[str]
    entry: str | None = None
    field: str | None = None
    is_quiet: bool = False
    is_local: bool = False
    header: str | None = None
    start: float = 0
    duration: float | None = None
    period: float | None = None


@dataclass(frozen=True)
class Crossing:
    """A packet's way through one healthy switch. Its texts are in `ovs-ofctl` syntax."""

    switch: str
    in_port: int
    out_port: int
    _rule: Rule = field(repr=False)

    @property
    def match(self) -> str:
        return format_match(self._rule.match)

    @property
    def actions(self) -> str:
        return format_actions(self._rule.actions)

    @property
    def rewrites(self) -> dict[str, str]:
        """Each of the rule's actions that changes one field, by the name of that field."""
        fields = {action: fields_written(action) for action in self._rule.actions}
        return {values[0]: field.text for field, values in fields.items() if len(values) == 1}

    @property
    def table(self) -> int:
        return self._rule.table

    @property
    def priority(self) -> int:
        return self._rule.priority

    @property
    def cookie(self) -> int:
        return self._rule.cookie

    @property
    def rule(self) -> str:
        """Table, priority and match, as `--strict` commands want them."""
        return format_rule_key(self._rule)


class Denial(NamedTuple):
    at: Crossing  # By the rule that denies.
    header: str  # A packet from the source that it drops.
    permit: str  # The actions with which its list lets packets through.


class Site:
    """A random production flow, and the path that it takes through the healthy switches."""

    def __init__(self, target: FaultTarget, source: Port, header: int, random: Random) -> None:
        self._target, self._source, self._header = target, source, header
        self.random = random
        self.header = format_header(header)
        self.path = self._path(source, header)

    @property
    def side_path(self) -> list[Crossing]:
        """The flow's path from the edge port in the middle of the network."""
        entry = self._target.side_entry
        return self._path(entry, self._header) if entry else []

    def behind(self, crossing: Crossing) -> Crossing | None:
        """The crossing by the wider rule that would match if this one's were gone."""
        rule = crossing._rule
        rivals = self._table(crossing).contenders(rule.value, rule.mask, floor=0)
        wider = [
            rival
            for rival in rivals
            if rival.priority < rule.priority and rival.mask & rule.mask == rival.mask
        ]
        return (
            replace(crossing, _rule=max(wider, key=lambda rule: rule.priority)) if wider else None
        )

    def flipped_match(self, crossing: Crossing) -> str | None:
        """The rule's match with a random bit of its destination flipped, unless a rule has that."""
        _, priority, value, mask, _, _ = crossing._rule
        value ^= 1 << self.random.choice([bit for bit in range(32) if mask >> bit & 1] or [0])
        is_taken = self._table(crossing).find(priority, value, mask)
        return None if is_taken or value & ~mask else format_match(f.Match(value, mask))

    def other_ports(self, crossing: Crossing) -> list[int]:
        """The ports of a switch that the flow neither comes in by nor may leave by."""
        lookup = self._lookup(crossing)
        used = (crossing.in_port, crossing.out_port, *lookup.after(crossing._rule.actions).outputs)
        return [n for n in self._target.plane.topology.ports[crossing.switch] if n not in used]

    def group_type(self, crossing: Crossing) -> str | None:
        """The type of the group that the rule ends in, if any: select, all, indirect or ff."""
        group = self._group(crossing)
        return group.kind if group else None

    def bucket_ports(self, crossing: Crossing) -> list[int]:
        """The ports that this group's buckets send to, in their order."""
        buckets = group.buckets if (group := self._group(crossing)) else ()
        return [a.target for bucket in buckets for a in bucket.actions if a.verb is Verb.OUTPUT]

    def path_from(self, crossing: Crossing, port: int) -> list[Crossing]:
        """The flow's path onward, were it to leave this switch by `port`."""
        peer = self._target.plane.topology.peers.get(Port(crossing.switch, port))
        return self._path(peer, self._header) if peer else []

    def incoming_links(self, crossing: Crossing) -> list[int]:
        """The link ports of a switch that none of its rules sends to."""
        plane, switch = self._target.plane, crossing.switch
        lookup = plane.forwarding.entry(Port(switch, crossing.in_port))
        lists = {rule.actions for rule in plane.rules(switch)}
        outgoing = {port for actions in lists for port in lookup.after(actions).outputs}
        linked = (n for n in plane.topology.ports[switch] if (switch, n) in plane.topology.peers)
        return [number for number in linked if number not in outgoing]

    def detours(self, crossing: Crossing) -> list[int]:
        """The other ports of a switch from which the flow still gets to its destination."""
        topology = self._target.plane.topology
        ports = []
        for number in topology.ports[crossing.switch]:
            peer = topology.peers.get(Port(crossing.switch, number))
            if peer and number not in (crossing.in_port, crossing.out_port):
                onward = self._path(peer, self._header)
                if onward and all(step.switch != crossing.switch for step in onward):
                    ports.append(number)
        return ports

    def denial(self, crossing: Crossing) -> Denial | None:
        """A random rule of an access list on the flow's way, which drops packets like its own."""
        plane, port = self._target.plane, Port(crossing.switch, crossing.in_port)
        rivals = [
            (rule, permitting)
            for lookup, header, *_ in treatment(plane, port, self._header).visits
            for permitting in lookup.rules.lookup(header | lookup.port_value)
            if permitting.actions and lookup.table != crossing.table
            for rule in lookup.rules
            if not rule.actions and rule.priority > permitting.priority
        ]
        for rule, permitting in self.random.sample(rivals, len(rivals)):
            header = as_read(self._header & ~rule.mask | rule.value & f.HEADER_BITS)
            paths = HeaderPaths(plane, self._source, header)
            met = (
                rule
                for (at, _), here in paths.treatments.items()
                if at == port
                for rule in here.rules
            )
            if paths.is_judged and rule in met:
                denying = replace(crossing, _rule=rule)
                return Denial(denying, format_header(header), format_actions(permitting.actions))
        return None

    def uncovered_prefix(self, area: str, length: int) -> str | None:
        """The match of a random prefix in the `sweep`, `nearby` or `residual` area.

        One at the `boundary` reaches into the sweep area, and may lie in the residual area too.
        """
        corpus = self._target.plane.corpus(self._source, self._target.destination)
        sweep, residual = fuzz_areas(corpus)
        areas = {"sweep": lambda: sweep, "residual": lambda: residual}
        areas["nearby"] = lambda: residual & nearby_area(self._target.plane)
        areas["boundary"] = lambda: sweep | residual
        if area not in areas:
            raise InputError(unknown("area", area, areas))
        # A prefix fits if none of its addresses lies outside the area.
        host_bits = (1 << 32 - length) - 1
        outside = minus(corpus.space.well_formed, headers := areas[area]())
        fitting: HeaderSet = minus(headers, corpus.space.ignoring(outside, host_bits))
        if area == "boundary":
            fitting &= corpus.space.ignoring(sweep, host_bits)
        ranking = Ranking(corpus.space, fitting, packet_kinds(corpus)[0])
        if not ranking.size:
            return None
        address = f.NW_DST.of(ranking[self.random.randrange(ranking.size)])
        return format_match(f.destination_match(address, length))

    def _group(self, crossing: Crossing) -> Group | None:
        groups, actions = (
            self._target.plane.forwarding.groups[crossing.switch],
            crossing._rule.actions,
        )
        return groups[actions[-1].target] if actions and actions[-1].verb is Verb.GROUP else None

    def _lookup(self, crossing: Crossing) -> Lookup:
        return self._target.plane.forwarding.entry(Port(crossing.switch, crossing.in_port))

    def _table(self, crossing: Crossing) -> FlowTable:
        return self._target.plane.forwarding.table(crossing.switch, crossing.table)

    def _path(self, start: Port, header: int) -> list[Crossing]:
        """The switches that a packet crosses.

        Empty unless the packet gets to the destination. Switches without routes are left out.
        """
        target, path = self._target, []
        if target.destination and target.testbed:
            way = self._traced_way(target.testbed, start, header)
        else:
            paths = HeaderPaths(target.plane, start, header)
            way = paths.way_on() if paths.is_judged else []
        exits = [target.destination] if target.destination else target.plane.topology.edges
        if not way or len(way) % 2 or way[-1] not in exits:
            return []
        for port, out in zip(way[::2], way[1::2], strict=True):
            here = treatment(target.plane, port, header)
            routes = [rule for rule in here.rules if rule.table == target.route_table]
            path += [Crossing(*port, out.number, rule) for rule in routes[:1]]
            header = next(
                (departure.header for departure in here.departures if departure.port == out), header
            )
        return path

    def _traced_way(self, testbed: Testbed, start: Port, header: int) -> list[Port]:
        """In-ports and out-ports. Only the switches know which buckets the flow takes."""
        target, way = self._target, list[Port]()
        switches = {bridge: switch for switch, bridge in testbed.wiring.bridges.items()}
        parts = re.split(r'bridge\("(\w+)"\)', testbed.trace(start, header))
        port: Port | None = start
        for bridge, text in zip(parts[1::2], parts[2::2], strict=True):
            outputs = re.findall(r"^\s+output:(\d+)$", text.partition("Final flow")[0], re.M)
            if not (port and outputs and switches[bridge] == port.switch) or "skipping" in text:
                return []
            way += port, Port(port.switch, int(outputs[0]))
            if not (port := target.plane.topology.peers.get(way[-1])):
                break  # What follows is of other copies.
        return way
