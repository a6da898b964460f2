"""A network with the pairs that experiments test on it, and its folder."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from pazz.files import replacing
from pazz.network.folder import load_network, save_network
from pazz.network.model import Network, Port


@dataclass(frozen=True)
class Scenario:
    network: Network
    sources: tuple[Port, ...]
    destination: Port
    side_entry: Port | None  # Where traffic can enter in the middle of the first pair's path.
    positions: Mapping[str, tuple[float, float]]
    route_table: int = 0
    is_whole: bool = False  # Each edge port is an exit, and is probed from.
    flows: Mapping[str, int] = field(default_factory=dict)  # By stream, if the recipe says.

    @property
    def pair(self) -> tuple[Port, Port]:
        return self.sources[0], self.destination


def save_scenario(scenario: Scenario, folder: Path, data: str) -> None:
    """A network folder, with `scenario.json` beside its topology."""
    description = {
        "data": data,
        "sources": list(map(str, scenario.sources)),
        "destination": str(scenario.destination),
        "side_entry": scenario.side_entry and str(scenario.side_entry),
        "positions": scenario.positions,
        "route_table": scenario.route_table,
        "is_whole": scenario.is_whole,
        "flows": scenario.flows,
    }
    with replacing(folder) as draft:
        save_network(scenario.network, draft)
        (draft / "scenario.json").write_text(json.dumps(description, indent=1))


def load_scenario(folder: Path) -> Scenario:
    network = load_network(folder)
    description, edge = json.loads((folder / "scenario.json").read_text()), network.topology.edge
    return Scenario(
        network,
        tuple(map(edge, description["sources"])),
        edge(description["destination"]),
        description["side_entry"] and edge(description["side_entry"]),
        description["positions"],
        description.get("route_table", 0),
        description.get("is_whole", False),
        description.get("flows", {}),
    )
