"""Which links the expected paths use, without listing the paths."""

from __future__ import annotations

from collections.abc import Sequence

from pazz.controlplane.plane import ControlPlane
from pazz.network.fields import HEADER_BITS
from pazz.network.model import Port


def ports_entered(
    plane: ControlPlane,
    sources: Sequence[Port],
    destination: Port | None = None,
    header: int | None = None,
) -> set[str]:
    """The in-ports of the packets from `sources`: all, or those that get to `destination`."""
    space, graph = plane.space, plane.graph(*sources)
    wanted = space.well_formed if header is None else space.matching(header, HEADER_BITS)
    useful = graph.leading_to({destination}) if destination else graph.arriving
    return {str(at.port) for at, headers in useful.items() if (headers & wanted).satisfiable()}
