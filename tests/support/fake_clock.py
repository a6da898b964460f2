"""A clock that moves only when someone sleeps."""

from pazz.clock import Clock


class FakeClock(Clock):
    def __init__(self):
        self._now = 1000.0

    def now(self):
        return self._now

    def sleep(self, seconds):
        self._now += seconds

    def unix_time(self, moment):
        return round(1_800_000_000 + moment, 3)
