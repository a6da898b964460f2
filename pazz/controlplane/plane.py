"""The control plane component: one object that answers for a network as its rules change."""

from __future__ import annotations

import functools
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Concatenate, ParamSpec, TypeVar

from pazz.controlplane.corpus import Corpus
from pazz.controlplane.forwarding import Forwarding
from pazz.controlplane.graph import ReachabilityGraph
from pazz.controlplane.header_space import HeaderSet, HeaderSpace
from pazz.controlplane.history import History
from pazz.controlplane.loops import Loop, circling_headers, find_loops
from pazz.controlplane.paths import Paths, Step
from pazz.controlplane.pipeline import Pipeline, current_winners
from pazz.controlplane.predicates import Compiler, PredicateCache, compile_rules
from pazz.controlplane.reports import (
    MAX_PATHS,
    ExpectedReport,
    Query,
    entering,
    walk,
    with_readings,
)
from pazz.errors import InputError
from pazz.network.cookies import with_cookie
from pazz.network.fields import HEADER_BITS, PROTOCOL_BITS, Match, protocols_of
from pazz.network.flow_syntax import format_rule_key
from pazz.network.folder import check_targets
from pazz.network.model import Network, Port, Rule
from pazz.network.table import FlowTable
from pazz.network.tags import rule_digest

MAX_LOOPS_SHOWN = 20

P = ParamSpec("P")
R = TypeVar("R")


@dataclass(frozen=True)
class Reach:
    """What gets from one edge port to another."""

    paths: int
    destinations: int
    loops: tuple[Loop, ...] = ()


def _locked(
    method: Callable[Concatenate[ControlPlane, P], R],
) -> Callable[Concatenate[ControlPlane, P], R]:
    """The controller, the tester and the Thrift service call from threads of their own."""

    @functools.wraps(method)
    def call(self: ControlPlane, /, *args: P.args, **kwargs: P.kwargs) -> R:
        with self.lock:
            return method(self, *args, **kwargs)

    return call


