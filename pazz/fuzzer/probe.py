"""One frame that PAZZ sends."""

from __future__ import annotations

from typing import NamedTuple

from pazz.controlplane.conversation import Conversation
from pazz.controlplane.header_paths import HeaderPaths
from pazz.controlplane.plane import ControlPlane
from pazz.network.model import Port, Topology


class Probe(NamedTuple):
    """A frame that comes in at `port` or, if `outward`, is put on the cable that leaves it."""

    port: Port
    header: int
    outward: bool = False
    tags: tuple[int, int] | None = None  # Verify_Port and Verify_Rule, if it starts with a shim.
    size: int = 0  # In bytes. 0 is the least that holds it.
    by_host: bool = False  # It must come over an edge port's cable, as no packet-out does.
    to_normal: bool = False  # It skips the tables, and goes to the learning switch.
    conversation: Conversation | None = None  # Without one, it opens its own connection.

    def start(self, topology: Topology) -> Port:
        """Where it first meets a table."""
        return topology.peers[self.port] if self.outward else self.port


def over_link(plane: ControlPlane, probe: Probe) -> Probe:
    """The probe sent from the far end of its port's link, if it has one that is up."""
    peer, ports = plane.topology.peers.get(probe.port), plane.forwarding.ports
    if peer and all(ports.is_up(end) and ports.is_sure(end) for end in (probe.port, peer)):
        return probe._replace(port=peer, outward=True)
    return probe


def judged_paths(
    plane: ControlPlane, start: Port, header: int, conversation: Conversation | None = None
) -> HeaderPaths | None:
    """A packet's paths, or None if it must not be sent: it may circle, or leave the model."""
    traits = plane.forwarding.traits
    if traits.is_uneditable(header) or traits.may_end_rule(header):
        return None
    paths = HeaderPaths(plane, start, header, only_if_judged=True, conversation=conversation)
    return paths if paths.is_judged else None
