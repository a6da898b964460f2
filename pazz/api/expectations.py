"""What the controller expects: of one header, and between two edge ports."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from pazz.controlplane.header_paths import HeaderPaths
from pazz.controlplane.loops import Loop, Unjudged, running_tables
from pazz.controlplane.pipeline import Pipeline, current_winners
from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.reports import MAX_PATHS, ExpectedReport, entering, walk
from pazz.errors import InputError, PazzWarning
from pazz.network.flow_syntax import format_rule
from pazz.network.folder import NetworkOrFolder, as_network
from pazz.network.match_syntax import format_header, parse_header
from pazz.network.model import CONTROLLER, Port, Rule

_PATHS_PRINTED = 8


@dataclass(frozen=True)
class Hop:
    """One matched rule. A switch with several tables makes several hops."""

    switch: str
    in_port: int
    rule: str
    header: str | None = None  # As the rule matches it. None on a path of many headers.

    def __str__(self) -> str:
        return f"{self.switch}:{self.in_port}  {self.rule}"


@dataclass(frozen=True)
class ExpectedPath:
    exit: str
    verify_port: int
    verify_rule: int
    hops: tuple[Hop, ...]
    header: str = ""  # As it leaves.

    def __str__(self) -> str:
        tags = f"Verify_Port {self.verify_port:#010x}, Verify_Rule {self.verify_rule:#06x}"
        lines = [f"leaves by {self.exit} with {tags}"]
        headers = [*(hop.header for hop in self.hops), self.header]
        for hop, after in zip(self.hops, headers[1:], strict=True):
            lines.append(str(hop))
            if after != hop.header:
                lines.append(f"  becomes {after}")
        return "\n  ".join(lines)


@dataclass(frozen=True)
class Drop:
    """A switch that sends the packet nowhere."""

    switch: str
    in_port: int
    table: int
    rule: str | None  # None if no rule of the table matches.

    def __str__(self) -> str:
        cause = self.rule or f"no rule of table {self.table} matches"
        return f"{self.switch}:{self.in_port}  {cause}"


@dataclass(frozen=True)
class Expectation:
    """The reports that are consistent for one header. There are none if it is dropped."""

    paths: tuple[ExpectedPath, ...]
    loops: tuple[Loop, ...]
    unjudged: tuple[Unjudged, ...] = ()  # Past these, the packet may go anywhere.
    drops: tuple[Drop, ...] = ()
    packet_ins: tuple[str, ...] = ()  # The switches that send it to the controller.

    def __str__(self) -> str:
        lines = [f"loop: {loop}" for loop in self.loops]
        lines += map(str, self.paths[:_PATHS_PRINTED])
        if more := len(self.paths[_PATHS_PRINTED:]):
            lines.append(f"and {'at least ' if self.loops else ''}{more:,} more paths")
        lines += [f"not judged: {place}" for place in self.unjudged]
        lines += [f"goes to the controller from {switch}" for switch in self.packet_ins]
        if lines:
            return "\n".join(lines)
        drops = map(str, self.drops[:_PATHS_PRINTED])
        return "\n  ".join(("dropped: the packet leaves by no edge port", *drops))


@dataclass(frozen=True)
class Reachability:
    paths: int
    destinations: int
    loops: tuple[Loop, ...]
    listed: tuple[tuple[Hop, ...], ...]
    unjudged: tuple[Unjudged, ...] = ()

    def __str__(self) -> str:
        lines = [f"paths: {self.paths:,}", f"IPv4 destinations: {self.destinations:,}"]
        lines += [f"loop: {loop}" for loop in self.loops]
        lines += [f"not judged: {place}" for place in self.unjudged]
        lines += [_indented(f"path {number}", hops) for number, hops in enumerate(self.listed, 1)]
        return "\n".join(lines)


def expect(network: NetworkOrFolder, source: str, header: str) -> Expectation:
    """The paths and tags of a packet, such as `tcp,nw_dst=198.18.0.9`, that enters at `source`."""
    packet = read_header(header)
    network = as_network(network)
    return expectation_in(ControlPlane(network), network.topology.edge(source), packet)


def expectation_in(plane: ControlPlane, start: Port, packet: int) -> Expectation:
    packets = entering([plane.forwarding.entry(start)], packet)
    # With its loops counted, the walk gives up on a flood that circles in a mesh.
    exits = (report for report in walk(packets, Pipeline(), with_loops=True) if report.is_exit)
    reports = list(islice(exits, MAX_PATHS + 1))
    if len(reports) > MAX_PATHS:
        warnings.warn(f"only the first {MAX_PATHS:,} paths are given", PazzWarning, stacklevel=3)
    paths = tuple(map(_path, dict.fromkeys(reports[:MAX_PATHS])))
    followed = HeaderPaths(plane, start, packet)
    unjudged = dict.fromkeys(
        Unjudged(format_header(packet), port.switch, cause)
        for (port, _), here in followed.treatments.items()
        for cause in here.unmodelled
    )
    packet_ins = sorted(port.switch for port in followed.ends if port.number == CONTROLLER)
    drops = tuple(dict.fromkeys(_drops(followed)))
    return Expectation(paths, _loops(followed, packet), tuple(unjudged), drops, tuple(packet_ins))


def reach(
    network: NetworkOrFolder, source: str, destination: str, list_paths: int = 0
) -> Reachability:
    """Count the paths and IPv4 destinations between two edge ports, and list the first paths."""
    network = as_network(network)
    pair = network.topology.edge(source), network.topology.edge(destination)
    plane = ControlPlane(network)
    found = plane.reach(*pair)
    paths = islice(plane.paths(*pair), list_paths) if list_paths else ()
    listed = tuple(tuple(_hop(step.port, step.rule) for step in path) for path in paths)
    return Reachability(found.paths, found.destinations, found.loops, listed, found.unjudged)


def read_header(text: str) -> int:
    try:
        return parse_header(text)
    except InputError as error:
        raise InputError(f"in the header: {error}") from None


def _path(report: ExpectedReport) -> ExpectedPath:
    hops = tuple(_hop(hop.port, hop.rule, format_header(hop.header)) for hop in report.hops)
    return ExpectedPath(
        str(report.exit), report.verify_port, report.verify_rule, hops, format_header(report.header)
    )


def _hop(port: Port, rule: Rule, header: str | None = None) -> Hop:
    return Hop(port.switch, port.number, format_rule(rule), header)


def _drops(paths: HeaderPaths) -> Iterator[Drop]:
    """The last lookup at each switch that sends no copy on."""
    for (port, _), here in paths.treatments.items():
        if not (here.departures or here.reentries or here.unmodelled):
            last = here.visits[-1]
            for rule in current_winners(last.lookup, last.header):
                text = format_rule(rule) if rule else None
                yield Drop(port.switch, port.number, last.lookup.table, text)


def _loops(paths: HeaderPaths, header: int) -> tuple[Loop, ...]:
    """The loops inside switches that one header meets, and one loop between switches."""
    reentries = (visit for here in paths.treatments.values() for visit in here.reentries)
    rounds = [running_tables(visit.lookup) for visit in reentries]
    if paths.cycle:
        rounds.append(tuple(map(str, paths.cycle)))
    return tuple(Loop(format_header(header), through) for through in dict.fromkeys(rounds))


def _indented(title: str, hops: tuple[Hop, ...]) -> str:
    return "\n  ".join((title, *map(str, hops)))
