"""How the speed-up over the baselines moves with the width and the place of Type-a faults."""

from __future__ import annotations

from pazz.evaluation.experiments.detection import compare, inject_faults
from pazz.evaluation.job.rig import Rig
from pazz.evaluation.plan.jobs import Assignment, Tables

TOPOLOGIES = "named"
SEALED = True
READS = ("traffic", "strategies")

_FAULTS = 12
_SAMPLING = 100
_STRATEGIES = ("pazz", "exhaustive", "aggregates")


def run(assignment: Assignment) -> Tables:
    rig = Rig(assignment.scenario, assignment.config["traffic"], assignment.seed)
    tables: Tables = {"faults": [], "rounds": []}
    for area, lengths in assignment.settings["lengths"].items():
        for length in lengths:
            entry = {"type": "uncovered-prefix", "share": 1, "area": area, "length": length}
            if faults := inject_faults(rig, {area: entry}, _FAULTS):
                for name, rows in compare(
                    assignment, rig, faults, [_SAMPLING], assignment.strategies(_STRATEGIES)
                ).items():
                    tables[name] += [row | {"length": length} for row in rows]
                rig.testbed.restore(
                    {injection.switch for fault in faults for injection in fault.injections}
                )
    return tables
