"""Checking a network folder offline."""

from __future__ import annotations

import math
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from os import PathLike
from pathlib import Path

from pazz.api.loop_spans import LoopSpan, replay_changes
from pazz.controlplane.history import History
from pazz.controlplane.loops import Loop, Unjudged
from pazz.controlplane.plane import ControlPlane
from pazz.errors import PazzWarning
from pazz.network.exactness import inexact_causes
from pazz.network.fields import IN_PORT
from pazz.network.flow_syntax import format_rule_key
from pazz.network.folder import NetworkOrFolder, as_network
from pazz.network.model import MAX_PORT, Inexact, Network, Rule
from pazz.network.tags import rule_digest
from pazz.progress import Progress, silent


@dataclass(frozen=True)
class InexactLines:
    cause: str
    judged: bool  # State decides, and each outcome is accepted. Otherwise nothing is known.
    lines: dict[str, list[int]]  # By file.

    def __str__(self) -> str:
        places = "; ".join(f"{file}:{_ranges(lines)}" for file, lines in self.lines.items())
        return f"{'state decides' if self.judged else 'not judged'}: {self.cause}, at {places}"


@dataclass(frozen=True)
class Validation:
    switches: int
    links: int
    edges: int
    rules: int
    loops: tuple[Loop, ...]
    warnings: tuple[str, ...]
    exact_rules: int
    inexact: tuple[InexactLines, ...]
    unjudged: tuple[Unjudged, ...]
    changes: int | None = None  # With any, the sizes are those after the last.

    def __str__(self) -> str:
        lines = [f"warning: {warning}" for warning in self.warnings]
        lines += [f"loop: {loop}" for loop in self.loops]
        lines += [*map(str, self.inexact), *(f"not judged: {place}" for place in self.unjudged)]
        if self.inexact:
            share = math.floor(1000 * self.exact_rules / max(self.rules, 1)) / 10
            lines.append(f"exact: {self.exact_rules:,} of {self.rules:,} rules ({share:g}%)")
        verdict = "it has loops" if self.loops else "no loops"
        if self.changes is not None:
            left = sum(isinstance(loop, LoopSpan) and not loop.ends for loop in self.loops)
            verdict = f"changes: {self.changes:,}, loops: {len(self.loops):,}, at the end: {left:,}"
        lines.append(
            f"switches: {self.switches:,}, links: {self.links:,}, edge ports: {self.edges:,},"
            f" rules: {self.rules:,}; {verdict}"
        )
        return "\n".join(lines)


def validate(network: NetworkOrFolder, changes: str | PathLike[str] | None = None) -> Validation:
    """Check a network offline. With a file of `changes`, check it for loops after each line."""
    return validate_with_progress(network, changes, silent)


def validate_with_progress(
    network: NetworkOrFolder, changes: str | PathLike[str] | None, progress: Progress
) -> Validation:
    loops: tuple[Loop, ...] | None = None
    made, doubts = None, list[str]()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PazzWarning)
        plane = ControlPlane(network := as_network(network, progress), history=History(0))
        inexact, topology = _by_cause(network.inexact), network.topology
        if changes is not None:
            made, loops = replay_changes(plane, Path(changes), doubts.append, progress)
            network = plane.network()
    # The changes may fill an empty switch.
    loading = (str(warning.message) for warning in caught if warning.category is PazzWarning)
    doubts[:0] = (
        warning for warning in loading if not (made and warning.endswith("drops everything"))
    )
    for number, switch in enumerate(topology.dpids, 1):
        progress(f"checking switch {number:,} of {len(topology.dpids):,}")
        doubts += _doubts(network, switch)
    progress("following every header from every edge port")
    overview = plane.overview()
    loops = overview.loops if loops is None else loops
    unreached = (name for name in topology.dpids if name not in overview.switches and not made)
    doubts += [f"{name}: no packet gets here" for name in unreached]
    sizes = len(topology.dpids), len(topology.links), len(topology.edges), network.rule_count
    lists = Counter(rule.actions for rules in network.rules.values() for rule in rules)
    exact = sum(count for actions, count in lists.items() if not inexact_causes(actions))
    return Validation(*sizes, loops, tuple(doubts), exact, inexact, overview.unjudged, made)


def _by_cause(lines: Iterable[Inexact]) -> tuple[InexactLines, ...]:
    groups: dict[tuple[str, bool], dict[str, list[int]]] = {}
    for cause, is_judged, file, line in lines:
        groups.setdefault((cause, is_judged), {}).setdefault(file, []).append(line)
    return tuple(InexactLines(*key, files) for key, files in groups.items())


def _ranges(numbers: list[int]) -> str:
    runs = (list(run) for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]))
    return ",".join("-".join(dict.fromkeys((str(run[0][1]), str(run[-1][1])))) for run in runs)


def _doubts(network: Network, switch: str) -> Iterator[str]:
    rules, dpid = network.rules[switch], network.topology.dpids[switch]
    ports = {0, *network.topology.ports[switch]}
    if strays := [rule for rule in rules if MAX_PORT >= IN_PORT.of(rule.value) not in ports]:
        yield f"{switch}: {_some(strays)}: the in_port is not in topology.yaml"
    owners: dict[int, Rule] = {}
    if alike := [
        rule for rule in rules if owners.setdefault(rule_digest(dpid, rule), rule) is not rule
    ]:
        yield (
            f"{switch}: {_some(alike)}: Verify_Rule cannot tell it from another rule;"
            " change its cookie, or leave the cookie out"
        )


def _some(rules: list[Rule]) -> str:
    return format_rule_key(rules[0]) + (f" and {len(rules) - 1:,} more" if len(rules) > 1 else "")
