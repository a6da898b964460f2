"""The control plane component: one object that answers for a network as its rules change."""

from __future__ import annotations

import functools
import math
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Concatenate, ParamSpec, TypeVar

from pazz.clock import Clock
from pazz.controlplane.answers import Answers
from pazz.controlplane.corpus import Corpus
from pazz.controlplane.dead_ends import BranchingShortOfDeadEnds, DeadEnds
from pazz.controlplane.forwarding import Forwarding
from pazz.controlplane.graph import ReachabilityGraph, Survey, leaving_from_each
from pazz.controlplane.header_space import HeaderSet, HeaderSpace
from pazz.controlplane.history import History, known_at
from pazz.controlplane.liveness import Liveness
from pazz.controlplane.loop_tracker import LoopTracker, News
from pazz.controlplane.loops import Loop, Unjudged, circling_headers, find_loops
from pazz.controlplane.nodes import Node, Nodes
from pazz.controlplane.path_table import MAX_ENTRIES, HeaderClasses, PathTable
from pazz.controlplane.paths import Paths, Step
from pazz.controlplane.pipeline import Visit
from pazz.controlplane.predicates import Compiler, PredicateCache, compile_rules
from pazz.controlplane.reports import ExpectedReport, Query
from pazz.controlplane.traits import UNEDITABLE
from pazz.controlplane.translator import AssumedState
from pazz.errors import InputError
from pazz.network.cookies import with_cookie
from pazz.network.fields import (
    ALL_BITS,
    FRAME_BITS,
    HEADER_BITS,
    IN_PORT,
    PROTOCOL_BITS,
    Match,
    protocols_of,
)
from pazz.network.flow_syntax import format_rule_key
from pazz.network.folder import check_groups
from pazz.network.match_syntax import format_header
from pazz.network.model import Group, Network, Port, PortFlags, Rule, Verb
from pazz.network.table import FlowTable, collector_paused
from pazz.network.tags import rule_digest

MAX_LOOPS_SHOWN = 20
_BitsAndProtocols = tuple[int, frozenset[tuple[int | None, int | None]]]
_OUTSIDE_FRAME = ALL_BITS & ~FRAME_BITS & ~IN_PORT.mask

P = ParamSpec("P")
R = TypeVar("R")


@dataclass(frozen=True)
class Reach:
    """What gets from one edge port to another."""

    paths: int
    destinations: int
    loops: tuple[Loop, ...] = ()
    unjudged: tuple[Unjudged, ...] = ()


