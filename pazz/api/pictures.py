"""A picture file of a network, with its expected paths and its findings."""

from __future__ import annotations

import json
from collections.abc import Collection
from pathlib import Path
from typing import Any

from pazz.api.drawing import Link, Mark, draw
from pazz.api.expectations import read_header
from pazz.api.picture_files import require_picture_name, save_picture
from pazz.api.used_links import ports_entered
from pazz.controlplane.plane import ControlPlane
from pazz.errors import InputError
from pazz.files import read_text
from pazz.network.model import Network, Port, Topology
from pazz.yaml_file import unknown

_EDGES_LISTED = 2


def draw_network(
    network: Network,
    output: Path,
    source: str | None = None,
    destination: str | None = None,
    header: str | None = None,
    findings: Path | None = None,
) -> None:
    """Draws a network with its expected paths.

    The paths are those of any header between any edge ports, as far as none is given.
    """
    require_picture_name(output)
    topology = network.topology
    marks = _read_marks(findings, topology) if findings else []
    start, end = (topology.edge(port) if port else None for port in (source, destination))
    packet = None if header is None else read_header(header)
    entered = ports_entered(
        ControlPlane(network), [start] if start else topology.edges, end, packet
    )
    notes = edge_notes(topology, [start] if start else [], end)
    figure = draw(list(topology.dpids), links_of(topology, entered), notes, marks)
    save_picture(figure, output, is_cropped=bool(marks))


def edge_notes(topology: Topology, sources: Collection[Port], end: Port | None) -> dict[str, str]:
    """What to write under each switch that has edge ports, the sources' switches first."""
    roles = dict.fromkeys(sources, "in") | ({end: "out"} if end else {})
    words: dict[str, list[str]] = {}
    for port in dict.fromkeys((*roles, *topology.edges)):
        words.setdefault(port.switch, []).append(f"{roles.get(port, 'edge')} {port.number}")
    return {
        switch: ", ".join(some[:_EDGES_LISTED]) + (", ..." if len(some) > _EDGES_LISTED else "")
        for switch, some in words.items()
    }


def links_of(topology: Topology, entered: Collection[str]) -> list[Link]:
    """The links of a topology, ready to be drawn.

    `entered` holds the in-ports that expected paths arrive at.
    """
    ends = ((str(near), str(far)) for near, far in topology.links)
    return [Link(near, far, far in entered, near in entered) for near, far in ends]


def _read_marks(path: Path, topology: Topology) -> list[Mark]:
    """The findings in what `pazz trial --json` or `pazz check --json` printed."""
    try:
        findings = json.loads(read_text(path))["findings"]
        return [_mark(finding, topology) for finding in findings]
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON: {error.msg}", path, error.lineno) from None
    except InputError as error:
        raise InputError(error.cause, path, error.line) from None
    except (KeyError, TypeError, AttributeError, ValueError, RecursionError):
        raise InputError("not the --json output of `pazz trial` or `pazz check`", path) from None


def _mark(finding: dict[str, Any], topology: Topology) -> Mark:
    switch, link = finding["switch"], frozenset(finding.get("link") or ())
    if switch is not None and switch not in topology.dpids:
        raise InputError(unknown("switch", str(switch), topology.dpids))
    if link and all(link != frozenset(map(str, ends)) for ends in topology.links):
        raise InputError(f"the network has no link {' - '.join(sorted(link))}")
    return mark_of(finding["kind"], switch, link, finding["header"])


def mark_of(kind: str, switch: str | None, link: Collection[str] | None, header: str) -> Mark:
    place = " - ".join(sorted(link or ())) or switch or "an unknown switch"
    return Mark(f"{kind} at {place}: {header}"[:150], switch, frozenset(link or ()))
