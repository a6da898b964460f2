"""One trial as the paper set it up: under Ryu, with the shim on cables, and probes at their rate.

Only production traffic is slower than the paper's.
"""

from __future__ import annotations

from dataclasses import replace

from pazz.evaluation.experiments.detection import inject_faults, play, rounds_of
from pazz.evaluation.job.rig import Rig
from pazz.evaluation.job.ryu import PORT, find_ryu, install_by_ryu
from pazz.evaluation.plan.jobs import Assignment, Tables
from pazz.network.frames import Stream

TOPOLOGIES = "named"
SEALED = True
READS = ("faults", "fault_count")

_SAMPLING = 100
_PACE = 10_000  # Cables carry a tenth of what patch ports do.


def run(assignment: Assignment) -> Tables:
    if not (ryu := find_ryu()):
        return {"as_published": [{"outcome": "not installed"}]}
    config = assignment.config
    limits = config["traffic"]["time_limit"] | {"fuzz": assignment.settings["seconds"] / _SAMPLING}
    traffic = config["traffic"] | {"edges": "socket", "time_limit": limits}
    rig = Rig(assignment.scenario, traffic, assignment.seed, controller_port=PORT)
    install_by_ryu(ryu, rig.testbed)
    faults = inject_faults(rig, config["faults"], config["fault_count"])
    rig.testbed.make_every_link_a_cable()
    (scaled,) = rounds_of(assignment, rig, faults, [_SAMPLING], assignment.strategies(["pazz"]))
    tables = play([replace(scaled, pace=_PACE, literal=(Stream.FUZZ,))])
    return tables | {"as_published": [{"outcome": "finished", "cables": rig.testbed.wiring.cables}]}
