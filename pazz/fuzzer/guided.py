"""The fuzzer with a guarantee: rule edges, unexercised rules, and the rest coarse to fine."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, cycle, islice
from random import Random

from pazz.controlplane.drawing import Ranking, in_turns
from pazz.controlplane.header_space import HeaderSet, minus
from pazz.controlplane.packet_kinds import PacketKind
from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.reports import ExpectedReport
from pazz.fuzzer.coverage import Coverage
from pazz.fuzzer.edges import destination_headers, edge_headers
from pazz.fuzzer.levels import CoarseToFine
from pazz.fuzzer.mixing import Mixing
from pazz.fuzzer.port_coverage import PortCoverage
from pazz.fuzzer.probe import Probe
from pazz.fuzzer.rule_coverage import RuleCoverage
from pazz.fuzzer.solver import HeaderSolver, plane_for_aiming
from pazz.fuzzer.strategy import Pair, ProbeStrategy
from pazz.fuzzer.variation import Variation
from pazz.network import fields as f
from pazz.network.model import Port
from pazz.paper.algorithm2 import fuzz_areas

_Area = list[tuple[Port, CoarseToFine]]

# From the source, a select group may send a rule's probe the other way, so it gets many tries.
_PASSES = 16
_URGENT_PASSES = 3
# By then the areas have had their coarse levels, and a rule's probe is worth more than theirs.
_EVEN_PROBES = 3584
_RULES_A_TURN = 12
_AREAS_MADE_AT_ONCE = 8


class GuidedFuzzer(ProbeStrategy):
    """Our strategy: it meets every rule, and covers the other headers from coarse to fine."""

    def __init__(
        self, plane: ControlPlane, pairs: Sequence[Pair], seed: int, by_packet_out: bool = False
    ) -> None:
        """With `by_packet_out`, a rule's probe starts at the rule's own switch."""
        believed, plane = plane, plane_for_aiming(plane)
        self._space, self._seed = plane.space, seed
        self._corpora = {source: plane.corpus(source, end) for source, end in pairs}
        sources = tuple(self._corpora)
        self.solver = HeaderSolver(
            plane, sources, self._corpora[sources[0]], Random(seed), by_packet_out, believed
        )
        self.rule_coverage, self._port_coverage = (
            RuleCoverage(self.solver),
            PortCoverage(self.solver),
        )
        self.mixing = Mixing(self.solver)
        self._variation, self._unjudgeable = Variation(self.solver), plane.unjudgeable(*sources)
        areas = [fuzz_areas(corpus) for corpus in self._corpora.values()]
        self._sweep = self._levels(area.sweep for area in areas)
        self._residual = self._levels(area.residual for area in areas)
        self._covered = self._levels(corpus.entry for corpus in self._corpora.values())
        for _, levels in self._sweep[:_AREAS_MADE_AT_ONCE] + self._residual[:_AREAS_MADE_AT_ONCE]:
            _ = levels.root
        exits = [end for _, end in pairs if end]
        delivered = plane.graph(*sources).headers_leaving(exits or plane.topology.edges)
        self._fillers = [(kind, self._filler(kind, delivered)) for kind in self.solver.kinds]
        self._covered_edges: list[Probe] = []
        self._uncovered_edges: list[Probe] = []
        for header, (source, corpus) in zip(self._edges(exits), cycle(self._corpora.items())):
            is_covered = (self._space.matching(header, corpus.bits) & corpus.entry).satisfiable()
            edges = self._covered_edges if is_covered else self._uncovered_edges
            edges.append(Probe(source, self.solver.spread(header)))

    def probes(self, in_stages: bool = False) -> Iterator[Probe]:
        """The uncovered edges go first. Known rules then take turns with the sweep and residual
        areas, since `in_stages`, one after the other, keeps those waiting for every rule's probe.
        """
        first, *later = (self.rule_coverage.unmet_rules() for _ in range(_PASSES))
        again, later = later[: _URGENT_PASSES - 1], later[_URGENT_PASSES - 1 :]
        first, edges = chain(first, self._port_coverage.probes(), *again), iter(self._covered_edges)
        areas = [self._drawn(self._sweep), self._drawn(self._residual)]
        rest = in_turns([chain(*later, self._port_coverage.probes()), self._drawn(self._covered)])
        varied = self._variation.at_each_switch()
        rounds = self._variation.at_each_rule(self.rule_coverage.every_rule, self.mixing)
        yield from self._uncovered_edges
        if in_stages:
            yield from chain(edges, first)
            known = rest
        else:
            known = chain(first, in_turns([chain(edges, self._to_destinations()), rest, rounds]))
            after_first = chain(first, rounds)
            yield from islice(in_turns([*areas, known, *areas, after_first, varied]), _EVEN_PROBES)
            while rules := list(islice(first, _RULES_A_TURN)):
                yield from chain(rules, *(islice(other, 1) for other in (*areas, varied)))
        areas[0] = chain(areas[0], self._sweep_again())
        yield from in_turns(
            [*areas, known, varied, rounds, rounds, self._port_coverage.over_each_link()]
        )

    @property
    def has_tried_each_rule(self) -> bool:
        """Whether each rule has been met, or has had its few probes."""
        rules = self.rule_coverage
        return rules.passes >= _URGENT_PASSES or not rules.has_unmet_rules

    def note(self, way: ExpectedReport, came_by_cable: bool) -> None:
        """Hears that a packet has taken this way."""
        self.rule_coverage.note(way.hops)
        self._port_coverage.note(way, came_by_cable)

    def coverage(self, with_gaps: bool = False) -> Coverage:
        def length(field: f.Field) -> int | None:
            levels = (
                ordering for _, ordering in self._sweep + self._residual if ordering.field is field
            )
            reached = min((level.length for level in levels), default=-1)
            return reached if reached >= 0 else None

        rules, lengths = self.rule_coverage.counts(), (length(f.NW_DST), length(f.IPV6_DST))
        found = Coverage(
            rules.forwarding, rules.forwarding_exercised, *lengths, *self._port_coverage.counts()
        )
        found = replace(
            found, drop_rules=rules.dropping, drop_rules_exercised=rules.dropping_exercised
        )
        gaps = (*self.rule_coverage.gaps(), *self._port_coverage.gaps()) if with_gaps else ()
        return replace(found, varied=dict(self._variation.met), gaps=gaps)

    def _levels(self, areas: Iterable[HeaderSet]) -> _Area:
        return [
            (source, CoarseToFine(self._space, minus(area, self._unjudgeable), kind, self._seed))
            for source, area in zip(self._corpora, areas, strict=True)
            for kind in self.solver.kinds
        ]

    def _drawn(self, area: _Area) -> Iterator[Probe]:
        def of(source: Port, headers: CoarseToFine) -> Iterator[Probe]:
            return (Probe(source, self.solver.spread(header)) for header in headers)

        return in_turns(of(*part) for part in area)

    def _sweep_again(self) -> Iterator[Probe]:
        """A small sweep area is soon done with, and a fault may come after that."""
        while any(headers.root.size for _, headers in self._sweep):
            yield from self._drawn(self._sweep)

    def _edges(self, exits: Sequence[Port]) -> Iterator[int]:
        table = self.solver.plane.forwarding.table
        tables = [*self.solver.tables.values(), *(table(end.switch, 0) for end in exits)]
        matches = dict.fromkeys((rule.value, rule.mask) for table in tables for rule in table)
        headers = dict.fromkeys(edge_headers(map(f.Match._make, matches), self._fillers))
        return filter(self._is_judged, headers)

    def _to_destinations(self) -> Iterator[Probe]:
        """Those of every rule in the network, whether or not packets from the sources get there."""
        plane = self.solver.plane
        matches = (rule.match for switch in plane.topology.dpids for rule in plane.rules(switch))
        headers = filter(self._is_judged, destination_headers(matches, self._fillers))
        for header, source in zip(headers, cycle(self._corpora)):
            yield Probe(source, self.solver.spread(header))

    def _is_judged(self, header: int) -> bool:
        return not self._space.holds(self._unjudgeable, header)

    def _filler(self, kind: PacketKind, delivered: HeaderSet) -> int:
        ranking = Ranking(self._space, delivered, kind)
        return ranking[ranking.size // 2] if ranking.size else kind.fixed
