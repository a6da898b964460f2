"""The CPU time of building a control plane, of updating it, and of the fuzzer's areas."""

from __future__ import annotations

import gc
import time
from collections.abc import Callable, Iterator
from functools import partial
from random import Random
from typing import NamedTuple

from pazz.controlplane.plane import ControlPlane
from pazz.evaluation.translate.scenario import Scenario
from pazz.network import fields as f
from pazz.network.model import Rule
from pazz.paper.algorithm2 import fuzz_areas

UPDATE_KINDS = ("add", "change", "delete")


def cpu_seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


class Update(NamedTuple):
    kind: str
    seconds: float  # Until the pair's reachability and corpus are new.
    fuzzer_seconds: float


class Build:
    """One control plane, built from rules in memory and timed stage by stage."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._pair = scenario, scenario.pair
        gc.collect()
        started = time.process_time()
        self.plane = ControlPlane(scenario.network)
        self.plane.reachable(*self._pair)
        self.reachability_seconds = time.process_time() - started
        self.corpus_seconds = cpu_seconds(lambda: self.plane.corpus(*self._pair))
        self.fuzzer_seconds = self._fuzzer_seconds()

    def updates(
        self, count: int, rng: Random, kinds: tuple[str, ...] = UPDATE_KINDS
    ) -> Iterator[Update]:
        """Random updates, each kind in turn, only on switches that the pair's packets reach."""
        reached = sorted({at.port.switch for at in self.plane.graph(self._pair[0]).arriving})
        tables = {switch: list(self._scenario.network.rules[switch]) for switch in reached}
        tables = {switch: rules for switch, rules in tables.items() if rules}
        actions = {s: sorted({(), *(rule.actions for rule in tables[s])}) for s in tables}
        for number in range(count):
            kind, switch = kinds[number % len(kinds)], rng.choice(list(tables))
            rules = tables[switch]
            rule = rules[at := rng.randrange(len(rules))]
            if kind == "delete" and len(rules) > 1:
                change: Callable[[str, Rule], object] = self.plane.delete_rule
                del rules[at]
            else:
                change = self.plane.add_rule
                others = [
                    action_list for action_list in actions[switch] if action_list != rule.actions
                ] or [()]
                if kind == "add":
                    rule = _route_near(rule, rng)._replace(actions=rng.choice(actions[switch]))
                else:
                    rule = rule._replace(actions=rng.choice(others))
            seconds = cpu_seconds(partial(self._update, change, switch, rule))
            yield Update(kind, seconds, self._fuzzer_seconds())

    def _update(self, change: Callable[[str, Rule], object], switch: str, rule: Rule) -> None:
        change(switch, rule)
        self.plane.reachable(*self._pair)
        self.plane.corpus(*self._pair)

    def _fuzzer_seconds(self) -> float:
        return cpu_seconds(partial(fuzz_areas, self.plane.corpus(*self._pair)))


def _route_near(rule: Rule, rng: Random) -> Rule:
    """A route as long as `rule`, among its 256 neighbours."""
    length = f.NW_DST.of(rule.mask).bit_count()
    address = f.NW_DST.of(rule.value ^ rng.randrange(1, 256) << 32 - length)
    return Rule(rule.table, rule.priority, *f.destination_match(address, length), ())
