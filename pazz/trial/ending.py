"""When a trial ends: after its time, or after its work."""

from __future__ import annotations

from pazz.clock import Clock
from pazz.probing.detector import ProbingDetector

PROGRESS_SECONDS = 5
# The fuzzer's probes at least, in seconds of its rate. On a busy machine they take longer.
_PROBING_SECONDS, _PROBING_SECONDS_AFTER_CHANGE = 5, 2
_MAX_COUNTED_RATE = 4000


class AfterTime:
    """It ends so many seconds from now."""

    def __init__(self, clock: Clock, seconds: float) -> None:
        self._clock, self._started, self._seconds = clock, clock.now(), seconds

    @property
    def _elapsed(self) -> float:
        return self._clock.now() - self._started

    def has_come(self, are_changes_made: bool) -> bool:
        return self._elapsed >= self._seconds

    def progress(self) -> str:
        return f"{min(self._elapsed, self._seconds):.0f} of {self._seconds:g} s"


class AfterWork(AfterTime):
    """It ends once every rule has had its probes, and no suspicion waits.

    A rule that those have not exercised is then given up, with its reason.
    """

    def __init__(self, detector: ProbingDetector, least_seconds: float, limit: float) -> None:
        super().__init__(detector.tools.plane.clock, least_seconds)
        assert detector.fuzzing
        self.has_hit_limit = False
        self._detector, self._fuzzing, self._limit = detector, detector.fuzzing, limit
        self._rate = min(detector.rate, _MAX_COUNTED_RATE)
        self._least_probes = _PROBING_SECONDS * self._rate
        self._awaits_changes = self._has_ended = False

    def has_come(self, are_changes_made: bool) -> bool:
        if not are_changes_made:
            self._awaits_changes = True
        elif self._awaits_changes:
            self._awaits_changes = False
            more = self._fuzzing.given + _PROBING_SECONDS_AFTER_CHANGE * self._rate
            self._least_probes = max(self._least_probes, more)
            self._detector.read_dumps_soon()
        if not self._has_ended:
            is_done = are_changes_made and super().has_come(True) and self._is_work_done()
            self.has_hit_limit = not is_done and self._elapsed >= self._limit
            self._has_ended = is_done or self.has_hit_limit
        return self._has_ended

    def progress(self) -> str:
        counts = self._fuzzing.plan.main.rule_coverage.counts()
        exercised = counts.forwarding_exercised + counts.dropping_exercised
        rules = f"{exercised:,} of at most {counts.forwarding + counts.dropping:,} rules exercised"
        if not (share := min(self._fuzzing.share_done, self._fuzzing.given / self._least_probes)):
            return rules
        left = min(self._elapsed / share, self._limit) - self._elapsed
        return f"{rules}, about {max(left, 1):.0f} s to go"

    def _is_work_done(self) -> bool:
        fuzzing = self._fuzzing
        has_sent_enough = fuzzing.is_spent or fuzzing.given >= self._least_probes
        return (
            has_sent_enough and fuzzing.has_tried_everything and not self._detector.has_suspicions
        )
