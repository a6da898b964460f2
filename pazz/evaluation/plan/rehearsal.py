"""Trying a profile's own files and plugins on the model alone, before any job depends on them."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from random import Random

from pazz.errors import PazzWarning
from pazz.evaluation.job.fault_plan import plan_faults
from pazz.evaluation.job.rig import Workload
from pazz.evaluation.job.stretches import require_replayable
from pazz.evaluation.plan.jobs import Assignment, Job
from pazz.evaluation.plan.plugins import FAULT_TYPES, TOPOLOGIES
from pazz.evaluation.plan.profiles import Config
from pazz.evaluation.plan.timing import TIMING_KEYS
from pazz.evaluation.routes.reading import route_tables
from pazz.evaluation.translate.translation import layout_of, translate

_PROBES = 100
_FAULTS_OF_A_KIND = 3
_REPLAYING = ("detection", "pairs", "ablation")
_WITH_FAULTS = (*_REPLAYING, "locating", "comparison")


def rehearse(config: Config, data: str, jobs: Iterable[Job]) -> None:
    """Raises what a job would. Each experiment is tried on its first topology and own ones."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PazzWarning)  # The steps give these in their turn.
        tables = route_tables(config, data) if data == "own" else None
        assignments = [Assignment(job, config, None, None) for job in jobs if job.repetition == 1]
        for name in dict.fromkeys(assignment.job.topology for assignment in assignments):
            recipe = config["topologies"].get(name)
            if recipe and (recipe["builder"] != "stanford" or TOPOLOGIES.is_users("stanford")):
                layout_of(recipe)
        tried = set()
        for assignment in filter(_has_something_new, assignments):
            job = assignment.job
            if (key := (job.experiment, *assignment.fault_mix)) not in tried and job.topology:
                tried.add(key)
                tables = tables or route_tables(config, data)
                scenario = translate(config["topologies"][job.topology], tables, config["seed"])
                _try(assignment, Workload(scenario, config["traffic"], assignment.seed))


def _new_faults(assignment: Assignment) -> Config:
    """The entries whose type is a user's, or that have a time."""
    return {
        name: entry
        for name, entry in assignment.fault_mix.items()
        if assignment.job.experiment in _WITH_FAULTS
        if FAULT_TYPES.is_users(entry["type"]) or not entry.keys().isdisjoint(TIMING_KEYS)
    }


def _has_something_new(assignment: Assignment) -> bool:
    has_own_strategy = any(strategy.is_users for strategy in assignment.strategies())
    return has_own_strategy or bool(_new_faults(assignment))


def _try(assignment: Assignment, workload: Workload) -> None:
    for strategy in assignment.strategies():
        workload.probes(strategy, workload.sources[0]).draw_up_to(_PROBES)
    for name, entry in _new_faults(assignment).items():
        faults = plan_faults(workload, {name: entry}, _FAULTS_OF_A_KIND, Random(workload.seed))
        if assignment.job.experiment in _REPLAYING:
            sampling = max(assignment.settings.get("sampling", [100]))
            require_replayable(faults, workload.traffic, sampling)
