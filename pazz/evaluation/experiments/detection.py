"""Detection times for one pair: the same faults under each sampling rate and probe generator."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from random import Random

from pazz.evaluation.job.fault_plan import PlannedFault, inject, plan_faults
from pazz.evaluation.job.rig import Rig
from pazz.evaluation.job.rounds import Round
from pazz.evaluation.plan.jobs import Assignment, Tables
from pazz.evaluation.plan.profiles import Config
from pazz.extensions.registry import Plugin
from pazz.network.model import Port

TOPOLOGIES = "each"
SEALED = True
READS = ("traffic", "faults", "fault_count", "strategies")


def run(assignment: Assignment, sources: Sequence[Port] = ()) -> Tables:
    config, settings = assignment.config, assignment.settings
    rig = Rig(assignment.scenario, config["traffic"], assignment.seed, sources)
    faults = inject_faults(rig, config["faults"], config["fault_count"])
    return compare(assignment, rig, faults, settings["sampling"], assignment.strategies())


def inject_faults(rig: Rig, mix: Mapping[str, Config], count: int) -> dict[PlannedFault, bool]:
    return inject(rig, plan_faults(rig, mix, count, Random(rig.seed)))


def compare(
    assignment: Assignment,
    rig: Rig,
    faults: dict[PlannedFault, bool],
    samplings: Sequence[int],
    strategies: Sequence[Plugin],
) -> Tables:
    tables: Tables = {"faults": [], "rounds": []}
    has_type_p = any(fault.category == "Type-p" for fault in faults)
    # Production traffic finds the Type-p faults whatever the probes, so it runs once.
    main = next((strategy for strategy in strategies if strategy.name == "pazz"), strategies[0])
    for sampling in samplings:
        for strategy in strategies:
            with_production = has_type_p and strategy is main
            literal = rig.traffic["literal_rates"]
            replay_round = Round(
                rig, faults, strategy, sampling, assignment.pace, with_production, literal
            )
            rows, summary = replay_round.run()
            tables["faults"] += rows
            tables["rounds"].append(summary)
    return tables
