"""How the speed-up moves with the width and place of Type-a faults, and the sweep area's size."""

from __future__ import annotations

import math
from collections.abc import Iterator
from random import Random

from pazz.evaluation.experiments.detection import inject_faults, play, rounds_of
from pazz.evaluation.job.rig import Rig
from pazz.evaluation.plan.jobs import Assignment, Tables
from pazz.evaluation.routes.tables import Prefix, outermost
from pazz.evaluation.translate.sweep_area import spare_blocks
from pazz.extensions.site import Site
from pazz.network.fields import NW_DST, destination_match
from pazz.network.model import Rule

TOPOLOGIES = "named"
SEALED = True
READS = ("traffic", "strategies")

_FAULTS = 12
_SAMPLING = 100
_STRATEGIES = ("pazz", "exhaustive")
_IN_OWN_SWEEP_AREA = (*_STRATEGIES, "aggregates")


def run(assignment: Assignment) -> Tables:
    rig = Rig(assignment.scenario, assignment.config["traffic"], assignment.seed)
    cells = list(_cells(assignment, rig, _IN_OWN_SWEEP_AREA))
    for addresses in sorted(assignment.settings.get("sweep_addresses", ())):
        if _widen_sweep_area(rig, addresses):
            cells += _cells(assignment, rig, _STRATEGIES)
    return {name: [row for cell in cells for row in cell[name]] for name in ("faults", "rounds")}


def _cells(assignment: Assignment, rig: Rig, strategies: tuple[str, ...]) -> Iterator[Tables]:
    """The results for each place and width that the network has room for."""
    for area, lengths in assignment.settings["lengths"].items():
        for length in lengths:
            entry = {"type": "uncovered-prefix", "share": 1, "area": area, "length": length}
            if not (faults := inject_faults(rig, {area: entry}, _room(rig, area, length))):
                continue
            labels = {"length": length, "sweep_addresses": rig.sweep_addresses(rig.sources[0])}
            plugins = assignment.strategies(strategies)
            tables = play(rounds_of(assignment, rig, faults, [_SAMPLING], plugins))
            yield {name: [row | labels for row in rows] for name, rows in tables.items()}
            rig.testbed.restore({switch for fault in faults for switch in fault.switches})


def _room(rig: Rig, area: str, length: int) -> int:
    """How many faults to ask for. Planning would search long for one that has no room."""
    source = rig.sources[0]
    site = Site(rig.fault_target, source, rig.production(source)[0], Random(rig.seed))
    places = {site.uncovered_prefix(area, length) for _ in range(3 * _FAULTS)} - {None}
    return min(_FAULTS, math.ceil(0.75 * len(places)))


def _widen_sweep_area(rig: Rig, addresses: int) -> bool:
    """Routes spare blocks on all switches but the entry. False if the area is that wide already."""
    plane, source, table = rig.plane, rig.sources[0], rig.scenario.route_table
    routes = {
        switch: [rule for rule in plane.rules(switch) if rule.table == table]
        for switch in plane.topology.dpids
    }
    taken = outermost(
        Prefix(NW_DST.of(rule.value), NW_DST.of(rule.mask).bit_count())
        for rules in routes.values()
        for rule in rules
    )
    blocks = spare_blocks(taken, addresses - rig.sweep_addresses(source), Random(rig.seed))
    del routes[source.switch]
    for switch, rules in routes.items():
        onward = next((rule.actions for rule in rules if rule.actions), ())
        for block in blocks:
            route = Rule(table, block.length, *destination_match(*block), onward)
            rig.testbed.controller.add_rule(switch, route)
    rig.testbed.controller.wait_until_installed()
    rig.forget_probes("pazz")
    return bool(blocks)
