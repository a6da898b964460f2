"""What every way of choosing probes has in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

from pazz.controlplane.reports import ExpectedReport
from pazz.fuzzer.probe import Probe
from pazz.network.model import Port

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
