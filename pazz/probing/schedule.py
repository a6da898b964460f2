"""Sharing the probes among the fuzzers of several sources."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import count

from pazz.controlplane.pipeline import Hop
from pazz.controlplane.plane import ControlPlane
from pazz.fuzzer.drawing import in_turns
from pazz.fuzzer.guided import Coverage, GuidedFuzzer
from pazz.network.model import Port

Pair = tuple[Port, Port]

_MAX_SIDE_ENTRIES = 8
_TURNS_FOR_MAIN_PAIRS = 3


def side_entries(plane: ControlPlane, source: Port, destination: Port) -> list[Pair]:
    """Other edge ports on the way, where traffic can enter in the middle of the pair's paths."""
    crossed = {node.port.switch for node in plane.graph(source).arriving}
    others = (edge for edge in plane.topology.edges if edge not in (source, destination))
    return [(edge, destination) for edge in others if edge.switch in crossed][:_MAX_SIDE_ENTRIES]


class Schedule:
    """The side entries together get a quarter of the probes, and do not count in the coverage."""

    def __init__(
        self, plane: ControlPlane, pairs: Sequence[Pair], seed: int, sides: Sequence[Pair] = ()
    ) -> None:
        self.sources = tuple(dict.fromkeys(source for source, _ in pairs))
        self.side_sources = tuple(source for source, _ in sides)
        seeds = count(seed)
        self._main = [GuidedFuzzer(plane, *pair, next(seeds)) for pair in pairs]
        self._sides = [GuidedFuzzer(plane, *pair, next(seeds)) for pair in sides]

    def probes(self, anywhere: bool) -> Iterator[tuple[Port, int]]:
        main = in_turns(fuzzer.probes(anywhere) for fuzzer in self._main)
        sides = in_turns(fuzzer.probes(anywhere) for fuzzer in self._sides)
        return in_turns([main] * _TURNS_FOR_MAIN_PAIRS + [sides])

    def note(self, hops: Iterable[Hop]) -> None:
        for fuzzer in self._main + self._sides:
            fuzzer.exercise.note(hops)

    def coverage(self) -> Coverage:
        """Rules count once for each pair that can meet them; prefixes are the worst pair's."""

        def worst(lengths: Iterable[int | None]) -> int | None:
            return min(lengths, key=lambda length: -1 if length is None else length)

        each = [fuzzer.coverage() for fuzzer in self._main]
        return Coverage(
            sum(one.rules for one in each),
            sum(one.rules_exercised for one in each),
            worst(one.ipv4_prefix for one in each),
            worst(one.ipv6_prefix for one in each),
        )
