"""Detection times for one pair: the same faults under each sampling rate and probe generator."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from random import Random

from pazz.errors import PazzWarning
from pazz.evaluation.job.fault_plan import PlannedFault, inject, plan_faults
from pazz.evaluation.job.rig import Rig
from pazz.evaluation.job.rounds import Round
from pazz.evaluation.plan.jobs import Assignment, Tables
from pazz.evaluation.plan.plugins import named_plugin
from pazz.evaluation.plan.profiles import Config
from pazz.extensions.registry import Plugin
from pazz.network.frames import Stream
from pazz.network.model import Port

TOPOLOGIES = "each"
SEALED = True
DRAWS_PAIR = True
READS = ("traffic", "faults", "fault_count", "strategies")


def run(assignment: Assignment, sources: Sequence[Port] = ()) -> Tables:
    config, settings, strategies = assignment.config, assignment.settings, assignment.strategies()
    rig = Rig(assignment.scenario, config["traffic"], assignment.seed, sources)
    if any(strategy.name == "pazz" for strategy in strategies):
        _warn_if_probes_stay_in_sweep_area(rig)
    faults = inject_faults(rig, config["faults"], config["fault_count"])
    rounds = rounds_of(assignment, rig, faults, settings["sampling"], strategies)
    if not settings.get("production", True):
        rounds = [replace(planned, with_production=False) for planned in rounds]
    baseline = named_plugin(config, "strategies", "exhaustive")
    for sampling in settings.get("unlooped", ()):
        if sampling in settings["sampling"] and baseline in strategies:
            (looping,) = rounds_of(assignment, rig, faults, [sampling], [baseline])
            rounds.append(replace(looping, with_production=False, loops=False))
    return play(rounds)


def inject_faults(rig: Rig, mix: Mapping[str, Config], count: int) -> dict[PlannedFault, bool]:
    return inject(rig, plan_faults(rig, mix, count, Random(rig.seed)))


def rounds_of(
    assignment: Assignment,
    rig: Rig,
    faults: dict[PlannedFault, bool],
    samplings: Sequence[int],
    strategies: Sequence[Plugin],
) -> list[Round]:
    has_type_p = any(fault.category == "Type-p" for fault in faults)
    literal = (Stream.PRODUCTION, Stream.FUZZ) if rig.traffic["literal_rates"] else ()
    # Production traffic finds the Type-p faults whatever the probes, so it runs once.
    main = next((strategy for strategy in strategies if strategy.name == "pazz"), strategies[0])
    return [
        Round(
            rig,
            faults,
            strategy,
            sampling,
            assignment.pace,
            has_type_p and strategy is main,
            literal,
        )
        for sampling in samplings
        for strategy in strategies
    ]


def play(rounds: Sequence[Round]) -> Tables:
    """Plays each round from the sources, and then from each port where faults begin midway."""
    tables: Tables = {"faults": [], "rounds": []}
    for from_sources in rounds:
        for replay in (from_sources, *from_sources.from_midway()):
            rows, summary = replay.run()
            tables["faults"] += rows
            tables["rounds"].append(summary)
    return tables


def _warn_if_probes_stay_in_sweep_area(rig: Rig) -> None:
    flows, addresses = rig.flows("fuzz"), rig.sweep_addresses(rig.sources[0])
    if flows <= addresses:
        warnings.warn(
            f"the {flows:,} probes never leave the sweep area of {addresses:,} addresses, so no"
            " fault outside it can be found; raise traffic.fuzz.flows",
            PazzWarning,
            stacklevel=2,
        )
