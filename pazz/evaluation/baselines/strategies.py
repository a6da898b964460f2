"""The probe strategies that experiments compare. Each gets the same flows and the same rate."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from pazz.controlplane.drawing import draw
from pazz.controlplane.header_space import HeaderSet, minus
from pazz.controlplane.packet_kinds import packet_kinds
from pazz.controlplane.plane import ControlPlane
from pazz.fuzzer.aggregates import nearby_area
from pazz.fuzzer.guided import GuidedFuzzer
from pazz.fuzzer.probe import Probe
from pazz.fuzzer.strategy import Pair, PaperStrategy, ProbeStrategy


class Exhaustive(ProbeStrategy):
    """The paper's baseline: draws evenly from all that the entry switch does not forward."""

    def __init__(self, plane: ControlPlane, pair: Pair, seed: int) -> None:
        self._plane, self._seed = plane, seed
        self._source, _ = pair
        self._corpus = plane.corpus(*pair)

    def probes(self) -> Iterator[Probe]:
        headers = draw(self._corpus.space, self._area(), packet_kinds(self._corpus), self._seed)
        return (Probe(self._source, header) for header in headers)

    def _area(self) -> HeaderSet:
        return minus(self._corpus.space.well_formed, self._corpus.entry)


class Aggregates(Exhaustive):
    """Draws only from the part of that area which lies near a known prefix."""

    def _area(self) -> HeaderSet:
        return super()._area() & nearby_area(self._plane)


# By the names that profiles and results give them.
STRATEGIES: dict[str, Callable[[ControlPlane, Pair, int], ProbeStrategy]] = {
    "pazz": PaperStrategy,
    "exhaustive": Exhaustive,
    "aggregates": Aggregates,
    "guided": lambda plane, pair, seed: GuidedFuzzer(plane, [pair], seed),
}
