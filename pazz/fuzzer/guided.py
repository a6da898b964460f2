"""The fuzzer with a guarantee: rule edges, unexercised rules, and the rest coarse to fine."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from random import Random

from pazz.controlplane.header_space import HeaderSet, minus
from pazz.controlplane.plane import ControlPlane
from pazz.fuzzer.areas import fuzz_areas
from pazz.fuzzer.drawing import Ranking, in_turns
from pazz.fuzzer.edges import edge_headers
from pazz.fuzzer.exercise import Exercise
from pazz.fuzzer.kinds import PacketKind, packet_kinds, with_random_source_port
from pazz.fuzzer.levels import CoarseToFine
from pazz.network import fields as f
from pazz.network.model import Port

# From the source, a select group may send a rule's probe the other way, so it gets many tries.
_PASSES = 16
# By then the areas have had their coarse levels, and a rule's probe is worth more than theirs.
_EVEN_PROBES = 3072
_RULES_A_TURN = 8


@dataclass(frozen=True)
class Coverage:
    """Outside the entry switch's rules, each prefix of these lengths or shorter had a probe."""

    rules: int
    rules_exercised: int
    ipv4_prefix: int | None
    ipv6_prefix: int | None

    def __str__(self) -> str:
        lengths = (("IPv4", self.ipv4_prefix), ("IPv6", self.ipv6_prefix))
        probed = " and ".join(f"{name} /{n}" for name, n in lengths if n is not None)
        rules = f"{self.rules_exercised:,} of {self.rules:,} forwarding rules exercised"
        return f"{rules}; every uncovered {probed} probed" if probed else rules


class GuidedFuzzer:
    def __init__(self, plane: ControlPlane, source: Port, destination: Port, seed: int) -> None:
        self._source, self._seed, self._rng = source, seed, Random(seed)
        self._corpus = corpus = plane.corpus(source, destination)
        self._kinds, self._unjudgeable = packet_kinds(corpus), plane.unjudgeable(source)
        self.exercise = Exercise(plane, source, self._kinds, corpus.bits, self._rng)
        self._sweep, self._residual = map(self._levels, fuzz_areas(corpus))
        tables = dict.fromkeys(node.lookup.rules for node in plane.graph(source).arriving)
        tables[plane.forwarding.table(destination.switch, 0)] = None
        matches = dict.fromkeys(rule[2:4] for table in tables for rule in table)
        delivered = plane.reachable(source, destination)
        fillers = [(kind, self._filler(kind, delivered)) for kind in self._kinds]
        self._covered_edges: list[int] = []
        self._uncovered_edges: list[int] = []
        for header in dict.fromkeys(edge_headers(map(f.Match._make, matches), fillers)):
            if corpus.space.holds(self._unjudgeable, header):
                continue
            is_covered = (corpus.space.matching(header, corpus.bits) & corpus.entry).satisfiable()
            (self._covered_edges if is_covered else self._uncovered_edges).append(header)

    def probes(self, anywhere: bool = False, in_stages: bool = False) -> Iterator[tuple[Port, int]]:
        """Ports and headers. With `anywhere`, a rule's probe starts at the rule's own switch.

        The uncovered edges go first. Known rules then take turns with the sweep and residual
        areas, since `in_stages`, one after the other, keeps those waiting for every rule's probe.
        """
        first, *later = (self._rule_pass(number, anywhere) for number in range(_PASSES))
        edges = self._at_source(self._covered_edges)
        areas = [self._at_source(in_turns(map(iter, one))) for one in (self._sweep, self._residual)]
        covered = self._at_source(in_turns(map(iter, self._levels(self._corpus.entry))))
        rest = in_turns([chain(*later), covered])
        yield from self._at_source(self._uncovered_edges)
        if in_stages:
            yield from chain(edges, first, in_turns([*areas, rest]))
        else:
            known = chain(first, edges, rest)
            yield from islice(in_turns([*areas, known]), _EVEN_PROBES)
            while rules := list(islice(first, _RULES_A_TURN)):
                yield from chain(rules, *(islice(area, 1) for area in areas))
            yield from in_turns([*areas, known])

    def coverage(self) -> Coverage:
        def length(field: f.Field) -> int | None:
            levels = (one for one in self._sweep + self._residual if one.field is field)
            reached = min((one.length for one in levels), default=-1)
            return reached if reached >= 0 else None

        rules = self.exercise.rules, self.exercise.exercised
        return Coverage(*rules, length(f.NW_DST), length(f.IPV6_DST))

    def _levels(self, area: HeaderSet) -> list[CoarseToFine]:
        area = minus(area, self._unjudgeable)
        return [CoarseToFine(self._corpus.space, area, kind, self._seed) for kind in self._kinds]

    def _filler(self, kind: PacketKind, delivered: HeaderSet) -> int:
        ranking = Ranking(self._corpus.space, delivered, kind)
        return ranking[ranking.size // 2] if ranking.size else kind.fixed

    def _at_source(self, headers: Iterable[int]) -> Iterator[tuple[Port, int]]:
        return ((self._source, self._spread(header)) for header in headers)

    def _rule_pass(self, number: int, anywhere: bool) -> Iterator[tuple[Port, int]]:
        for port, header in self.exercise.one_pass(number < 2, anywhere):
            yield port, self._spread(header)

    def _spread(self, header: int) -> int:
        is_matched = self._corpus.bits & f.TP_SRC.mask
        return header if is_matched else with_random_source_port(header, self._rng)
