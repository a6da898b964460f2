"""The clock of a session. Tests put one in its place that moves only when it is told to."""

from __future__ import annotations

import time


class Clock:
    def now(self) -> float:
        """Seconds from some fixed moment. They never run backwards."""
        return time.monotonic()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    def unix_time(self, moment: float) -> float:
        """A value of `now` as a Unix time, to the millisecond."""
        return round(moment + time.time() - time.monotonic(), 3)
