"""Finding the packets that meet a given rule, or come in by a given port."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice
from random import Random

from pazz.controlplane.connection_packets import as_invalid, as_opening
from pazz.controlplane.corpus import Corpus
from pazz.controlplane.drawing import pick
from pazz.controlplane.header_paths import HeaderPaths, treatment
from pazz.controlplane.header_space import HeaderSet, minus
from pazz.controlplane.nodes import Node
from pazz.controlplane.packet_kinds import (
    EXPERIMENTAL_ETHERTYPE,
    other_fragments,
    packet_kinds,
    with_any_ttl,
    with_random_source_port,
)
from pazz.controlplane.pipeline import current_winners
from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.translator import AssumedState
from pazz.fuzzer import coverage
from pazz.fuzzer.probe import Probe, judged_paths
from pazz.fuzzer.reachable_rules import (
    ReachableRules,
    headers_matched,
    is_for,
    switches_beyond_model,
)
from pazz.network import fields as f
from pazz.network.model import Actions, Port, Rule
from pazz.network.table import FlowTable

_GUESSES = 3
_MAX_TRIES = 16
_MAX_PUT_ASIDE = 256
_RULES_OF_A_KIND = 3


def _decrements(node: Node) -> int:
    return node.rewrite.decrements


def arriving_to_be_judged(plane: ControlPlane, *sources: Port) -> dict[Node, HeaderSet]:
    """The headers that arrive at each node, and that may be sent.

    A packet in a loop may circle for ever and multiply, so none is ever sent. Nor is one that
    leaves the model.
    """
    left_out, arriving = plane.unjudgeable(*sources), plane.graph(*sources).arriving
    if left_out.satisfiable():  # It holds no header that cannot be, and those must not stand in.
        left_out |= ~plane.space.well_formed
    return {node: minus(headers, left_out) for node, headers in arriving.items()}


def plane_for_aiming(plane: ControlPlane) -> ControlPlane:
    """The network as probes meet it. Where their connections are their own, those are new."""
    is_foreseen = plane.forwarding.foresees_connections
    return plane.variant(state=AssumedState.NEW) if is_foreseen else plane


class _Reach:
    """Where some packets get to, and which of them get from there to an exit."""

    def __init__(self, arriving: dict[Node, HeaderSet], delivered: dict[Node, HeaderSet]) -> None:
        self.arriving, self.delivered = arriving, delivered
        self.in_tables: dict[tuple[str, int], list[Node]] = {}
        self.at_ports: dict[Port, list[Node]] = {}
        for node in arriving:
            self.in_tables.setdefault((node.port.switch, node.lookup.table), []).append(node)
            if node.lookup.is_entry:
                self.at_ports.setdefault(node.port, []).append(node)


class HeaderSolver:
    """Finds probes that meet a given rule, or come in by a given port.

    A probe starts at a source. With `by_packet_out` it starts at the switch that it is meant for,
    and can then also take a backup path, or a header that gets into a loop on another branch.
    `believed` says which packets are safe to send, if `plane` is not what the controller believes.
    """

    def __init__(
        self,
        plane: ControlPlane,
        sources: Sequence[Port],
        corpus: Corpus,
        rng: Random,
        by_packet_out: bool,
        believed: ControlPlane | None = None,
    ) -> None:
        self.plane, self.sources, self.by_packet_out = (
            believed or plane,
            tuple(sources),
            by_packet_out,
        )
        self.kinds, self.bits, self.rng = packet_kinds(corpus), corpus.bits, rng
        if corpus.bits & f.NW_FRAG.mask:  # Rewriting may treat a first fragment's ports oddly.
            self.kinds += other_fragments(self.kinds, not plane.forwarding.traits.written)
        # A rule for all else is met by a protocol that no rule names.
        unnamed = replace(
            corpus, protocols=frozenset({(EXPERIMENTAL_ETHERTYPE, None), (f.IPV4, None)})
        )
        self._spare_kinds = [kind for kind in packet_kinds(unnamed) if kind not in self.kinds]
        self.forwarding = plane.forwarding
        self._aimed_at, self._guessed_bits = plane, corpus.bits
        if plane.forwarding.traits.hidden:
            self._guessed_bits |= f.PROTOCOL_BITS | f.NW_TTL.mask | f.NW_FRAG.mask
        self._ttl_may_end_loop = bool(
            plane.forwarding.traits.written & f.NW_TTL.mask
            and plane.unjudgeable(*sources).satisfiable()
        )
        self.put_aside: deque[Probe] = deque()
        self._in_switches: dict[str, _Reach] = {}
        edges = plane.topology.edges
        self.delivered = plane.graph(*sources).headers_leaving(edges)
        leading = plane.graph(*sources).leading_to(set(edges))
        self._reaches = [_Reach(arriving_to_be_judged(plane, *sources), leading)]
        wider = _widened(plane) if by_packet_out else plane
        if wider is not plane or (by_packet_out and plane.unjudgeable(*sources).satisfiable()):
            graph = wider.graph(*sources)
            leading = leading if wider is plane else graph.leading_to(set(edges))
            self._reaches.append(_Reach(dict(graph.arriving), leading))
        self._widest = wider

    @cached_property
    def reachable(self) -> ReachableRules:
        arriving = self._widest.graph(*self.sources).arriving
        return ReachableRules(
            self._widest, arriving, switches_beyond_model(self.plane, self.sources)
        )

    @property
    def tables(self) -> dict[tuple[str, int], FlowTable]:
        """The tables by switch and number, in the order that packets reach them."""
        table = self._aimed_at.forwarding.table
        return {key: table(*key) for reach in self._reaches for key in reach.in_tables}

    @property
    def in_ports(self) -> list[Port]:
        return list(dict.fromkeys(port for reach in self._reaches for port in reach.at_ports))

    def at_rule(self, switch: str, rule: Rule, wanted: HeaderSet | None = None) -> Probe | None:
        """A probe that meets this rule, if there is one.

        If it can be, the header is a `wanted` one: by default, one that gets to an exit.
        """
        for reach in self._reaches:
            nodes = reach.in_tables.get((switch, rule.table), [])
            if probe := self._at_nodes(reach, nodes, rule, wanted):
                return probe
        return None

    def at_rule_from_any_port(
        self, switch: str, rule: Rule, wanted: HeaderSet | None = None
    ) -> Iterator[Probe]:
        """Whether or not the sources can send such a packet there. It may not be safe to send."""
        plane = self._aimed_at
        if not (reach := self._in_switches.get(switch)):
            ports = (Port(switch, number) for number in plane.topology.ports[switch])
            arriving = dict(plane.graph(*ports, one_switch=True).arriving)
            reach = self._in_switches[switch] = _Reach(arriving, arriving)
        nodes = reach.in_tables.get((switch, rule.table), [])
        wanted = plane.space.everything if wanted is None else wanted
        for node, header in self._candidates(reach, nodes, rule, wanted):
            yield Probe(node.port, self.spread(header))

    def from_source(self, switch: str, rule: Rule) -> Iterator[Probe]:
        """Packets that may get from a source to the rule. They may not be safe to send."""
        for reach in self._reaches:
            nodes = reach.in_tables.get((switch, rule.table), [])
            for node, header in islice(self._candidates(reach, nodes, rule, None), _GUESSES):
                yield Probe(self._source_of(node, header, reach), self.spread(header))

    def leaves_model_from(self, port: Port) -> bool:
        """Whether some packet that comes in by this port loops or leaves the model."""
        plane, whole = self._aimed_at, self.plane.space.matching(*f.NW_FRAG.equal(0))
        left_out = plane.unjudgeable(*self.sources) & whole
        arriving = plane.graph(*self.sources).arriving
        at_port = (headers for node, headers in arriving.items() if node.port == port)
        return left_out.satisfiable() and any(
            (headers & left_out).satisfiable() for headers in at_port
        )

    def delivered_from(self, source: Port) -> HeaderSet:
        return self._aimed_at.graph(source).headers_leaving(self.plane.topology.edges)

    def returning_to(self, source: Port) -> Iterator[HeaderSet]:
        """The headers that may leave by a source: from the other edges, and from its own switch."""
        topology = self.plane.topology
        yield self._widest.graph(*topology.edges).headers_leaving([source])
        ports = (Port(source.switch, number) for number in topology.ports[source.switch])
        yield self._widest.graph(*ports, one_switch=True).headers_leaving([source])

    def why_no_probe(self, switch: str, rule: Rule) -> str | None:
        """None if no packet can meet the rule."""
        space, reasons = self.plane.space, []
        for node, headers in islice(self.reachable.headers(switch, rule), _MAX_TRIES):
            header = pick(space, headers, [*self.kinds, *self._spare_kinds], self.rng)
            if header is None:
                reasons.append(coverage.NO_SUCH_PROBE)
            elif not judged_paths(
                self.plane, self._source_of(node, header, self._reaches[-1]), header
            ):
                reasons.append(coverage.UNJUDGED)
            elif self.forwarding.foresees_connections:
                return coverage.NEEDS_STATE
            else:
                return coverage.NO_SUCH_PROBE
        if not reasons and self.reachable.may_be_met_beyond_model(switch, rule):
            return coverage.BEYOND_MODEL
        return coverage.UNJUDGED if coverage.UNJUDGED in reasons else next(iter(reasons), None)

    def at_port(self, port: Port) -> Iterator[Probe]:
        """A probe for each list of actions that the first table has for this port."""
        for reach in self._reaches:
            if not (nodes := reach.at_ports.get(port)):
                continue
            alike: dict[Actions, list[Rule]] = {}
            for rule in nodes[0].lookup.rules:
                if is_for(nodes[0], rule):
                    alike.setdefault(rule.actions, []).append(rule)
            for rules in sorted(alike.values(), key=len, reverse=True):
                some = self.rng.sample(rules, min(len(rules), _RULES_OF_A_KIND))
                found = (self._at_nodes(reach, nodes, rule, None) for rule in some)
                yield from islice(filter(None, found), 1)

    def may_send(self, probe: Probe) -> bool:
        """One that cannot be judged is put aside."""
        if self.forwarding.traits.may_misread_fragment(probe.header):
            return False
        is_judged = judged_paths(self.plane, probe.port, probe.header) is not None
        if not is_judged and len(self.put_aside) < _MAX_PUT_ASIDE:
            self.put_aside.append(probe)
        return is_judged

    def spread(self, header: int) -> int:
        is_matched = self.bits & f.TP_SRC.mask
        return header if is_matched else with_random_source_port(header, self.rng)

    def _at_nodes(
        self, reach: _Reach, nodes: list[Node], rule: Rule, wanted: HeaderSet | None
    ) -> Probe | None:
        plane = self._aimed_at
        is_safe = reach is self._reaches[0] and plane is self.plane
        is_safe &= not (self.by_packet_out and plane.forwarding.traits.written)
        is_safe &= not self._ttl_may_end_loop  # The model's sets miss a loop that it soon ends.
        for node, header in islice(self._candidates(reach, nodes, rule, wanted), _MAX_TRIES):
            if self.by_packet_out:
                probe = Probe(
                    node.port, self.spread(self._as_it_arrives(reach, node, header, rule))
                )
            else:
                probe = Probe(self._source_of(node, header, reach), self.spread(header))
            if plane.forwarding.foresees_connections:
                if in_state := self._in_state_for(node.port.switch, rule, probe):
                    return in_state
            elif is_safe or judged_paths(self.plane, probe.port, probe.header):
                return probe
        return None

    def _in_state_for(self, switch: str, rule: Rule, probe: Probe) -> Probe | None:
        """The probe as a new or an invalid packet, if one of those meets the rule."""
        for header in dict.fromkeys(
            (as_opening(probe.header), probe.header, as_invalid(probe.header))
        ):
            paths = HeaderPaths(self._aimed_at, probe.port, header, only_if_judged=True)
            is_unknown = not paths.treatments[paths.start].is_state_known
            may_meet = paths.meets(switch, rule) or (is_unknown and not rule.mask & f.CT_BITS)
            if may_meet and judged_paths(self.plane, probe.port, header):
                return probe._replace(header=header)
        return None

    def _candidates(
        self, reach: _Reach, nodes: list[Node], rule: Rule, wanted: HeaderSet | None
    ) -> Iterator[tuple[Node, int]]:
        """Yields nodes and headers at which a packet may meet a rule.

        Most rules are hit by a random header of their match, which needs no search.
        """
        space = self.plane.space

        def wanted_at(node: Node) -> HeaderSet:
            if wanted is not None:
                return wanted
            return reach.delivered[node] if rule.actions else self._but_for(rule, reach, node)

        for node in self.rng.choices(nodes, k=_GUESSES) if nodes else ():
            if (header := self._guess(node, rule)) is not None:
                alike = space.matching(header, self._guessed_bits)
                if (alike & reach.arriving[node] & wanted_at(node)).satisfiable():
                    yield node, header

        def sets_at(in_order: list[Node]) -> Iterator[tuple[Node, HeaderSet]]:
            unwanted = []
            for node in in_order:
                headers = headers_matched(self._aimed_at, node, rule) & reach.arriving[node]
                if headers.satisfiable():
                    yield node, headers & (liked := wanted_at(node))
                    unwanted.append((node, minus(headers, liked)))
            yield from unwanted

        for node, headers in sets_at(self.rng.sample(nodes, len(nodes))):
            for kinds in (self.kinds, self._spare_kinds):
                if (header := pick(space, headers, kinds, self.rng)) is not None:
                    yield node, header
                    break
        if self._ttl_may_end_loop:  # The lowest that gets there may run out before a loop closes.
            kinds, first_laps = with_any_ttl(self.kinds), sorted(nodes, key=_decrements)
            for node, headers in sets_at(first_laps):
                if (header := pick(space, headers, kinds, self.rng, f.NW_TTL.mask)) is not None:
                    yield node, header

    def _but_for(self, dropping: Rule, reach: _Reach, node: Node) -> HeaderSet:
        """The headers one bit away from a delivered one. Without the rule, they should show."""
        space, entering = self.plane.space, node.view.entering(dropping)
        bits = entering.mask & f.FRAME_BITS if entering else 0
        fields = [
            field.mask & bits for field in f.HEADER_FIELDS if field.mask & bits & ~f.PROTOCOL_BITS
        ]
        if not (entering and fields):
            return space.everything
        bit = (chosen := self.rng.choice(fields)) & -chosen
        return space.ignoring(
            reach.delivered[node] & space.matching(entering.value ^ bit, bits), bit
        )

    def _guess(self, node: Node, rule: Rule) -> int | None:
        if not (entering := node.view.entering(rule)):
            return None
        match = entering.match.without(~f.HEADER_BITS)
        if not (kinds := [kind for kind in self.kinds if kind.fits(match)]):
            return None
        header = self.rng.choice(kinds).draw(self.rng) & ~match.mask | match.value
        return header if rule in current_winners(node.lookup, node.rewrite.apply(header)) else None

    def _as_it_arrives(self, reach: _Reach, node: Node, header: int, rule: Rule) -> int:
        """What an entering header has become when it comes in at the node's switch."""
        if not self._aimed_at.forwarding.traits.written:
            return header
        entries = [node] if node.lookup.is_entry else reach.at_ports[node.port]
        possible = (entry for entry in entries if entry.rewrite.decrements <= f.NW_TTL.of(header))
        headers = [entry.rewrite.apply(header) & f.FRAME_BITS for entry in possible] or [header]
        meeting = (h for h in headers if rule in treatment(self._aimed_at, node.port, h).rules)
        return next(meeting, headers[0]) if len(headers) > 1 else headers[0]

    def _source_of(self, node: Node, header: int, reach: _Reach) -> Port:
        plane = self._aimed_at if reach is self._reaches[0] else self._widest
        for source in self.sources[1:]:
            arriving = plane.graph(source).arriving.get(node, plane.space.nothing)
            if plane.space.holds(arriving, header):
                return source
        return self.sources[0]


def _widened(plane: ControlPlane) -> ControlPlane:
    """The network in which a failover group may take any bucket, and a probe have any state."""
    groups = (group for by_id in plane.forwarding.groups.values() for group in by_id.values())
    has_failover = any(group.kind == "ff" for group in groups)
    is_foreseen = plane.forwarding.foresees_connections
    if not (has_failover or is_foreseen):
        return plane
    wider = plane.variant(state=AssumedState.ANY if is_foreseen else AssumedState.UNKNOWN)
    if has_failover:
        wider.set_port_states(None)
    return wider
