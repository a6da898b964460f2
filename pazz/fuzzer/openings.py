"""Finding packets that open a connection whose later packets meet a given rule."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from itertools import islice

from pazz.controlplane.connection_packets import (
    Role,
    as_opening,
    can_open,
    error_about,
    following,
    reply_to,
    role_of,
)
from pazz.controlplane.connections import Connections
from pazz.controlplane.conversation import Conversation
from pazz.controlplane.header_paths import Arrival, HeaderPaths, treatment
from pazz.controlplane.header_space import HeaderSet
from pazz.controlplane.packet_kinds import as_carried, as_protocol
from pazz.controlplane.pipeline import Departure
from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.reports import ActualReport
from pazz.fuzzer.probe import Probe, judged_paths
from pazz.fuzzer.solver import HeaderSolver
from pazz.network import fields as f
from pazz.network.conntrack import NAT_BITS
from pazz.network.model import CONTROLLER, Port, Rule

Way = list[tuple[Arrival, Departure]]  # One copy's way to an exit, switch by switch.

_MAX_TRIED = 24  # Openings, for one rule.
_SOURCES_TRIED = 3
_ROUND_TRIP = 2  # Packets that arrive.
_CLIENT_FIELDS = {f.NW_SRC: f.NW_DST, f.IPV6_SRC: f.IPV6_DST, f.DL_SRC: f.DL_DST}


def ways_out(paths: HeaderPaths, arrival: Arrival | None = None) -> Iterator[Way]:
    """The ways by which a copy of a judged packet may leave the network."""
    arrival = arrival or paths.start
    for departure in paths.treatments[arrival].departures:
        if departure.onward:
            onward = ways_out(paths, (departure.onward.port, departure.header))
            yield from ([(arrival, departure), *way] for way in onward)
        elif departure.port.number != CONTROLLER:
            yield [(arrival, departure)]


def next_probes(
    plane: ControlPlane, paths: HeaderPaths, way: Way, report: ActualReport | None = None
) -> list[Probe]:
    """The packets that follow one that has left by this way, with this report.

    An opening packet gets its reply, and an ICMP error in place of that. A reply gets the opener's
    next packet.
    """
    earlier, (_, leaving) = paths.conversation, way[-1]
    start, sent = paths.start
    if earlier and (earlier.earlier or role_of(sent) is Role.ERROR):
        return []
    connections = _connections_after(plane, paths, way)
    conversation = Conversation(start, sent, report, tuple(connections.items()), earlier)
    if earlier:
        return [Probe(earlier.port, following(earlier.header), conversation=conversation)]
    headers = [reply_to(leaving.header)]
    # The error quotes the packet as it was sent, so no rule may have seen it otherwise.
    seen = [leaving.header, *(hop.header for _, departure in way for hop in departure.hops)]
    if f.DL_TYPE.of(sent) == f.IPV4 and not any((header ^ sent) & NAT_BITS for header in seen):
        headers.append(error_about(leaving.header))
    return [Probe(leaving.port, header, conversation=conversation) for header in headers]


def _connections_after(
    plane: ControlPlane, paths: HeaderPaths, way: Way
) -> dict[str, Connections | None]:
    """Each switch's connections, once a packet has left by this way and by no other."""
    earlier, taken = paths.conversation, dict(way)
    before = dict(earlier.connections) if earlier else {}
    after = dict(before)
    for (port, header), here in paths.treatments.items():
        if (port, header) not in taken and here.connections != before.get(port.switch, ()):
            after[port.switch] = None  # Another copy may or may not have been there.
    for (port, header), departure in way:
        here = treatment(plane, port, header, earlier, was_taken=departure.__eq__)
        if here.connections != before.get(port.switch, ()):
            after[port.switch] = here.connections
    return after


class Openings:
    """Tries likely packets from the sources on the model, and keeps the one that does best."""

    def __init__(self, solver: HeaderSolver) -> None:
        self._solver, self._plane, self._space = solver, solver.plane, solver.plane.space

    def for_rule(self, switch: str, rule: Rule) -> Probe | None:
        """An opening packet that is delivered, and that or a later packet meets the rule.

        If it can be, one whose reply gets back too.
        """
        best, tried = None, set[Probe]()
        for probe in self._candidates(switch, rule):
            if probe not in tried and can_open(probe.header):
                tried.add(probe)
                packets = list(self._foreseen(probe))
                arriving = [paths for paths in packets if paths.is_delivered]
                showing = arriving if rule.actions else packets
                if arriving and any(paths.meets(switch, rule) for paths in showing):
                    best = best or probe
                    if len(arriving) >= _ROUND_TRIP:
                        return probe
            if len(tried) >= _MAX_TRIED:
                break
        return best

    def _foreseen(self, probe: Probe) -> Iterator[HeaderPaths]:
        """The paths of a packet and of those after it, if each takes its first way."""
        if paths := judged_paths(self._plane, probe.port, probe.header, probe.conversation):
            yield paths
            for way in islice(ways_out(paths), 1):
                for later in next_probes(self._plane, paths, way):
                    yield from self._foreseen(later)

    def _candidates(self, switch: str, rule: Rule) -> Iterator[Probe]:
        """Packets that get to the rule, and delivered ones most like them or their reply."""
        for probe in self._solver.from_source(switch, rule):
            yield from self._with_clients(probe.port, probe.header)
            yield from self._delivered_like(probe.header, [probe.port])
        for probe in islice(self._solver.at_rule_from_any_port(switch, rule), _SOURCES_TRIED):
            others = [source for source in self._solver.sources if source != probe.port]
            sources = self._solver.rng.sample(others, min(len(others), _SOURCES_TRIED))
            yield from self._delivered_like(reply_to(_as_ip(probe.header)), sources)
            yield from self._delivered_like(_as_ip(probe.header), sources)

    def _delivered_like(self, header: int, sources: list[Port]) -> Iterator[Probe]:
        header = as_opening(_as_ip(header))
        for source in sources:
            if (delivered := self._solver.delivered_from(source) & self._can_open).satisfiable():
                nearest = self._space.nearest(delivered, header)
                protocol = f.DL_TYPE.of(nearest), f.NW_PROTO.of(nearest)
                liked = as_opening(as_protocol(header, *protocol))
                yield from self._with_clients(source, self._space.nearest(delivered, liked))

    def _with_clients(self, source: Port, header: int) -> Iterator[Probe]:
        """The packet as it is, and from addresses that the rules carry back to its source."""
        header = as_opening(as_carried(header & f.FRAME_BITS))
        yield Probe(source, header)
        protocol = self._space.matching(header, f.PROTOCOL_BITS)
        for returning in self._solver.returning_to(source):
            if (returning := returning & protocol).satisfiable():
                reply, varied = self._space.nearest(returning, reply_to(header)), header
                for sender, receiver in _CLIENT_FIELDS.items():
                    varied = varied & ~sender.mask | sender.at(receiver.of(reply))
                yield Probe(source, as_carried(varied))

    @cached_property
    def _can_open(self) -> HeaderSet:
        protocols = [(f.IPV4, f.ICMP), (f.IPV6, f.ICMPV6)]
        protocols += [
            (dl_type, number) for dl_type in (f.IPV4, f.IPV6) for number in (f.TCP, f.UDP)
        ]
        whole = self._space.matching(*f.NW_FRAG.equal(0))
        kinds = (self._space.matching(*f.protocol_match(*protocol)) for protocol in protocols)
        return self._space.union(kinds) & whole


def _as_ip(header: int) -> int:
    return header if can_open(as_opening(header)) else as_protocol(header, f.IPV4, f.TCP)
