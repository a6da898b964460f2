"""Which of a packet's copies are accounted for, by the reports that it has given."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from functools import partial

from pazz.controlplane.header_paths import Arrival, HeaderPaths
from pazz.controlplane.pipeline import Departure, Hop, Result, departures, is_met
from pazz.controlplane.reports import ExpectedReport
from pazz.network.model import CONTROLLER, Port

_Copy = tuple[Arrival, Port, int, int]  # As it leaves a switch: its port, header and rules' tag.


class Copies:
    """Some left by `ends`. Those that share an exit are told apart by the ways that were `seen`."""

    def __init__(
        self,
        paths: HeaderPaths,
        ends: Collection[Port] = (),
        seen: Iterable[ExpectedReport] | None = None,
        dead_ends: Collection[Port] = (),
    ) -> None:
        """A copy that leaves by one of the `dead_ends` is known to be lost, and is not missed."""
        self.paths, self._ends, self._dead_ends = paths, {*ends, *dead_ends}, dead_ends
        self._taken = self._copies_on(seen) if paths.is_judged and seen is not None else None

    @property
    def is_one_missing(self) -> bool:
        """Whether a copy is missing, whatever the switches chose.

        A choice that meets a loop may drop every copy.
        """
        if not self.paths.is_judged:
            return False
        if (taken := self._taken) is None:
            return not self._whole(self._ends, lambda *_: True)[self.paths.start]
        untagged = {port for port in self._ends if not self._is_exit(port)}
        untagged.update(self._dead_ends)
        needless = self._whole(untagged, lambda *_: True)

        def has_happened(arrival: Arrival, departure: Departure) -> bool:
            if departure.port in untagged or _copy(arrival, departure) in taken:
                return True
            return bool(departure.onward and needless[departure.onward.port, departure.header])

        return not self._whole(self._ends, has_happened)[self.paths.start]

    def was_taken(self, arrival: Arrival, departure: Departure) -> bool:
        """Whether a report has shown this copy."""
        return self._taken is not None and _copy(arrival, departure) in self._taken

    @property
    def in_doubt(self) -> list[Arrival]:
        """Where a switch may have lost a copy, though some choice would explain its absence."""
        if (taken := self._taken) is None:
            return []
        treatments, leading = self.paths.treatments, dict[Arrival, set[_Copy]]()
        for arrival in self.paths.last_first:
            leading[arrival] = {
                _copy(arrival, departure)
                for departure in treatments[arrival].departures
                if (
                    leading[departure.onward.port, departure.header]
                    if departure.onward
                    else self._is_exit(departure.port)
                )
            }

        def is_shown(arrival: Arrival, result: Result) -> bool:
            """Whether reports have shown this part of a treatment.

            A choice is settled only by an alternative that some report has shown.
            """
            for part in result:
                due = {_copy(arrival, departure) for departure in departures([part])} & leading[
                    arrival
                ]
                options = [] if isinstance(part, Departure) else part.alternatives
                if not due <= taken and not any(
                    any(_copy(arrival, departure) in taken for departure in departures(option))
                    and is_shown(arrival, option)
                    for option in options
                ):
                    return False
            return True

        reached = {self.paths.start, *(arrival for arrival, *_ in taken)}
        if all(is_shown(arrival, treatments[arrival].result) for arrival in reached):
            return []
        return [arrival for arrival, due in leading.items() if not due <= taken]

    def _is_exit(self, port: Port) -> bool:
        return port.number != CONTROLLER and port not in self.paths.peers

    def _copies_on(self, ways: Iterable[ExpectedReport]) -> set[_Copy] | None:
        """None if a way is not one of the rules as they now are."""
        taken: set[_Copy] = set()
        for way in ways:
            trails: list[tuple[Arrival, tuple[Hop, ...], tuple[_Copy, ...]]]
            trails, fits = [(self.paths.start, way.hops, ())], False
            for arrival, hops, behind in trails:
                for departure in self.paths.treatments[arrival].departures:
                    if _untagged(hops[: len(departure.hops)]) != _untagged(departure.hops):
                        continue
                    rest, trail = hops[len(departure.hops) :], (*behind, _copy(arrival, departure))
                    if departure.onward:
                        trails.append(((departure.onward.port, departure.header), rest, trail))
                    elif (departure.port, departure.header, rest) == (way.exit, way.header, ()):
                        taken.update(trail)
                        fits = True
            if not fits:
                return None
        return taken

    def _whole(
        self, ends: Collection[Port], has_happened: Callable[[Arrival, Departure], bool]
    ) -> dict[Arrival, bool]:
        whole: dict[Arrival, bool] = {}

        def is_known(arrival: Arrival, departure: Departure) -> bool:
            goes_on = departure.onward and whole[departure.onward.port, departure.header]
            return bool(departure.port in ends or goes_on) and has_happened(arrival, departure)

        for arrival in self.paths.last_first:
            result = self.paths.treatments[arrival].result
            whole[arrival] = is_met(result, partial(is_known, arrival))
        return whole


def _copy(arrival: Arrival, departure: Departure) -> _Copy:
    return arrival, departure.port, departure.header, departure.verify_rule


def _untagged(hops: Iterable[Hop]) -> list[tuple[object, ...]]:
    return [(hop.port, hop.rule, hop.header) for hop in hops]
