"""Does a fast replay, scored by packet numbers, give the times of one at the literal rate?"""

from __future__ import annotations

from itertools import product

from pazz.evaluation.experiments.detection import inject_faults
from pazz.evaluation.job.rig import Rig
from pazz.evaluation.job.rounds import Round
from pazz.evaluation.plan.jobs import Assignment, Tables
from pazz.network.frames import Stream

TOPOLOGIES = "named"
SEALED = True
READS = ("traffic.fuzz", "traffic.time_limit.fuzz", "traffic.max_loss", "strategies")

_FAULTS = 36
_SAMPLING = 100
# Faults in the sweep area show within seconds, so the literal rate is affordable.
_MIX = {"sweep": {"type": "uncovered-prefix", "share": 1, "area": "sweep", "length": 24}}
_LITERAL_STREAMS = {"literal": (Stream.FUZZ,), "scaled": ()}


def run(assignment: Assignment) -> Tables:
    rig = Rig(assignment.scenario, assignment.config["traffic"], assignment.seed)
    # Probes outside the sweep area would only add to the wait.
    if "flows" not in rig.traffic["fuzz"] and (addresses := rig.sweep_addresses(rig.sources[0])):
        flows = min(addresses, rig.flows("fuzz"))
        rig.traffic = rig.traffic | {"fuzz": rig.traffic["fuzz"] | {"flows": flows}}
    faults = inject_faults(rig, _MIX, _FAULTS)
    tables: Tables = {"faults": [], "rounds": []}
    strategies = assignment.strategies(["pazz"]) if faults else []
    for strategy, (replay, literal) in product(strategies, _LITERAL_STREAMS.items()):
        rows, summary = Round(
            rig, faults, strategy, _SAMPLING, assignment.pace, False, literal
        ).run()
        tables["faults"] += [row | {"replay": replay} for row in rows]
        tables["rounds"].append(summary | {"replay": replay})
    return tables
