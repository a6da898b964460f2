"""Which packets of a replay meet a fault. The closed form of detection times follows from it."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence

from pazz.evaluation.job.fault_plan import PlannedFault
from pazz.evaluation.plan.jobs import Row


class Hits:
    """The places, in a loop of headers, of those that a fault affects."""

    def __init__(self, fault: PlannedFault, loop: Sequence[int]) -> None:
        self._length = len(loop)
        self._places = sorted(
            {
                place
                for value, mask in fault.matches
                for place, header in enumerate(loop)
                if header & mask == value
            }
        )

    def among_first(self, packets: int) -> int:
        laps, rest = divmod(packets, self._length or 1)
        return laps * len(self._places) + bisect_left(self._places, rest)

    def columns(self, sweep_flows: int) -> Row:
        """The loop begins with `sweep_flows` headers of the sweep area."""
        return {
            "flows": self._length,
            "flows_hit": len(self._places),
            "sweep_flows": min(sweep_flows, self._length),
            "sweep_flows_hit": bisect_left(self._places, sweep_flows),
        }
