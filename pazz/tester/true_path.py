"""The way that a sampled packet really took, read from the ports in its Bloom filter."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import islice

from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.reports import ActualReport
from pazz.network.model import Port

_MAX_TRIED = 1000


def true_path(plane: ControlPlane, starts: Iterable[Port], report: ActualReport) -> list[Port]:
    """In-ports and out-ports by turns. Empty unless just one way from the starts has these tags."""
    exit_port = plane.topology.by_dpid.get(report.exit_id)
    ways = (way for start in starts for way in _ways_on(plane, [start], report.verify_port))
    tried = list(islice(ways, _MAX_TRIED))
    fitting = [
        [*way, exit_port]
        for way in tried
        if exit_port and way[-1].switch == exit_port.switch
        if not report.verify_port & ~_bits_of(plane, way)
    ]
    return fitting[0] if len(fitting) == 1 and len(tried) < _MAX_TRIED else []


def _ways_on(plane: ControlPlane, way: list[Port], verify_port: int) -> Iterator[list[Port]]:
    """This way, and each longer one whose further in-ports the filter holds."""
    yield way
    switch = way[-1].switch
    for out_port in (Port(switch, number) for number in plane.topology.ports[switch]):
        peer = plane.topology.peers.get(out_port)
        if peer and peer not in way[::2] and plane.forwarding.ports_in(verify_port, [peer]):
            yield from _ways_on(plane, [*way, out_port, peer], verify_port)


def _bits_of(plane: ControlPlane, way: list[Port]) -> int:
    bits = 0
    for in_port in way[::2]:
        bits |= plane.forwarding.entry(in_port).port_bits
    return bits
