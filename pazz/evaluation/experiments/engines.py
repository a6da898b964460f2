"""Our engine against HSA and PyEDA: CPU time and peak memory, by rules and by paths found."""

from __future__ import annotations

from dataclasses import replace
from random import Random

from pazz.evaluation.baselines.capped import Caps, Task, run_capped
from pazz.evaluation.baselines.engines import is_installed
from pazz.evaluation.plan.jobs import Assignment, Tables
from pazz.network.model import Network, Rule
from pazz.network.table import FlowTable

TOPOLOGIES = "named"
SEALED = False

_ENGINES = ("pazz", "hsa", "pyeda")
_TASKS: tuple[Task, ...] = ("reachability", "paths")


def run(assignment: Assignment) -> Tables:
    scenario, settings = assignment.scenario, assignment.settings
    caps = Caps(settings["seconds"], settings["megabytes"])
    tables: Tables = {"engines": [], "engine_progress": []}
    sizes = sorted({min(rules, scenario.network.rule_count) for rules in settings["rules"]})
    for size in sizes:
        network = _thinned(scenario.network, size, assignment.seed)
        for engine in _ENGINES:
            for task in _TASKS:
                labels = {"engine": engine, "task": task, "rules": network.rule_count}
                if not is_installed(engine):
                    tables["engines"].append(labels | {"outcome": "not installed"})
                    continue
                result = run_capped(engine, task, network, scenario.pair, caps)
                tables["engines"].append(
                    labels | {"outcome": result.outcome} | result.end._asdict()
                )
                if task == "paths":
                    tables["engine_progress"] += [labels | p._asdict() for p in result.progress]
    return tables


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
