"""When a fault is in force."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from itertools import count
from numbers import Real

from pazz.errors import InputError

TIMING_KEYS = ("start", "duration", "period")


@dataclass(frozen=True)
class Timing:
    """In seconds from the start of traffic. By default, from before it and for good."""

    start: float = 0
    duration: float | None = None
    period: float | None = None

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if value is None and name != "start":
                continue
            if isinstance(value, bool) or not (
                isinstance(value, Real) and 0 <= float(value) < math.inf
            ):
                raise InputError(f"{name} is a number of seconds, not {value!r}")
        if self.duration == 0:
            raise InputError("a fault with a duration of 0 would never be there")
        if self.period is not None and self.period <= (self.duration or math.inf):
            raise InputError("a fault with a period needs a duration that is shorter")

    @property
    def is_timed(self) -> bool:
        return self != UNTIMED

    @property
    def end(self) -> float:
        """When it is gone for good."""
        return self.start + self.duration if self.duration and not self.period else math.inf

    def changes(self) -> Iterator[tuple[float, bool]]:
        """Each time that it comes or goes, and whether it is then in force."""
        for lap in count() if self.period else [0]:
            begins = self.start + lap * (self.period or 0)
            yield begins, True
            if self.duration:
                yield begins + self.duration, False


UNTIMED = Timing()
