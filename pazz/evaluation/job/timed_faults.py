"""Bringing timed faults in and out of force."""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import groupby

from pazz.evaluation.job.fault_plan import PlannedFault
from pazz.testbed.testbed import Testbed
from pazz.testbed.timeline import Timeline

InForce = frozenset[PlannedFault]


class TimedFaults:
    """Those of a trial's faults that have a time. At first none of them is in force."""

    def __init__(self, testbed: Testbed, faults: Iterable[PlannedFault]) -> None:
        self.all = [fault for fault in faults if fault.timing.is_timed]
        self._testbed = testbed
        self._in_force: InForce = frozenset()

    def over_time(self) -> Iterator[tuple[float, InForce]]:
        """Each moment at which one comes or goes, with those in force from then on."""

        def changes_of(number: int) -> Iterator[tuple[float, int, bool]]:
            return (
                (seconds, number, comes) for seconds, comes in self.all[number].timing.changes()
            )

        in_force: set[PlannedFault] = set()
        changes = heapq.merge(*map(changes_of, range(len(self.all))))
        for seconds, together in groupby(changes, key=lambda change: change[0]):
            for _, number, comes in together:
                if comes:
                    in_force.add(self.all[number])
                else:
                    in_force.remove(self.all[number])
            yield seconds, frozenset(in_force)

    def switch_to(self, wanted: InForce) -> None:
        changes = [change for fault in self._in_force - wanted for change in fault.undoing]
        changes += [change for fault in wanted - self._in_force for change in fault.injections]
        if changes:
            self._testbed.inject(changes)
        self._in_force = wanted

    @contextmanager
    def by_the_wall_clock(self) -> Iterator[Timeline]:
        """They come and go by themselves while the block runs, and are all gone after it."""
        states = self.over_time()
        timeline = Timeline((seconds, partial(self.switch_to, then)) for seconds, then in states)
        try:
            yield timeline
        finally:
            timeline.stop()
        self.switch_to(frozenset())
