"""Sharing a session's time and probes between the fuzzer and the work that comes round again."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from pazz.clock import Clock

_MAX_BURST = 64

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Budget:
    """How much one recurring piece of work may take. Times are in seconds."""

    pause: float  # The least rest between two runs.
    share: float  # The most of the time that it takes,
    free_seconds: float = 0  # once it has used these up.
    probe_share: float = math.inf  # The most probes that it sends, as a share of the fuzzer's.
    starts_at_once: bool = False  # Otherwise it rests before its first run too.


@dataclass
class _Account:
    due: float
    free_seconds: float


class Scheduler:
    """Runs each piece of work only as often as its budget allows."""

    def __init__(self, clock: Clock, probes_sent: Callable[[], int]) -> None:
        self._clock, self._probes_sent = clock, probes_sent
        self._accounts: dict[Budget, _Account] = {}

    def run_if_due(
        self, budget: Budget, work: Callable[[], T], fuzzing_rate: float = math.inf
    ) -> T | None:
        """Runs the work and returns its result, or returns None if it must still rest."""
        account, started = self._account(budget), self._clock.now()
        if started < account.due:
            return None
        sent_before = self._probes_sent()
        result = work()
        ended = self._clock.now()
        free = min(ended - started, account.free_seconds)
        account.free_seconds -= free
        rest_for_time = (ended - started - free) / budget.share
        rest_for_probes = (self._probes_sent() - sent_before) / (budget.probe_share * fuzzing_rate)
        account.due = max(ended + budget.pause, started + rest_for_time, started + rest_for_probes)
        return result

    def restart(self, budget: Budget, seconds: float) -> None:
        """Makes the work due that long from now."""
        self._account(budget).due = self._clock.now() + seconds

    def _account(self, budget: Budget) -> _Account:
        if budget not in self._accounts:
            first_rest = 0 if budget.starts_at_once else budget.pause
            self._accounts[budget] = _Account(self._clock.now() + first_rest, budget.free_seconds)
        return self._accounts[budget]


class Pacer:
    """Spreads probes evenly over time, and makes up for a delay only by a small burst."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._paced_until = clock.now()

    def take_due(self, rate: float) -> int:
        """How many probes to send now. A rate of 0 saves none up for later."""
        now = self._clock.now()
        if not rate:
            self._paced_until = now
            return 0
        self._paced_until = max(self._paced_until, now - _MAX_BURST / rate)
        due = int((now - self._paced_until) * rate)
        self._paced_until += due / rate
        return due
