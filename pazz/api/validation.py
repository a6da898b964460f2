"""Checking a network folder offline."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pazz.controlplane.loops import Loop
from pazz.controlplane.plane import ControlPlane
from pazz.errors import PazzWarning
from pazz.network.fields import IN_PORT
from pazz.network.flow_syntax import format_rule_key
from pazz.network.folder import load_network
from pazz.network.model import Network, Rule
from pazz.network.tags import rule_digest
from pazz.progress import Progress, silent


@dataclass(frozen=True)
class Validation:
    switches: int
    links: int
    edges: int
    rules: int
    loops: tuple[Loop, ...]
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        lines = [f"warning: {warning}" for warning in self.warnings]
        lines += [f"loop: {loop}" for loop in self.loops]
        lines.append(
            f"switches: {self.switches:,}, links: {self.links:,}, edge ports: {self.edges:,},"
            f" rules: {self.rules:,}; {'it has loops' if self.loops else 'no loops'}"
        )
        return "\n".join(lines)


def validate(folder: Path, progress: Progress = silent) -> Validation:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PazzWarning)
        network = load_network(folder, progress)
    doubts = [str(one.message) for one in caught if one.category is PazzWarning]
    topology, plane = network.topology, ControlPlane(network)
    for number, switch in enumerate(topology.dpids, 1):
        progress(f"checking switch {number:,} of {len(topology.dpids):,}")
        doubts += _doubts(network, switch)
    progress("following every header from every edge port")
    # One graph for all edge ports, or the time would grow with their number too.
    loops = plane.loops(*topology.edges)
    reached = {lookup.port.switch for lookup in plane.graph(*topology.edges).arriving}
    doubts += [f"{name}: no packet gets here" for name in topology.dpids if name not in reached]
    sizes = len(topology.dpids), len(topology.links), len(topology.edges), network.rule_count
    return Validation(*sizes, loops, tuple(doubts))


def _doubts(network: Network, switch: str) -> Iterator[str]:
    rules, dpid = network.rules[switch], network.topology.dpids[switch]
    ports = {0, *network.topology.ports[switch]}
    if strays := [rule for rule in rules if IN_PORT.of(rule.value) not in ports]:
        yield f"{switch}: {_some(strays)}: the in_port is not in topology.yaml"
    owners: dict[int, Rule] = {}
    if alike := [r for r in rules if owners.setdefault(rule_digest(dpid, r), r) is not r]:
        yield (
            f"{switch}: {_some(alike)}: Verify_Rule cannot tell it from another rule;"
            " change its cookie, or leave the cookie out"
        )


def _some(rules: list[Rule]) -> str:
    return format_rule_key(rules[0]) + (f" and {len(rules) - 1:,} more" if rules[1:] else "")
