"""Streams of traffic while they are replayed side by side."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pazz.testbed.ovs import OpenVSwitch
from pazz.testbed.replay import Replay, Sent, Traffic

_LOSS_CHECK_SECONDS = 3
_MAY_BE_QUEUED = 4096


@dataclass(frozen=True)
class Playback:
    """What came of a replay."""

    sent: tuple[Sent, ...]
    loss: float  # The share of frames that were sent to a switch and never read by it.
    seconds: float


class Playing:
    """Replays under way, which making one starts. Call `goes_on` often, until it says no."""

    def __init__(
        self,
        traffic: Sequence[Traffic],
        seconds: float,
        max_loss: float,
        ovs: OpenVSwitch,
        offered_and_read: Callable[[], tuple[int, int]],
    ) -> None:
        self._ovs, self._offered_and_read, self._max_loss = ovs, offered_and_read, max_loss
        self._offered_before, self._read_before = offered_and_read()
        self._started = time.monotonic()
        self._deadline = self._started + seconds + 1
        self._next_loss_check = self._started + _LOSS_CHECK_SECONDS
        self.replays = [Replay(stream, seconds) for stream in traffic]
        self._ended: float | None = None

    def goes_on(self) -> bool:
        """Says whether a replay still runs, and stops them all if they overrun or lose too much."""
        self._ovs.check_alive()
        if not any(replay.is_running() for replay in self.replays):
            self._ended = self._ended or time.monotonic()
            return False
        if time.monotonic() > self._deadline or self._is_losing_too_much():
            self.stop()
        return True

    def stop(self) -> None:
        for replay in self.replays:
            replay.stop()

    def result(self) -> Playback:
        """Ask once the replays have ended, and the switches have had time to read their queues."""
        assert self._ended
        sent = tuple(replay.result() for replay in self.replays)
        return Playback(sent, self._loss(), self._ended - self._started)

    def _is_losing_too_much(self) -> bool:
        if self._max_loss >= 1 or time.monotonic() < self._next_loss_check:
            return False
        self._next_loss_check = time.monotonic() + _LOSS_CHECK_SECONDS
        return self._loss(_MAY_BE_QUEUED) > 2 * self._max_loss

    def _loss(self, queued: int = 0) -> float:
        offered, read = self._offered_and_read()
        offered, read = offered - self._offered_before, read - self._read_before
        return max(offered - read - queued, 0) / max(offered, 1)
