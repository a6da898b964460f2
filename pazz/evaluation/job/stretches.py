"""Dividing a replay into the stretches between which something changes.

A replay's clock is its packets' numbers. So a fault begins at a given second if the replay stops at
that second's packet, and goes on once the switches hold the fault. Each stream has its own clock.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import NamedTuple

from pazz.errors import InputError
from pazz.evaluation.job.fault_plan import PlannedFault
from pazz.evaluation.job.timed_faults import InForce, TimedFaults
from pazz.evaluation.plan.profiles import Config
from pazz.network.frames import Stream
from pazz.testbed.replay import MAX_PACKETS

STREAM_OF = {"Type-p": Stream.PRODUCTION, "Type-a": Stream.FUZZ}
SETTINGS_OF = {Stream.PRODUCTION: "production", Stream.FUZZ: "fuzz"}

MAX_PERIODS = 1000


class StreamClock(NamedTuple):
    rate: float  # The paper's packets a second.
    limit: float  # The seconds for which a fault is looked for, from its start.

    @classmethod
    def of(cls, stream: Stream, traffic: Config, sampling: int) -> StreamClock:
        name = SETTINGS_OF[stream]
        return cls(traffic[name]["rate"], traffic["time_limit"][name] * sampling)

    def packets(self, seconds: float) -> int:
        """How many packets have been sent by then."""
        return math.ceil(round(seconds * self.rate, 6))

    def window(self, fault: PlannedFault) -> range:
        """The numbers of the packets that may find the fault."""
        start, end = fault.timing.start, fault.timing.end
        last = self.packets(min(start + self.limit, end))
        return range(self.packets(start), min(last, MAX_PACKETS))


class Stretch(NamedTuple):
    packets: dict[Stream, range]
    in_force: InForce  # Of the timed faults.


def require_replayable(faults: Iterable[PlannedFault], traffic: Config, sampling: int) -> None:
    """Refuses a fault that cannot follow a replay's clock."""
    for fault in faults:
        clock, timing = StreamClock.of(STREAM_OF[fault.category], traffic, sampling), fault.timing
        if fault.has_timeout:
            cause = (
                "a rule's timeout runs by the wall clock, and this experiment counts time in"
                " packets; give the fault a start or a duration instead"
            )
        elif timing.start * clock.rate >= MAX_PACKETS:
            cause = (
                f"it starts after the last of the {MAX_PACKETS:,} packets that a replay can have"
            )
        elif timing.period and clock.limit / timing.period > MAX_PERIODS:
            cause = (
                f"the time limit of {clock.limit:g} s holds more than {MAX_PERIODS:,} of its"
                " periods; lengthen the period, or lower traffic.time_limit"
            )
        else:
            continue
        raise InputError(f"the fault {fault.name!r}: {cause}")


@dataclass(frozen=True)
class Stretches:
    """The stretches of one replay. `sought` gives the faults that a stream has yet to find."""

    clocks: Mapping[Stream, StreamClock]
    timed: TimedFaults
    sought: Callable[[Stream], list[PlannedFault]]
    probes_drawn_late: int  # So many of the first probes are drawn only as the replay goes on,
    probes_a_draw: int  # and so many at a time.

    def __iter__(self) -> Iterator[Stretch]:
        if not (self.timed.all or self.probes_drawn_late):
            whole = {
                stream: range(min(clock.packets(clock.limit), MAX_PACKETS))
                for stream, clock in self.clocks.items()
            }
            return iter([Stretch(whole, frozenset())])
        return chain.from_iterable(map(self._of_stream, self.clocks))

    def _of_stream(self, stream: Stream) -> Iterator[Stretch]:
        """Leaves out the packets that could find nothing."""
        clock = self.clocks[stream]
        changes = ((clock.packets(seconds), then) for seconds, then in self.timed.over_time())
        states = chain([(0, InForce())], changes, [(MAX_PACKETS, InForce())])
        for (begin, in_force), (end, _) in pairwise(states):
            windows = {fault: clock.window(fault) for fault in self.sought(stream)}
            if all(window.stop <= begin for window in windows.values()):
                return
            there = [fault for fault in windows if fault.is_there(in_force)]
            stop = min(end, max((windows[fault].stop for fault in there), default=0))
            for packets in self._between_draws(stream, begin, stop):
                if not set(there).isdisjoint(self.sought(stream)):
                    yield Stretch({stream: packets}, in_force)

    def _between_draws(self, stream: Stream, begin: int, stop: int) -> Iterator[range]:
        while begin < stop:
            end = stop
            if stream is Stream.FUZZ and begin < self.probes_drawn_late:
                end = min(begin + self.probes_a_draw, stop)
            yield range(begin, end)
            begin = end
