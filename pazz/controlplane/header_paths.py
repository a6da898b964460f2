"""What each switch on a header's way should do with it, taken one switch at a time."""

from __future__ import annotations

import graphlib
from collections.abc import Container
from dataclasses import dataclass

from pazz.controlplane.pipeline import (
    Departure,
    Pipeline,
    Result,
    Visit,
    current_winners,
    departures,
    is_met,
)
from pazz.controlplane.plane import ControlPlane
from pazz.network.fields import NW_TTL
from pazz.network.model import Port, Rule

Arrival = tuple[Port, int]  # A header at an in-port.


@dataclass(frozen=True, eq=False)
class Treatment:
    """What a switch should do with a packet that comes in untagged."""

    result: Result
    departures: list[Departure]
    rules: tuple[Rule, ...]
    reentries: list[Visit]  # With any, the switch may give the whole packet up.
    unmodelled: list[str]
    visits: list[Visit]


def treatment(plane: ControlPlane, port: Port, header: int) -> Treatment:
    visits: list[Visit] = []
    pipeline = Pipeline(visits=visits)
    with plane.lock:
        result = pipeline.look_up(*Visit(plane.forwarding.entry(port), header))
        winners = (rule for at in visits for rule in current_winners(at.lookup, at.header))
        rules = tuple(dict.fromkeys(filter(None, winners)))
    ends = pipeline.reentries, pipeline.unmodelled
    return Treatment(result, departures(result), rules, *ends, visits)


class HeaderPaths:
    """The treatments of one packet from `start`, over every branch."""

    def __init__(self, plane: ControlPlane, start: Port, header: int) -> None:
        self.treatments: dict[Arrival, Treatment] = {}
        following: dict[Arrival, list[Arrival]] = {}
        pending = [(start, header)]
        while pending:
            if (arrival := pending.pop()) not in following:
                here = self.treatments[arrival] = treatment(plane, *arrival)
                onward = [(one.onward.port, one.header) for one in here.departures if one.onward]
                following[arrival] = onward
                pending += reversed(onward)
        self.cycle: list[Port] = []  # One loop between switches, from a port back to it.
        try:
            if (
                plane.forwarding.traits.written & NW_TTL.mask
            ):  # A loop that the TTL ends is one too.
                graphlib.TopologicalSorter(_without_ttl(following)).prepare()
            self._last_first = list(graphlib.TopologicalSorter(following).static_order())
        except graphlib.CycleError as error:
            self.cycle = [port for port, _ in reversed(error.args[1])]
        self.loops = bool(self.cycle) or any(one.reentries for one in self.treatments.values())
        causes = (cause for one in self.treatments.values() for cause in one.unmodelled)
        self.unmodelled = list(dict.fromkeys(causes))

    @property
    def switches(self) -> set[str]:
        return {port.switch for port, _ in self.treatments}

    @property
    def is_delivered(self) -> bool:
        """Whether some branch gets to an exit."""
        return any(not one.onward for here in self.treatments.values() for one in here.departures)

    @property
    def length(self) -> int:
        """The switches on the longest path. There must be no loop."""
        lengths: dict[Arrival, int] = {}
        for arrival in self._last_first:
            onward = self.treatments[arrival].departures
            rest = (lengths[one.onward.port, one.header] for one in onward if one.onward)
            lengths[arrival] = 1 + max(rest, default=0)
        return lengths[self._last_first[-1]]

    def lacks(self, ends: Container[Port]) -> bool:
        """Whether a copy of the packet is missing, if those that left by `ends` are known."""
        if self.loops or self.unmodelled:  # A switch that meets a loop may drop every copy.
            return False
        whole: dict[Arrival, bool] = {}

        def is_known(one: Departure) -> bool:
            return one.port in ends or (
                one.onward is not None and whole[one.onward.port, one.header]
            )

        for arrival in self._last_first:
            whole[arrival] = is_met(self.treatments[arrival].result, is_known)
        return not whole[self._last_first[-1]]


def _without_ttl(following: dict[Arrival, list[Arrival]]) -> dict[Arrival, list[Arrival]]:
    merged: dict[Arrival, list[Arrival]] = {}
    for (port, header), onward in following.items():
        others = ((at, its_header & ~NW_TTL.mask) for at, its_header in onward)
        merged.setdefault((port, header & ~NW_TTL.mask), []).extend(others)
    return merged
