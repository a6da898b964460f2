"""What `pazz bench` measures, how, and what each figure should reach."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from random import Random
from statistics import median, quantiles
from typing import Any

from pazz.errors import PazzError
from pazz.evaluation.baselines.capped import Caps, Run, Task, run_capped
from pazz.evaluation.benchmarks.backbone import time_backbone
from pazz.evaluation.benchmarks.cloud_host import write_cloud_host
from pazz.evaluation.benchmarks.control_plane import Build
from pazz.evaluation.benchmarks.logical_switches import write_logical_switches
from pazz.evaluation.benchmarks.tester import Workload
from pazz.evaluation.benchmarks.validation import cost_of_validating
from pazz.evaluation.routes.reading import read_route_table
from pazz.evaluation.routes.stanford import backbone_files, stanford_files
from pazz.evaluation.routes.synthetic import synthetic_tables
from pazz.evaluation.routes.tables import RouteTable
from pazz.evaluation.translate.scenario import Scenario
from pazz.evaluation.translate.translation import translate
from pazz.locations import shipped
from pazz.tester.tester import REMEMBERED_REPORTS
from pazz.yaml_file import read_yaml

_SEED = 1
_RUNS = 5
_UPDATES = 600
_SAMPLES = 20_000
_GUESTS = 20, 200
_CAPS = Caps(seconds=120, megabytes=4096)


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    unit: str
    method: str
    at_least: float | None = None
    at_most: float | None = None

    @property
    def is_met(self) -> bool | None:
        """Whether the figure meets its target. None if it has none."""
        if self.at_least is not None:
            return self.value >= self.at_least
        return None if self.at_most is None else self.value <= self.at_most


class Bench:
    def __init__(
        self, headers: int, is_synthetic: bool = False, recipes: Mapping[str, Any] | None = None
    ) -> None:
        self._headers, self._is_synthetic = headers, is_synthetic
        self._recipes = (
            recipes or read_yaml(shipped("configs") / "stanford-derived" / "recipes.yaml").plain()
        )
        files = None if is_synthetic else stanford_files()
        self.data = "stanford" if files else "synthetic"
        self._tables: list[RouteTable] = (
            list(map(read_route_table, files)) if files else synthetic_tables(_SEED)
        )

    def run(self, part: str) -> Iterator[Figure]:
        parts: dict[str, Callable[[], Iterator[Figure]]] = {
            "memory": self._memory,
            "reachability": self._reachability,
            "hsa": self._hsa,
            "updates": self._updates,
            "tester": self._tester,
            "scale": self._scale,
            "rewriting": self._rewriting,
            "backbone": self._backbone,
            "ports": self._ports,
        }
        return parts[part]()

    @cached_property
    def _fat_tree(self) -> Scenario:
        return translate(self._recipes["fat-tree"], self._tables, _SEED)

    def _reachability(self) -> Iterator[Figure]:
        scenario = self._fat_tree
        ours, plain = _in_turns([("pazz", scenario), ("plain-loop", scenario)], "reachability")
        method = (
            f"One pair of the fat-tree, {scenario.network.rule_count:,} rules, from rules in memory"
            f" to the set of headers that arrive; median of {_RUNS} new processes."
        )
        yield Figure("reachability", _seconds(ours), "s", method)
        method = (
            f"The per-rule loop takes {_seconds(plain):.3g} s. It runs in turns with ours, on the"
            " same BDD library, and like ours compiles only the tables that packets reach."
        )
        ratio = _seconds(plain) / _seconds(ours)
        yield Figure("speed-up over the plain BDD loop", ratio, "x", method, at_least=5)
        method = "Highest peak resident memory of those processes, interpreter and rules included."
        peak = max(run.end.megabytes for run in ours)
        yield Figure("memory for reachability", peak, "MB", method, at_most=300)

    def _hsa(self) -> Iterator[Figure]:
        scenario = translate(self._recipes["grid4"], self._tables, _SEED)
        engines = [(name, scenario) for name in ("pazz", "hsa", "hsa-indexed")]
        ours, hsa, indexed = map(_seconds, _in_turns(engines, "reachability", 3))
        method = (
            f"Reachability on the grid of {scenario.network.rule_count:,} rules: {hsa:.3g} s"
            f" against {ours:.3g} s, medians of 3 new processes. HSA's subtractions stay lazy."
        )
        yield Figure("speed-up over HSA", hsa / ours, "x", method, at_least=100)
        method = f"The same, when HSA finds rules through our own index: {indexed:.3g} s."
        yield Figure("speed-up over indexed HSA", indexed / ours, "x", method)
        ours, hsa = map(_seconds, _in_turns(engines[:2], "paths", 1))
        method = f"Listing every path of that pair: {hsa:.3g} s against {ours:.3g} s, one run each."
        yield Figure("speed-up over HSA, paths listed", hsa / ours, "x", method)

    def _scale(self) -> Iterator[Figure]:
        recipe = self._recipes["fat-tree"]
        small, large = (
            translate(recipe | {"rules": recipe["rules"] * n}, synthetic_tables(_SEED, n), _SEED)
            for n in (1, 10)
        )
        few, many = _in_turns([("pazz", small), ("pazz", large)], "reachability")
        method = (
            f"Reachability on fat-trees of {large.network.rule_count:,} and"
            f" {small.network.rule_count:,} rules: {_seconds(many):.3g} s against"
            f" {_seconds(few):.3g} s, medians of {_RUNS} new processes. Both have synthetic"
            " prefixes with Stanford's lengths, the larger ten times as many."
        )
        ratio = _seconds(many) / _seconds(few)
        yield Figure("time for ten times the rules", ratio, "x", method, at_most=12)
        less, more = (
            median(run.end.megabytes - run.idle_megabytes for run in runs) for runs in (few, many)
        )
        method = f"Peak memory above the idle interpreter's: {more:.0f} MB against {less:.0f} MB."
        yield Figure("memory for ten times the rules", more / less, "x", method, at_most=12)

    def _rewriting(self) -> Iterator[Figure]:
        routers = translate(self._recipes["fat-tree"] | {"routers": True}, self._tables, _SEED)
        scenarios = routers, self._fat_tree
        runs = _in_turns([("pazz", scenario) for scenario in scenarios], "reachability")
        workloads = [Workload(scenario, _SEED) for scenario in scenarios]
        costs: dict[str, list[float]] = {"reachability": list(map(_seconds, runs))}
        updates: list[list[float]] = [[], []]
        samples: list[list[float]] = [[], []]
        for seed in range(_RUNS):
            for side, scenario in enumerate(scenarios):
                updates[side] += (
                    u.seconds for u in Build(scenario).updates(_UPDATES, Random(seed))
                )
                samples[side].append(workloads[side].seconds_per_sample(_SAMPLES)["first"])
        costs |= {
            "an update": list(map(median, updates)),
            "a new header": list(map(median, samples)),
        }
        for what, (rewriting, plain) in costs.items():
            method = (
                "On the fat-tree with both MAC addresses rewritten and the TTL lowered at every"
                f" rule, against the same without: {rewriting:.3g} s and {plain:.3g} s, measured in"
                f" turns as in the other parts, medians of {_RUNS} runs."
            )
            yield Figure(f"cost of rewriting, {what}", rewriting / plain, "x", method, at_most=3)

    def _updates(self) -> Iterator[Figure]:
        rebuilds, areas, updates, rng = [], [], [], Random(_SEED)
        for _ in range(_RUNS):
            build = Build(self._fat_tree)
            rebuilds.append(build.reachability_seconds + build.corpus_seconds)
            areas.append(build.fuzzer_seconds)
            for update in build.updates(_UPDATES, rng):
                updates.append(update.seconds)
                areas.append(update.fuzzer_seconds)
        method = (
            f"{len(updates):,} random additions, changes and deletions on the fat-tree switches"
            " that the pair's packets reach, each until reachability and corpus are new. One in a"
            f" hundred takes over {quantiles(updates, n=100)[-1] * 1e3:.3g} ms."
        )
        yield Figure("median update", median(updates) * 1e3, "ms", method)
        method = (
            f"A rebuild, from rules in memory to the same two results, takes"
            f" {median(rebuilds):.3g} s (median of {_RUNS})."
        )
        ratio = median(rebuilds) / median(updates)
        yield Figure("rebuild over median update", ratio, "x", method, at_least=1000)
        method = "Sweep and residual area from a corpus: the longest after any build or update."
        yield Figure("the fuzzer's areas", max(areas) * 1e3, "ms", method, at_most=7.5)

    def _tester(self) -> Iterator[Figure]:
        workload = Workload(self._fat_tree, _SEED)
        runs = [workload.seconds_per_sample(_SAMPLES) for _ in range(_RUNS)]
        for kind, name, flows, target in (
            ("seen", "seen headers", "1,000 known flows", 100_000),
            ("new", "new headers", "distinct flows, whose paths others have taken,", 100_000),
            ("first", "new headers on new paths", "distinct flows, from no known path,", 10_000),
        ):
            method = (
                f"From sFlow datagram to verdict, control plane in the same process: {_SAMPLES:,}"
                f" samples of {flows} across the fat-tree, median of {_RUNS}."
            )
            rate = 1 / median(run[kind] for run in runs)
            yield Figure(f"tester, {name}", rate, "samples/s", method, at_least=target)

    def _backbone(self) -> Iterator[Figure]:
        if self._is_synthetic or not (files := backbone_files()):
            return
        changes, matrix = time_backbone(files, _RUNS)
        method = (
            f"The whole of `pazz validate --changes`, by the clock, on the backbone's"
            f" {changes.result['changes']:,} changes; median of {_RUNS}. It finds"
            f" {len({block for loop in changes.result['loops'] for block in loop['destinations']})}"
            " blocks that loop."
        )
        yield Figure("loops after each of the backbone's updates", changes.seconds, "s", method)
        method = "Highest peak resident memory of those processes."
        yield Figure("memory for the backbone's updates", changes.megabytes, "MB", method)
        method = (
            f"The whole of `pazz reach`, by the clock, on {len(matrix.result['sources'])} edge"
            f" ports; median of {_RUNS}."
        )
        yield Figure("the backbone's matrix", matrix.seconds, "s", method, at_most=2)

    def _ports(self) -> Iterator[Figure]:
        yield from self._ports_of("Neutron", write_cloud_host)
        yield from self._ports_of("OVN", write_logical_switches)

    def _ports_of(self, name: str, write: Callable[[Path, int, int], None]) -> Iterator[Figure]:
        with tempfile.TemporaryDirectory() as scratch:
            folders = [Path(scratch, str(guests)) for guests in _GUESTS]
            for folder, guests in zip(folders, _GUESTS, strict=True):
                write(folder, guests, _SEED)
            rounds = [list(map(cost_of_validating, folders)) for _ in range(_RUNS)]
        for what, part, unit in (("time", "seconds", "s"), ("memory", "megabytes", "MB")):
            few, many = (median(getattr(run[side], part) for run in rounds) for side in (0, 1))
            method = (
                f"`validate` on a bridge like {name}'s, with {_GUESTS[1]} and {_GUESTS[0]} guests:"
                f" {many:.3g} {unit} against {few:.3g} {unit}, above what the imports take;"
                f" medians of {_RUNS} new processes, in turns."
            )
            yield Figure(
                f"{what} for ten times the ports, {name}", many / few, "x", method, at_most=15
            )

    def _memory(self) -> Iterator[Figure]:
        if self._headers < (least := 6 * REMEMBERED_REPORTS):
            raise PazzError(f"the tester's cache needs {least:,} headers to show its bound")
        points = list(Workload(self._fat_tree, _SEED).memory(self._headers))
        (_, start), (_, middle), (headers, end) = points[0], points[len(points) // 2], points[-1]
        method = (
            f"Highest resident memory of the process over {headers:,} distinct headers: {start:.0f}"
            f" MB before, {middle:.0f} MB halfway, {end:.0f} MB at the end. The figure is the"
            " growth in the second half, as a share of that in the first; a leak gives 100%."
        )
        growth = 100 * (end - middle) / max(middle - start, 1)
        name = f"tester's late memory growth, {headers:,} headers"
        yield Figure(name, growth, "%", method, at_most=10)


def _in_turns(cases: list[tuple[str, Scenario]], task: Task, runs: int = _RUNS) -> list[list[Run]]:
    """Times the engines one after another, round after round.

    Taking turns spreads any drift of the machine evenly.
    """
    results: list[list[Run]] = [[] for _ in cases]
    for _ in range(runs):
        for (engine, scenario), done in zip(cases, results, strict=True):
            done.append(run_capped(engine, task, scenario.network, scenario.pair, _CAPS))
            if done[-1].outcome != "finished":
                raise PazzError(f"{engine} hit its {done[-1].outcome}, so there is no ratio")
    return results


def _seconds(runs: list[Run]) -> float:
    return median(run.end.seconds for run in runs)
