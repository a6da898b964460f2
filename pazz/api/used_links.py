"""Which links the expected paths use, without listing the paths."""

from __future__ import annotations

from collections.abc import Sequence

from pazz.controlplane.header_space import HeaderSet, minus
from pazz.controlplane.nodes import Node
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
    useful = graph.arriving
    if destination:
        before: dict[Node, list[tuple[Node, HeaderSet]]] = {node: [] for node in graph.arriving}
        pending = []
        for node, branch, headers in graph.all_branches():
            for following in branch.nodes:
                before[following].append((node, headers))
            if destination in branch.exits:
                pending.append((node, headers))
        useful = dict.fromkeys(graph.arriving, space.nothing)
        for node, headers in pending:
            if (new := minus(headers, useful[node])).satisfiable():
                useful[node] |= new
                pending += [(earlier, new & sent) for earlier, sent in before[node]]
    return {str(at.port) for at, headers in useful.items() if (headers & wanted).satisfiable()}
