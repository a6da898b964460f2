"""Our engine against two HSAs and PyEDA: CPU time and peak memory, by rules and by paths found."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import product
from random import Random

from pazz.evaluation.baselines.capped import PAPER_PATHS, Caps, Task, run_capped
from pazz.evaluation.baselines.engines import is_installed
from pazz.evaluation.baselines.stanford_hsa import StanfordHsa
from pazz.evaluation.baselines.wildcards import MAX_DIFFERENCES_COUNTED, size_of_product
from pazz.evaluation.plan.jobs import Assignment, Row, Tables
from pazz.network.model import Network, Port, Rule
from pazz.network.table import FlowTable

TOPOLOGIES = "named"
SEALED = False

_Measurement = tuple[str, Task]
_TASKS: tuple[Task, ...] = ("reachability", "paths")
_MEASUREMENTS: tuple[_Measurement, ...] = (
    *((engine, task) for engine in ("pazz", "hsa", "pyeda") for task in _TASKS),
    ("stanford-hsa", "paths"),  # It finds what arrives by listing the paths.
    ("stanford-hsa", "evaluated paths"),
)
# What the paper compares. It is repeated, at the largest size.
_IN_PAPER: tuple[_Measurement, ...] = (("pazz", "paths"), ("stanford-hsa", "paths"))


def run(assignment: Assignment) -> Tables:
    scenario, settings = assignment.scenario, assignment.settings
    caps = Caps(settings["seconds"], settings["megabytes"])
    tables: Tables = {"engines": [], "engine_progress": [], "wildcards": []}
    too_slow = set()

    def measure(engine: str, task: Task, network: Network, repetition: int) -> None:
        labels = {"engine": engine, "task": task, "rules": network.rule_count}
        labels["repetition"] = repetition
        if not is_installed(engine):
            tables["engines"].append(labels | {"outcome": "not installed"})
            return
        result = run_capped(engine, task, network, scenario.pair, caps)
        tables["engines"].append(labels | {"outcome": result.outcome} | result.end._asdict())
        if task != "reachability":
            tables["engine_progress"] += [labels | point._asdict() for point in result.progress]
        if result.outcome == "time cap" and not result.end.paths:
            too_slow.add((engine, task))  # More rules would only take it longer.

    for size in sorted({min(rules, scenario.network.rule_count) for rules in settings["rules"]}):
        network = _thinned(scenario.network, size, assignment.seed)
        for measurement in _MEASUREMENTS:
            if measurement not in too_slow:
                measure(*measurement, network, 1)
        if ("stanford-hsa", "paths") not in too_slow:
            tables["wildcards"] += _wildcard_counts(network, scenario.pair)
    for repetition, measurement in product(range(2, settings.get("runs", 1) + 1), _IN_PAPER):
        if measurement not in too_slow:
            measure(*measurement, network, repetition)
    return tables


def _wildcard_counts(network: Network, pair: tuple[Port, Port]) -> Iterator[Row]:
    """The most wildcards that evaluating the first paths would hold, for more and more paths.

    Of a path with many differences, it is the count after the first dozen, and so too low.
    """
    engine, counts = StanfordHsa(network), cache(size_of_product)
    trails = list(engine.search(*pair))
    most = most_differences = 0
    for paths, trail in enumerate(trails, 1):
        differences = tuple(trail.headers.differences[:MAX_DIFFERENCES_COUNTED])
        most_differences = max(most_differences, len(trail.headers.differences))
        before = most
        if math.prod(mask.bit_count() for _, mask in differences) > most:  # A quick upper bound.
            most = max(most, counts(differences))
        if most > before or paths in (PAPER_PATHS, len(trails)):
            yield {
                "rules": network.rule_count,
                "dependencies": engine.dependencies,
                "paths": paths,
                "differences": most_differences,
                "wildcards": most,
            }


def _thinned(network: Network, size: int, seed: int) -> Network:
    """About `size` rules. Each switch keeps the outermost ones first, so routes do not break."""
    rng, share = Random(seed), size / network.rule_count

    def thin(rules: tuple[Rule, ...]) -> tuple[Rule, ...]:
        table = FlowTable(rules)

        def is_nested(rule: Rule) -> bool:
            rivals = table.contenders(rule.value, rule.mask, floor=0)
            return any(other.priority < rule.priority for other in rivals)

        ordered = sorted(rng.sample(rules, len(rules)), key=is_nested)
        kept = set(ordered[: round(share * len(rules))])
        return tuple(rule for rule in rules if rule in kept)

    if share >= 1:
        return network
    return replace(network, rules={switch: thin(rules) for switch, rules in network.rules.items()})
