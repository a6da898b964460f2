"""Table II: a topology's size, and the CPU time of its reachability graph and fuzz areas."""

from __future__ import annotations

import statistics
import time
from functools import partial
from random import Random

from pazz.evaluation.benchmarks.control_plane import Build, cpu_seconds
from pazz.evaluation.plan.jobs import Assignment, Row, Tables
from pazz.evaluation.translate.scenario import Scenario

TOPOLOGIES = "each"
SEALED = False


def run(assignment: Assignment) -> Tables:
    """All runs share one job: each builds a new control plane from the rules in memory."""
    scenario, settings, rng = assignment.scenario, assignment.settings, Random(assignment.seed)
    rows = []
    for repetition in range(1, settings["runs"] + 1):
        build = Build(scenario)
        paths_seconds = cpu_seconds(partial(build.plane.reach, *scenario.pair))
        added = list(build.updates(settings["added_rules"], rng, ("add",)))
        rows.append(
            {
                "repetition": repetition,
                "reachability_seconds": build.reachability_seconds,
                "with_paths_seconds": build.reachability_seconds + paths_seconds,
                "corpus_seconds": build.corpus_seconds,
                "fuzzer_seconds": build.fuzzer_seconds,
                "added_rules": len(added),
                "all_additions_seconds": sum(update.seconds for update in added),
                "median_addition_seconds": statistics.median(update.seconds for update in added),
                "fuzzer_after_addition_seconds": max(update.fuzzer_seconds for update in added),
            }
        )
    return {"statistics": rows, "sizes": [_sizes(scenario)]}


def _sizes(scenario: Scenario) -> Row:
    plane = Build(scenario).plane
    started = time.process_time()
    reach = plane.reach(*scenario.pair)
    seconds = time.process_time() - started
    paths = plane.paths(*scenario.pair)
    links = [len({step.port for step in path}) - 1 for path in paths] or [0]
    return {
        "switches": len(scenario.network.topology.dpids),
        "rules": scenario.network.rule_count,
        "paths": reach.paths,
        "path_length": max(links),
        "destinations": reach.destinations,
        "path_count_seconds": seconds,
    }
