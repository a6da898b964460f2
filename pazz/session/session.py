"""A session: the loop behind `trial`, `monitor`, `check`, `test` and the experiments."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Generic, Protocol, TypeVar

from pazz.clock import Clock
from pazz.session.observer import Batch, Observer
from pazz.tester.tester import Mismatch, Tester

_STEP_SECONDS = 0.01
_QUIET_SECONDS = 0.25  # The fork holds a sample back for a fifth of this at most.
_FINISH_SECONDS, _RETEST_SECONDS = 15, 1


class Detector:
    """What a session sends, and what it makes of the reports.

    One that only listens needs nothing but `examine`.
    """

    def send(self) -> None:
        """Sends the probes that are due."""

    def examine(self, batch: Batch, mismatches: list[Mismatch]) -> None:
        """Takes in a batch of reports, and the tester's mismatches among its samples."""
        raise NotImplementedError

    def locate(self) -> None:
        """Does the next piece of work on what looks wrong. It may send probes and await them."""

    def stop_sending(self) -> None:
        """Hears that the traffic ends. Silence from now on is no sign of a fault."""

    @property
    def is_busy(self) -> bool:
        """Whether probes or suspicions are still to be seen through."""
        return False

    def retest(self, deadline: float) -> None:
        """Tests whether the known faults are still there, until the deadline."""

    def conclude(self) -> None:
        """Accounts for the work that there was no time for."""


class Gate(Protocol):
    """Holds reports back until the model has heard of each change that they may have met."""

    def listen(self) -> float:
        """Takes in the switches' news. Returns the time until which all of them have answered."""

    def batches_in_step(self, batch: Batch) -> Iterable[Batch]:
        """Takes a new batch, and gives those that may be judged now."""


class _OpenGate:
    """For rules that stand still."""

    def listen(self) -> float:
        return math.inf

    def batches_in_step(self, batch: Batch) -> Iterable[Batch]:
        return [batch]


D = TypeVar("D", bound=Detector)


class Session(Generic[D]):
    """Sends, observes, judges and locates, one short step after another."""

    def __init__(
        self,
        clock: Clock,
        observer: Observer,
        tester: Tester,
        detector: D,
        gate: Gate | None = None,
    ) -> None:
        self.clock, self.observer, self.tester, self.detector = clock, observer, tester, detector
        self._gate = gate or _OpenGate()
        self._last_report_at = -math.inf

    def step(self) -> None:
        self.detector.send()
        self._observe_and_judge(_STEP_SECONDS)
        self.detector.locate()

    def run(self, goes_on: Callable[[], bool]) -> None:
        """Takes steps for as long as `goes_on` says so."""
        while goes_on():
            self.step()

    def await_stragglers(self, seconds: float) -> None:
        """Runs until no more reports come. Packets in a loop never stop, so that is bounded."""
        started = self.clock.now()

        def may_bring_more() -> bool:
            quiet_since = max(started, self._last_report_at)
            return self.clock.now() < min(quiet_since + _QUIET_SECONDS, started + seconds)

        self.run(may_bring_more)

    def finish(self) -> None:
        """Stops sending, and sees the probes and suspicions at hand through."""
        detector, now = self.detector, self.clock.now
        detector.stop_sending()
        deadline = now() + _FINISH_SECONDS
        self.run(lambda: detector.is_busy and now() < deadline)
        detector.retest(min(deadline, now() + _RETEST_SECONDS))
        if detector.is_busy:  # Late reports may have come while a suspicion was being probed.
            self._observe_and_judge(0)
        detector.conclude()

    def _observe_and_judge(self, seconds: float) -> None:
        read_at = self.clock.now()
        answered_until = self._gate.listen()
        batch = Batch(read_at, answered_until, *self.observer.take_all(seconds))
        if not batch.is_empty:
            self._last_report_at = self.clock.now()
        for ready in self._gate.batches_in_step(batch):
            self.detector.examine(ready, self.tester.judge(ready.samples))