@dataclass(frozen=True)
class Overview:
    loops: tuple[Loop, ...]
    unjudged: tuple[Unjudged, ...]
    switches: frozenset[str]  # Those that some packet gets to.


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
    """The model: the one owner of the rules, groups and links that the controller believes in.

    It is changed in place, so whoever holds it always sees the current network.
    """

    def __init__(
        self,
        network: Network,
        space: HeaderSpace | None = None,
        history: History | None = None,
        compiler: Compiler = compile_rules,
        clock: Clock | None = None,
    ) -> None:
        self.planned_topology = network.topology
        self.topology = network.topology  # With the cables as probes have found them to lie.
        self.clock = clock or Clock()  # Changes are dated by it, so a session must use it too.
        self.forwarding = Forwarding(network)
        self.space = space or HeaderSpace()
        self.lock = threading.RLock()
        self._predicates = PredicateCache(self.space, compiler)
        self.history = history or History(clock=self.clock.now)
        self._graphs: dict[tuple[tuple[Port, ...], bool], ReachabilityGraph] = {}
        self._nodes = Nodes()
        self._answers = Answers(self.forwarding, self.history, self.clock)
        self._unjudgeable: dict[tuple[Port, ...], HeaderSet] = {}
        self._digests: dict[str, Counter[int]] = {}
        self._shapes: Counter[tuple[int, int]] | None = None
        self._looked_at: _BitsAndProtocols | None = None  # Until a shape comes or goes.
        self._loop_tracker: LoopTracker | None = None
        self._classes: HeaderClasses | None = None
        self._path_tables: dict[tuple[Port, ...], PathTable] = {}
        self._version = 0
        self._compiler = compiler
        self._disturbed_at = -math.inf
        self._in_ports = {
            switch: [Port(switch, number) for number in numbers]
            for switch, numbers in self.topology.ports.items()
        }

    def version(self) -> int:
        return self._version

    @_locked
    def rules(self, switch: str) -> list[Rule]:
        return self.forwarding.rules(switch)

    @_locked
    def network(self) -> Network:
        """The network as it stands after every update."""
        rules = {switch: tuple(self.rules(switch)) for switch in self.topology.dpids}
        return Network(self.topology, rules, self.forwarding.groups)

    @_locked
    def variant(
        self,
        rules: Mapping[str, tuple[Rule, ...]] | None = None,
        state: AssumedState = AssumedState.UNKNOWN,
    ) -> ControlPlane:
        """A copy to aim probes by, with some switches' rules replaced. It follows no update."""
        network = self.network()
        copy = ControlPlane(replace(network, rules={**network.rules, **(rules or {})}), self.space)
        copy.forwarding.is_testbed = self.forwarding.is_testbed
        copy.forwarding.assumed_state = state
        copy.set_port_states(self.forwarding.ports.reported, flags=self.forwarding.ports.flags)
        return copy

    @_locked
    def graph(self, *sources: Port, one_switch: bool = False) -> ReachabilityGraph:
        """The graph from some in-ports. Once asked for, it is kept up to date."""
        if (key := (sources, one_switch)) not in self._graphs:
            starts = self._starts(sources)
            self._graphs[key] = ReachabilityGraph(self._predicates, starts, one_switch)
        return self._graphs[key]

    @_locked
    def reachable(self, source: Port, destination: Port) -> HeaderSet:
        return self.graph(source).headers_leaving([destination])

    @_locked
    def leaving_from(self, sources: Iterable[Port]) -> list[dict[Port, HeaderSet]]:
        """For each source, what leaves by each edge port. It is not kept up to date."""
        return list(leaving_from_each(self._predicates, self._starts(sources)))

    @_locked
    def reach(self, source: Port, destination: Port) -> Reach:
        survey = Survey(graph := self.graph(source))
        endless = circling_headers(graph, survey.edges)
        paths = Paths(graph, survey.edges, self.space.union(endless.values()), destination)
        destinations = self.space.destinations(self.reachable(source, destination))
        loops = find_loops(graph, survey)[:MAX_LOOPS_SHOWN]
        return Reach(paths.count(), destinations, loops, self._unjudged(survey))

    @_locked
    def paths(self, source: Port, destination: Port) -> Iterator[tuple[Step, ...]]:
        """The paths one by one. Make no update while you read them."""
        edges = Survey(graph := self.graph(source)).edges
        circling = self.space.union(circling_headers(graph, edges).values())
        return iter(Paths(graph, edges, circling, destination))

    @_locked
    def loops(self, *sources: Port) -> tuple[Loop, ...]:
        return find_loops(graph := self.graph(*sources), Survey(graph))

    @_locked
    def overview(self) -> Overview:
        """What any packet from any edge port may run into.

        It follows no update and tells no exit, so alike nodes can be one, whatever their source.
        """
        nodes = Nodes(Liveness(self.forwarding).likeness)
        starts = dict.fromkeys(
            nodes.at(self.forwarding.entry(edge)) for edge in self.topology.edges
        )
        entered = frozenset(edge.switch for edge in self.topology.edges)
        with collector_paused():
            dead_ends = DeadEnds(entered)
            graph = ReachabilityGraph(
                self._predicates,
                [start for start in starts if not dead_ends.is_dead_end(start)],
                branching=BranchingShortOfDeadEnds(self._predicates, dead_ends),
            )
            survey = Survey(graph)
            switches = entered | {node.port.switch for node in graph.arriving}
            return Overview(find_loops(graph, survey), self._unjudged(survey), switches)

    @_locked
    def take_loop_news(self) -> News:
        """The loops that have begun and ended since this was last asked, for any edge port."""
        if not self._loop_tracker:
            self._loop_tracker = LoopTracker(self._predicates, self._starts(self.topology.edges))
        return self._loop_tracker.news()

    @_locked
    def unjudged(self, *sources: Port) -> tuple[Unjudged, ...]:
        """Where headers from the sources leave the model."""
        traits = self.forwarding.traits
        if not (traits.is_stateful or traits.hidden):
            return ()
        return self._unjudged(Survey(self.graph(*sources)))

    def _unjudged(self, survey: Survey) -> tuple[Unjudged, ...]:
        """One example for each place, from the first set there. Their union can be very large."""
        found = []
        for place, parts in survey.unmodelled_parts.items():
            possible = (headers & self.space.well_formed for headers in parts)
            for headers in islice((some for some in possible if some.satisfiable()), 1):
                found.append(Unjudged(format_header(self.space.example(headers)), *place))
        return tuple(found)

    @_locked
    def unjudgeable(self, *sources: Port) -> HeaderSet:
        """The headers that may get from a source into a loop, or out of the model."""
        if (known := self._unjudgeable.get(sources)) is None:
            survey = Survey(graph := self.graph(*sources))
            sets = [*circling_headers(graph, survey.edges).values(), *survey.reentering.values()]
            sets.append(survey.unmodelled)
            if self.forwarding.traits.edits_network_layer:
                sets += (self.space.matching(*match) for match in UNEDITABLE)
            known = self._unjudgeable[sources] = self.space.union(sets)
        return known

    @_locked
    def leaving_as(self, sources: tuple[Port, ...], match: Match) -> set[Match]:
        """Matches that hold the entering headers of a match as they leave."""
        if not self.forwarding.traits.hidden:
            return {match}
        entering = self.space.matching(*match)
        return {
            rewrite.after(match).without(~FRAME_BITS)
            for _, branch, headers in self.graph(*sources).all_branches()
            for rewrites in branch.exits.values()
            for rewrite in rewrites
            if (headers & entering).satisfiable()
        }

    @_locked
    def corpus(self, source: Port, destination: Port | None) -> Corpus:
        """The headers that the pair's entry switch and exit switch forward.

        Without a destination, every edge port is one.
        """
        entry = self.graph(source, one_switch=True)
        if destination:
            exits, in_ports = [destination], self._in_ports[destination.switch]
        else:
            switches = dict.fromkeys(port.switch for port in self.topology.edges)
            exits = list(self.topology.edges)
            in_ports = [port for switch in switches for port in self._in_ports[switch]]
        exit_graph = self.graph(*in_ports, one_switch=True)
        if self._shapes is None:
            rules = (rule for switch in self.topology.dpids for rule in self.rules(switch))
            self._shapes, self._looked_at = Counter(map(_shape, rules)), None
        bits, protocols = self._looked_at = self._looked_at or _bits_and_protocols(self._shapes)
        return Corpus(
            self.space,
            entry.headers_leaving(entry.leaving),
            exit_graph.headers_leaving(exits),
            bits | self.forwarding.traits.read,
            protocols,
            self._version,
        )

    @_locked
    def expected_reports(
        self, sources: tuple[Port, ...], queries: list[Query]
    ) -> list[list[ExpectedReport]]:
        starts = list(map(self.forwarding.entry, sources))
        self.history.expire()
        return [self._answers.answer(starts, query) for query in queries]

    @_locked
    def path_table(self, sources: tuple[Port, ...]) -> PathTable:
        table = self._path_tables.get(sources)
        if table is None or len(table.consistent) > MAX_ENTRIES:
            classes, bits = self._classes, self.forwarding.traits.acted_on
            if not classes or classes.exact_bits != bits:
                tables = (
                    t for s in self.topology.dpids for t in self.forwarding.tables(s).values()
                )
                classes = self._classes = HeaderClasses(chain.from_iterable(tables), bits)
            table = self._path_tables[sources] = PathTable(classes)
        return table

    @_locked
    def add_rule(self, switch: str, rule: Rule) -> Rule:
        """Add a rule, or replace the one with its key. Returns it with its cookie."""
        check_groups(rule.actions, self.forwarding.groups[switch])
        if not rule.cookie:
            rule = with_cookie(
                self.topology.dpids[switch], rule, self._taken_digests(switch).keys()
            )
        self._update(switch, self.forwarding.find(switch, rule), rule)
        return rule

    @_locked
    def delete_rule(self, switch: str, rule: Rule) -> None:
        """Delete the rule that has the key of `rule`."""
        if not (old := self.forwarding.find(switch, rule)):
            raise InputError(f"{switch} has no rule {format_rule_key(rule)}")
        self._update(switch, old, None)

    @_locked
    def set_port_states(
        self,
        states: Mapping[Port, bool] | None,
        doubtful: frozenset[Port] = frozenset(),
        flags: PortFlags | None = None,
    ) -> bool:
        """Sets which ports are up, and says whether that changes any packet's way.

        `states` is None if nothing tells. What is sent over a `doubtful` port may arrive or not.
        Without `flags`, the ports keep theirs.
        """
        ports = self.forwarding.ports
        flags = ports.flags if flags is None else flags
        matters = (doubtful, flags) != (ports.doubtful, ports.flags) or any(
            states is None or states.get(port, ports.is_up(port)) != ports.is_up(port)
            for port in ports.watched
        )
        ports.is_known, ports.doubtful, ports.flags = states is not None, doubtful, flags
        ports.reported |= states or {}
        if matters:
            self.disturb()
            self._forget_steps()
        return matters

    @_locked
    def set_groups(self, switch: str, groups: Mapping[int, Group]) -> None:
        if groups != self.forwarding.groups[switch]:
            self.forwarding.set_groups(switch, groups)
            self.disturb()
            self._forget_steps()

    @_locked
    def swap_cables(self, first: Port, second: Port) -> None:
        """Moves the cable in each of two ports to the other."""
        swap = {first: second, second: first}
        links = tuple(
            (swap.get(near, near), swap.get(far, far)) for near, far in self.topology.links
        )
        self.topology = self.forwarding.topology = replace(self.topology, links=links)
        self._forget_steps()

    @_locked
    def restore_cables(self) -> None:
        """Forgets what probes have found out about the cables."""
        self.topology = self.forwarding.topology = self.planned_topology
        self._forget_steps()

    @_locked
    def disturb(self) -> None:
        """Notes a change at the switches that the history cannot hold, such as a reconnection."""
        self._disturbed_at = self.clock.now()

    @_locked
    def start_afresh(self) -> None:
        """Forget all that is kept up to date, as before many updates."""
        self._predicates = PredicateCache(self.space, self._compiler)
        self._shapes = None
        self._forget_graphs()

    @_locked
    def has_changed(self, visits: Iterable[Visit], since: float) -> bool:
        """Whether these lookups may have had other outcomes at some time since."""
        return self._disturbed_at > since or any(
            self.history.changed(visit.lookup.rules, known_at(visit.lookup, visit.header), since)
            for visit in visits
        )

    def _forget_steps(self) -> None:
        self._version += 1
        self._path_tables.clear()
        self.forwarding.forget_steps()
        self._forget_graphs()

    def _taken_digests(self, switch: str) -> Counter[int]:
        if switch not in self._digests:
            dpid = self.topology.dpids[switch]
            self._digests[switch] = Counter(rule_digest(dpid, rule) for rule in self.rules(switch))
        return self._digests[switch]

    def _update(self, switch: str, old: Rule | None, new: Rule | None) -> None:
        for rule, step in ((new, 1), (old, -1)):
            if rule:
                if (digests := self._digests.get(switch)) is not None:
                    _tally(digests, rule_digest(self.topology.dpids[switch], rule), step)
                if self._shapes is not None and _tally(self._shapes, _shape(rule), step):
                    self._looked_at = None
                if any(action.verb is Verb.CONJUNCTION for action in rule.actions):
                    self.disturb()  # No table holds a clause.
        self._version += 1
        self._unjudgeable.clear()
        self._path_tables.clear()
        for table, gone, come in self.forwarding.replace(switch, old, new):
            self.history.record(table, gone, come)
            if come and self._classes:
                self._classes.add(come.value, come.mask)
                self._classes = None if self._classes.is_overgrown else self._classes
            rule = gone or come
            assert rule
            self._refresh(table, rule.match, gone)
        self.space.tidy()

    def _refresh(self, table: FlowTable, match: Match, gone: Rule | None) -> None:
        """Brings the graphs up to date after a change of a table.

        Only the moved headers are followed again, if they enter as the table sees them.
        """
        altered, moved = self.forwarding.traits.written | _OUTSIDE_FRAME, None
        if match.mask & altered or self._predicates.is_seen_rewritten(table):
            self._predicates.forget(table)
            if any(table in graph.tables for graph in self._graphs.values()):
                self._graphs.clear()
                self._nodes = Nodes()
        elif (moved := self._predicates.refresh(table, match, gone)).satisfiable():
            for graph in self._graphs.values():
                if table in graph.tables:
                    graph.refresh(moved, match)
        else:
            return
        if self._loop_tracker:
            self._loop_tracker.note(table, match, moved)

    def _forget_graphs(self) -> None:
        self._graphs.clear()
        self._unjudgeable.clear()
        self._nodes = Nodes()
        if self._loop_tracker:
            self._loop_tracker.start_afresh(self._predicates, self._starts(self.topology.edges))

    def _starts(self, sources: Iterable[Port]) -> list[Node]:
        return [self._nodes.at(self.forwarding.entry(source)) for source in sources]


def _shape(rule: Rule) -> tuple[int, int]:
    """A rule's protocols and mask."""
    return rule.value & PROTOCOL_BITS, rule.mask


def _bits_and_protocols(shapes: Counter[tuple[int, int]]) -> _BitsAndProtocols:
    bits = functools.reduce(int.__or__, (mask for _, mask in shapes), 0) & HEADER_BITS
    return bits, frozenset(protocols_of(Match(*shape)) for shape in shapes)


def _tally(counts: Counter[R], key: R, step: int) -> bool:
    """Adds a step to a count. True if the key has come or gone."""
    count = counts[key] = counts[key] + step
    if not count:
        del counts[key]
    return count in (0, step)
