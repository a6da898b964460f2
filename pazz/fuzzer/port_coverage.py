"""The edge ports, links and buckets that packets can take, and which of them they have taken."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from itertools import cycle, islice, zip_longest
from typing import NamedTuple

from pazz.controlplane.header_paths import HeaderPaths
from pazz.controlplane.reports import ExpectedReport
from pazz.fuzzer import coverage
from pazz.fuzzer.probe import Probe, over_link
from pazz.fuzzer.solver import HeaderSolver
from pazz.network.model import CONTROLLER, Actions, Group, Port, Verb, flattened

_TRIES_AT_A_PORT = 16
_BACKUP = "a backup bucket is taken only when a port is down; the path behind it is probed"
_NOT_TAKEN = "no reported packet took it"
_DOWN = "it is down"


class _Bucket(NamedTuple):
    switch: str
    group: int
    number: int
    is_usable: bool


# What shows that a packet took a bucket: the port that it leaves by, or the table it goes on to.
_Sign = tuple[Verb, int]


class PortCoverage:
    def __init__(self, solver: HeaderSolver) -> None:
        self._solver, self._peers = solver, solver.plane.topology.peers
        self._ports = solver.in_ports
        self._untaken = dict.fromkeys(self._ports, coverage.NO_TIME)
        self._signs: dict[tuple[str, Actions], dict[_Sign, set[_Bucket]]] = {}
        for (switch, _), table in solver.tables.items():
            if groups := solver.plane.forwarding.groups[switch]:
                for actions in {rule.actions for rule in table}:
                    signs = self._signs[switch, actions] = {}
                    for sign, buckets in self._signs_of(switch, actions, groups, frozenset()):
                        signs.setdefault(sign, set()).update(buckets)
        self._buckets = {b for signs in self._signs.values() for s in signs.values() for b in s}
        self._unused = set(self._buckets)

    def counts(self) -> tuple[int, int, int, int, int, int]:
        """How many buckets, links and edge ports there are, and how many were taken."""
        links, untaken = (len(self._peers.keys() & of) for of in (self._ports, self._untaken))
        edges = len(self._ports) - links
        buckets = len(self._buckets), len(self._buckets) - len(self._unused)
        return *buckets, links, links - untaken, edges, edges - len(self._untaken) + untaken

    def note(self, way: ExpectedReport, came_by_cable: bool) -> None:
        hops = way.hops
        if self._untaken and hops:
            for hop in hops:
                if came_by_cable or hop.port != hops[0].port:
                    self._untaken.pop(hop.port, None)
        for hop, following in zip_longest(hops, hops[1:]) if self._unused else ():
            if signs := self._signs.get((hop.port.switch, hop.rule.actions)):
                if following and following.port == hop.port:
                    sign = Verb.TABLE, following.rule.table
                else:
                    out = self._peers.get(following.port, hop.port) if following else way.exit
                    is_back = out == hop.port
                    sign = (Verb.IN_PORT, 0) if is_back else (Verb.OUTPUT, out.number)
                self._unused -= {bucket for bucket in signs.get(sign, ()) if bucket.is_usable}

    def probes(self) -> Iterator[Probe]:
        """One over each cable that no packet has been seen to cross."""
        for port in self._ports if self._solver.by_packet_out else ():
            if port not in self._untaken:
                continue
            if not (probe := self._over_cable(port)):
                is_unjudged = self._solver.leaves_model_from(port)
                self._untaken[port] = coverage.UNJUDGED if is_unjudged else coverage.DROPPED
            else:
                is_up = probe.outward or port not in self._peers
                self._untaken[port] = coverage.UNANSWERED if is_up else _DOWN
                if is_up:
                    yield probe

    def over_each_link(self) -> Iterator[Probe]:
        """Probes for each link in turn, as one that few rules use would hide its losses."""
        found = (self._over_cable(port) for port in self._ports if port in self._peers)
        if self._solver.by_packet_out:
            yield from cycle(probe for probe in found if probe and probe.outward)

    def _over_cable(self, port: Port) -> Probe | None:
        plane, probes = self._solver.plane, islice(self._solver.at_port(port), _TRIES_AT_A_PORT)
        reported = (probe for probe in probes if HeaderPaths(plane, probe.port, probe.header).ends)
        return next((over_link(plane, probe) for probe in reported), None)

    def gaps(self) -> Iterator[coverage.Gap]:
        yield from coverage.gaps_of(
            "bucket",
            (
                (f"{switch} group {group} bucket {number}", _NOT_TAKEN if is_usable else _BACKUP)
                for switch, group, number, is_usable in self._unused
            ),
        )
        untaken, peers = self._untaken.items(), self._peers
        links = ((f"{peers[port]} to {port}", why) for port, why in untaken if port in peers)
        yield from coverage.gaps_of("link", links)
        edges = ((str(port), why) for port, why in untaken if port not in peers)
        yield from coverage.gaps_of("entry port", edges)

    def _signs_of(
        self, switch: str, actions: Actions, groups: Mapping[int, Group], within: frozenset[_Bucket]
    ) -> Iterator[tuple[_Sign, Iterable[_Bucket]]]:
        for verb, target, *_ in flattened(actions):
            if verb is Verb.GROUP and target in groups and target not in {b.group for b in within}:
                usable = self._solver.plane.forwarding.ports.usable_buckets(switch, groups[target])
                for number, (inner, weight, *_) in enumerate(groups[target].buckets):
                    if weight:
                        bucket = _Bucket(switch, target, number, inner in usable)
                        yield from self._signs_of(switch, inner, groups, within | {bucket})
            elif verb is Verb.CONTROLLER:
                yield (Verb.OUTPUT, CONTROLLER), within
            elif verb in (Verb.OUTPUT, Verb.IN_PORT, Verb.TABLE):
                yield (verb, target), within
