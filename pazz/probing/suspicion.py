"""A packet that looks wrong, before probes have confirmed anything."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import NamedTuple

from pazz.controlplane.reports import ActualReport, ExpectedReport
from pazz.network.model import Port
from pazz.tester.judge import Judge
from pazz.tester.tester import Mismatch


class Suspicion(NamedTuple):
    """A sample or probe with wrong tags, or a probe that was reported too seldom or too often."""

    start: Port
    header: int  # As it was sent, where that is known.
    mismatch: Mismatch | None  # None if its tags were not what was wrong.
    since: float
    exits: frozenset[Port] = frozenset()  # Where copies of a missing packet did leave,
    ways: tuple[ExpectedReport, ...] | None = None  # and how they got there.
    size: int = 0
    sent_at: float | None = None  # None for a sample of other traffic.
    repeated: ActualReport | None = None  # The report that came too often.
    sent_out_of: Port | None = None  # `start` is then where its cable was thought to lead.
    may_be_cut_off: bool = False  # It had so many copies that the links may have lost some.
    has_turned_up: Callable[[], bool] = lambda: False  # A missing probe may only be late.

    @property
    def began(self) -> float:
        return self.sent_at or self.since

    @property
    def pattern(self) -> Hashable:
        """What it has in common with other suspicions of the same fault."""
        if report := self.mismatch.report if self.mismatch else self.repeated:
            return report.signature, bool(self.size), bool(self.repeated)
        return self.start, bool(self.size)

    def is_expected(self, judge: Judge, sources: tuple[Port, ...]) -> bool:
        """Whether the model, as it is now, gives the report that was suspected."""
        if not (mismatch := self.mismatch):
            return False
        if mismatch.sent is not None:
            sources = (self.start,)
        return bool(judge.ways_of(sources, mismatch.report, mismatch.sent))
