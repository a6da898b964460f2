"""The tester's CPU time, memory and localization time, and collisions of the tags."""

from __future__ import annotations

from random import Random

from pazz.evaluation.benchmarks.collisions import measure_collisions
from pazz.evaluation.benchmarks.tester import Workload
from pazz.evaluation.plan.jobs import Assignment, Tables

TOPOLOGIES = "named"
SEALED = False

_HOPS, _PATHS = (3, 5, 7), (16, 64, 128)


def run(assignment: Assignment) -> Tables:
    settings, rng = assignment.settings, Random(assignment.seed)
    workload = Workload(assignment.scenario, assignment.seed)
    # Memory comes first, before the other measurements leave free pages for the tester to reuse.
    memory = list(workload.memory(settings["headers"]))
    tables: Tables = {"tester": [], "tester_memory": [], "collisions": []}
    for headers, megabytes in memory:
        growth = megabytes - memory[0][1]
        tables["tester_memory"].append(
            {"headers": headers, "process_megabytes": megabytes, "tester_megabytes": growth}
        )
    for repetition in range(1, settings["runs"] + 1):
        seconds = workload.seconds_per_sample(settings["samples"])
        tables["tester"].append(
            {
                "repetition": repetition,
                "seen_sample_seconds": seconds["seen"],
                "new_sample_seconds": seconds["new"],
                "first_sample_seconds": seconds["first"],
                "localization_seconds": workload.seconds_per_localization(1000),
            }
        )
    for hops in _HOPS:
        for paths in _PATHS:
            for collision in measure_collisions(hops, paths, settings["collision_trials"], rng):
                tables["collisions"].append({"hops": hops, "paths": paths} | collision._asdict())
    return tables
