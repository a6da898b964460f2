"""Sharing the probes between the sources under test, and the edge ports on their way."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice

from pazz.controlplane.drawing import in_turns
from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.reports import ExpectedReport
from pazz.fuzzer.guided import GuidedFuzzer
from pazz.fuzzer.probe import Probe
from pazz.fuzzer.strategy import Pair, ProbeStrategy
from pazz.network.model import Port

_MAX_SIDE_ENTRIES = 8
_TURNS_FOR_MAIN_PAIRS = 3


def side_entries(plane: ControlPlane, source: Port, destination: Port) -> list[Pair]:
    """Other edge ports on the way, where traffic can enter in the middle of the pair's paths."""
    crossed = {node.port.switch for node in plane.graph(source).arriving}
    on_the_way = (edge for edge in plane.topology.edges if edge.switch in crossed)
    others = (edge for edge in on_the_way if edge not in (source, destination))
    return [(edge, destination) for edge in islice(others, _MAX_SIDE_ENTRIES)]


class ProbePlan:
    """The fuzzers of a session, and their shares of the probes.

    The side entries together get a quarter, and do not count in the coverage. A `strategy` of the
    user's gets all of the probes, and the guided fuzzer then only keeps count of the coverage.
    """

    def __init__(
        self,
        plane: ControlPlane,
        pairs: Sequence[Pair],
        seed: int,
        sides: Sequence[Pair] = (),
        by_packet_out: bool = True,
        strategy: ProbeStrategy | None = None,
    ) -> None:
        self.strategy = strategy
        self.sources = tuple(dict.fromkeys(source for source, _ in pairs))
        self.side_sources = tuple(source for source, _ in sides)
        self.main = GuidedFuzzer(plane, pairs, seed, by_packet_out)
        self.fuzzers = [self.main]
        if sides:
            self.fuzzers.append(GuidedFuzzer(plane, sides, seed + 1, by_packet_out))

    def probes(self) -> Iterator[Probe]:
        if self.strategy:
            return self.strategy.probes()
        main, *sides = (fuzzer.probes() for fuzzer in self.fuzzers)
        return in_turns([main] * _TURNS_FOR_MAIN_PAIRS + sides)

    def note_traffic(self, headers: Sequence[int]) -> None:
        for fuzzer in self.fuzzers:
            fuzzer.mixing.in_use.note(headers)

    def note(self, way: ExpectedReport, came_by_cable: bool) -> None:
        for fuzzer in self.fuzzers:
            fuzzer.note(way, came_by_cable)
