"""What every way of choosing probes has in common, and the paper's way."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.reports import ExpectedReport
from pazz.fuzzer.probe import Probe
from pazz.network.model import Port
from pazz.paper.algorithm2 import fuzz_headers

Pair = tuple[Port, Port | None]  # A source and a destination. None stands for every exit.


class ProbeResult(NamedTuple):
    start: Port
    header: int
    is_consistent: bool
    exit: Port | None  # None if it left by none.


class ProbeStrategy(ABC):
    """Chooses the probes to send, and may learn from the ways that packets take."""

    @abstractmethod
    def probes(self) -> Iterator[Probe]:
        """The probes in the order of sending. There may be no end of them."""

    def note(self, way: ExpectedReport, came_by_cable: bool) -> None:  # noqa: B027
        """Hears that a packet took this way, from a cable or as a packet-out."""

    def hear(self, result: ProbeResult) -> None:  # noqa: B027
        """Hears what became of a probe, which may be another's."""


class PaperStrategy(ProbeStrategy):
    """Sends Algorithm 2's headers from the pair's source."""

    def __init__(self, plane: ControlPlane, pair: Pair, seed: int) -> None:
        self._source, _ = pair
        self._corpus = plane.corpus(*pair)
        self._seed = seed

    def probes(self) -> Iterator[Probe]:
        return (Probe(self._source, header) for header in fuzz_headers(self._corpus, self._seed))
