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
    ) -> None:
        self.paths, self._ends = paths, ends
        self._taken = self._copies_on(seen) if paths.is_judged and seen is not None else None

    @property
    def is_one_missing(self) -> bool:
        """Whatever the switches chose. One that meets a loop may drop every copy."""
        if not self.paths.is_judged:
            return False
        if (taken := self._taken) is None:
            return not self._whole(self._ends, lambda *_: True)[self.paths.start]
        untagged = {port for port in self._ends if not self._is_exit(port)}
        needless = self._whole(untagged, lambda *_: True)

        def has_happened(arrival: Arrival, one: Departure) -> bool:
            if one.port in untagged or _copy(arrival, one) in taken:
                return True
            return bool(one.onward and needless[one.onward.port, one.header])

        return not self._whole(self._ends, has_happened)[self.paths.start]

    @property
    def in_doubt(self) -> list[Arrival]:
        """Where a switch may have lost a copy, though some choice would explain its absence."""
        if (taken := self._taken) is None:
            return []
        treatments, leading = self.paths.treatments, dict[Arrival, set[_Copy]]()
        for arrival in self.paths.last_first:
            leading[arrival] = {
                _copy(arrival, one)
                for one in treatments[arrival].departures
                if (leading[one.onward.port, one.header] if one.onward else self._is_exit(one.port))
            }

        def is_shown(arrival: Arrival, result: Result) -> bool:
            """A choice is settled only by an alternative that some report has shown."""
            for part in result:
                due = {_copy(arrival, one) for one in departures([part])} & leading[arrival]
                options = [] if isinstance(part, Departure) else part.alternatives
                if not due <= taken and not any(
                    any(_copy(arrival, one) in taken for one in departures(option))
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
                for one in self.paths.treatments[arrival].departures:
                    if _untagged(hops[: len(one.hops)]) != _untagged(one.hops):
                        continue
                    rest, trail = hops[len(one.hops) :], (*behind, _copy(arrival, one))
                    if one.onward:
                        trails.append(((one.onward.port, one.header), rest, trail))
                    elif (one.port, one.header, rest) == (way.exit, way.header, ()):
                        taken.update(trail)
                        fits = True
            if not fits:
                return None
        return taken

    def _whole(
        self, ends: Collection[Port], has_happened: Callable[[Arrival, Departure], bool]
    ) -> dict[Arrival, bool]:
        whole: dict[Arrival, bool] = {}

        def is_known(arrival: Arrival, one: Departure) -> bool:
            goes_on = one.onward and whole[one.onward.port, one.header]
            return bool(one.port in ends or goes_on) and has_happened(arrival, one)

        for arrival in self.paths.last_first:
            result = self.paths.treatments[arrival].result
            whole[arrival] = is_met(result, partial(is_known, arrival))
        return whole


def _copy(arrival: Arrival, one: Departure) -> _Copy:
    return arrival, one.port, one.header, one.verify_rule


def _untagged(hops: Iterable[Hop]) -> list[tuple[object, ...]]:
    return [(hop.port, hop.rule, hop.header) for hop in hops]
