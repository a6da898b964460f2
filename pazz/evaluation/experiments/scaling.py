"""Does a fast replay, scored by packet numbers, give the times of one at the literal rate?"""

from __future__ import annotations

from itertools import product

from pazz.evaluation.experiments.detection import inject_faults
from pazz.evaluation.job.rig import Rig
from pazz.evaluation.job.rounds import Round
from pazz.evaluation.plan.jobs import Assignment, Tables

TOPOLOGIES = "named"
SEALED = True
READS = ("traffic.fuzz", "traffic.time_limit.fuzz", "traffic.max_loss", "strategies")

_FAULTS = 24
_SAMPLING = 100
# Faults in the sweep area show within seconds, so the literal rate is affordable.
_MIX = {"sweep": {"type": "uncovered-prefix", "share": 1, "area": "sweep", "length": 24}}


def run(assignment: Assignment) -> Tables:
    rig = Rig(assignment.scenario, assignment.config["traffic"], assignment.seed)
    faults = inject_faults(rig, _MIX, _FAULTS)
    tables: Tables = {"faults": [], "rounds": []}
    strategies = assignment.strategies(["pazz"]) if faults else []
    for strategy, replay in product(strategies, ("literal", "scaled")):
        rows, summary = Round(
            rig, faults, strategy, _SAMPLING, assignment.pace, False, replay == "literal"
        ).run()
        probes = rig.probes(strategy, rig.sources[0]).headers
        for fault, row in zip(faults, rows, strict=True):
            # Each probe that meets the fault is a chance of one in N, so `hits` is geometric.
            loops, rest = divmod(row["packet"] or 0, len(probes) or 1)
            meets = list(map(fault.covers, probes))
            hits = loops * sum(meets) + sum(meets[:rest])
            tables["faults"].append(row | {"replay": replay, "hits": hits or None})
        tables["rounds"].append(summary)
    return tables
