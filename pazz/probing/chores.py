"""Work that comes round again, and must leave most of the time to the fuzzer."""

from __future__ import annotations

import time
from collections.abc import Callable


class Chore:
    def __init__(
        self, work: Callable[[], object], pause: float, share: float, free_seconds: float = 0
    ) -> None:
        """It rests for `pause` seconds at least. Once it has used its `free_seconds`, it takes at
        most `share` of the time."""
        self._work, self._pause, self._share = work, pause, share
        self._free_seconds = free_seconds
        self.due = time.monotonic() + pause

    def run_if_due(self) -> None:
        if time.monotonic() > self.due:
            self.run()

    def run(self) -> None:
        started = time.monotonic()
        self._work()
        ended = time.monotonic()
        charged = max(ended - started - self._free_seconds, 0)
        self._free_seconds -= ended - started - charged
        self.due = max(self.due, ended + self._pause, started + charged / self._share)