class ControlPlane:
    def __init__(
        self,
        network: Network,
        space: HeaderSpace | None = None,
        history: History | None = None,
        compiler: Compiler = compile_rules,
    ) -> None:
        self.topology = network.topology
        self.forwarding = Forwarding(network)
        self.space = space or HeaderSpace()
        self.lock = threading.RLock()
        self._predicates = PredicateCache(self.space, compiler)
        self._history = history or History()
        self._graphs: dict[tuple[tuple[Port, ...], bool], ReachabilityGraph] = {}
        self._looping: dict[Port, HeaderSet] = {}
        self._digests: dict[str, Counter[int]] = {}
        self._shapes: Counter[tuple[int, int]] | None = None
        self._version = 0
        self._in_ports = {
            switch: [Port(switch, number) for number in numbers]
            for switch, numbers in self.topology.ports.items()
        }

    def version(self) -> int:
        return self._version

    @_locked
    def rules(self, switch: str) -> list[Rule]:
        return [rule for table in self.forwarding.tables(switch).values() for rule in table]

    @_locked
    def network(self) -> Network:
        """The network as it stands after every update."""
        rules = {switch: tuple(self.rules(switch)) for switch in self.topology.dpids}
        return Network(self.topology, rules, self.forwarding.groups)

    @_locked
    def graph(self, *sources: Port, one_switch: bool = False) -> ReachabilityGraph:
        """The graph from some in-ports. Once asked for, it is kept up to date."""
        if (key := (sources, one_switch)) not in self._graphs:
            starts = map(self.forwarding.entry, sources)
            self._graphs[key] = ReachabilityGraph(self.space, self._predicates, starts, one_switch)
        return self._graphs[key]

    @_locked
    def reachable(self, source: Port, destination: Port) -> HeaderSet:
        return self.graph(source).headers_leaving([destination])

    @_locked
    def reach(self, source: Port, destination: Port) -> Reach:
        paths, loops = self._paths_and_loops(source, destination)
        destinations = self.space.destinations(self.reachable(source, destination))
        return Reach(paths.count(), destinations, tuple(islice(loops, MAX_LOOPS_SHOWN)))

    @_locked
    def paths(self, source: Port, destination: Port) -> Iterator[tuple[Step, ...]]:
        """The paths one by one. Make no update while you read them."""
        return iter(self._paths_and_loops(source, destination)[0])

    @_locked
    def loops(self, *sources: Port) -> tuple[Loop, ...]:
        """Each round once, however many sources lead into it."""
        graph = self.graph(*sources)
        edges = {lookup: graph.edges(lookup) for lookup in graph.arriving}
        rounds: dict[frozenset[str], Loop] = {}
        for loop in islice(find_loops(graph, edges, circling_headers(graph, edges)), 1000):
            rounds.setdefault(frozenset(loop.through), loop)
        return tuple(rounds.values())[:MAX_LOOPS_SHOWN]

    @_locked
    def looping(self, source: Port) -> HeaderSet:
        """The headers that may get from `source` into a loop."""
        if (known := self._looping.get(source)) is None:
            graph = self.graph(source)
            edges = {lookup: graph.edges(lookup) for lookup in graph.arriving}
            sets = [*circling_headers(graph, edges).values(), *map(graph.reentering, edges)]
            known = self._looping[source] = self.space.union(sets)
        return known

    def _paths_and_loops(self, source: Port, destination: Port) -> tuple[Paths, Iterator[Loop]]:
        graph = self.graph(source)
        edges = {lookup: graph.edges(lookup) for lookup in graph.arriving}
        endless = circling_headers(graph, edges)
        paths = Paths(graph, edges, self.space.union(endless.values()), destination)
        return paths, find_loops(graph, edges, endless)

    @_locked
    def corpus(self, source: Port, destination: Port) -> Corpus:
        entry = self.graph(source, one_switch=True)
        exit_graph = self.graph(*self._in_ports[destination.switch], one_switch=True)
        if self._shapes is None:
            rules = (rule for switch in self.topology.dpids for rule in self.rules(switch))
            self._shapes = Counter(map(_shape, rules))
        return Corpus(
            self.space,
            entry.headers_leaving(entry.leaving),
            exit_graph.headers_leaving([destination]),
            *_bits_and_protocols(frozenset(self._shapes)),
            self._version,
        )

    @_locked
    def expected_reports(
        self, sources: tuple[Port, ...], queries: list[Query]
    ) -> list[list[ExpectedReport]]:
        starts = list(map(self.forwarding.entry, sources))
        self._history.expire()
        answers = []
        for header, verify_port, recent, with_loops, other_readings in queries:
            winners = self._history.winners if recent else current_winners
            pipeline = Pipeline(
                with_readings(winners, other_readings) if other_readings else winners
            )
            reports = walk(entering(starts, header), pipeline, verify_port, with_loops)
            answers.append(list(islice(reports, MAX_PATHS)))
        return answers

    @_locked
    def add_rule(self, switch: str, rule: Rule) -> Rule:
        """Add a rule, or replace the one with its key. Returns it with its cookie."""
        check_targets(rule.actions, self.topology.ports[switch], self.forwarding.groups[switch])
        if not rule.cookie:
            rule = with_cookie(
                self.topology.dpids[switch], rule, self._taken_digests(switch).keys()
            )
        table = self.forwarding.table(switch, rule.table)
        self._update(switch, table, table.find(rule.priority, rule.value, rule.mask), rule)
        return rule

    @_locked
    def delete_rule(self, switch: str, rule: Rule) -> None:
        """Delete the rule that has the key of `rule`."""
        table = self.forwarding.table(switch, rule.table)
        if not (old := table.find(rule.priority, rule.value, rule.mask)):
            raise InputError(f"{switch} has no rule {format_rule_key(rule)}")
        self._update(switch, table, old, None)

    def _taken_digests(self, switch: str) -> Counter[int]:
        if switch not in self._digests:
            dpid = self.topology.dpids[switch]
            self._digests[switch] = Counter(rule_digest(dpid, rule) for rule in self.rules(switch))
        return self._digests[switch]

    def _update(self, switch: str, table: FlowTable, old: Rule | None, new: Rule | None) -> None:
        for rule, change, step in ((old, table.remove, -1), (new, table.add, 1)):
            if rule:
                change(rule)
                _tally(
                    self._digests.get(switch), rule_digest(self.topology.dpids[switch], rule), step
                )
                _tally(self._shapes, _shape(rule), step)
                match = rule.match
        self._history.record(table, old, new)
        self._version += 1
        self._looping.clear()
        region = self.space.matching(*match)
        if self._predicates.refresh(table, match, region):
            for graph in self._graphs.values():
                if table in graph.tables:
                    graph.refresh(region)
        self.space.tidy()


def _shape(rule: Rule) -> tuple[int, int]:
    """A rule's protocols and mask."""
    return rule.value & PROTOCOL_BITS, rule.mask


@functools.lru_cache(1)  # Few updates bring a new shape.
def _bits_and_protocols(
    shapes: frozenset[tuple[int, int]],
) -> tuple[int, frozenset[tuple[int | None, int | None]]]:
    bits = functools.reduce(int.__or__, (mask for _, mask in shapes), 0) & HEADER_BITS
    return bits, frozenset(protocols_of(Match(*shape)) for shape in shapes)


def _tally(counts: Counter[R] | None, key: R, step: int) -> None:
    if counts is not None:
        counts[key] += step
        if not counts[key]:
            del counts[key]
