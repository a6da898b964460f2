"""A claim of the paper beside our measurement, and the verdict that follows."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from pazz.evaluation.plan.jobs import Row
from pazz.evaluation.plot.estimates import Bound, Estimate
from pazz.evaluation.plot.numbers import bounded_text, cell_text, span_text, with_unit

MEANINGS = {
    "reproduced": "our whole interval agrees with the paper",
    "differs": "our interval excludes what the paper says",
    "inconclusive": "our interval allows both",
    "set by us": "it is an input, and no result",
    "not comparable": "the two values do not measure the same thing",
    "not testable": "this run has no measurement of it",
}
_TOLERANCE = 0.25


class Caveat(NamedTuple):
    """Why no interval could settle a claim."""

    verdict: Literal["set by us", "not comparable", "not testable"]
    reason: str


class Headline(NamedTuple):
    sentence: str
    shown_in: str  # The name of a figure or table.


@dataclass(frozen=True)
class Claim:
    """One of the paper's claims, with our estimate.

    The paper's value is a number or a range. With one end infinite it is a bound.
    """

    text: str
    unit: str
    paper: float | tuple[float, float]
    ours: Estimate | None
    caveat: Caveat | None = None
    note: str = ""
    headline: Headline | None = None
    bound: Bound = Bound.EXACT

    @property
    def verdict(self) -> str:
        if self.caveat:
            return self.caveat.verdict
        if self.ours is None or math.isnan(self.ours.value):
            return "not testable"
        (least, most), (_, low, high) = self._range, self.ours
        if math.isnan(low) or math.isnan(high):  # One run says nothing of the next.
            return "inconclusive"
        if high < least or low > most:
            return "differs"
        is_within = least * (1 - self._tolerance) <= low and high <= most * (1 + self._tolerance)
        return "reproduced" if is_within else "inconclusive"

    @property
    def paper_text(self) -> str:
        least, most = self._range
        if math.isinf(least):
            return f"≤ {cell_text(most)}"
        return f"≥ {cell_text(least)}" if math.isinf(most) else span_text(least, most)

    @property
    def ours_text(self) -> str:
        if self.ours is None:
            return ""
        text = f"{with_unit(cell_text(self.ours.value), self.unit)} {self._interval}".strip()
        return bounded_text(text, self.bound)

    @property
    def reason(self) -> str:
        return " ".join(filter(None, (self.caveat and self.caveat.reason, self.note)))

    @property
    def _range(self) -> tuple[float, float]:
        return self.paper if isinstance(self.paper, tuple) else (self.paper, self.paper)

    @property
    def _tolerance(self) -> float:
        """An interval that holds a single value of the paper's must also be this narrow."""
        return 0 if isinstance(self.paper, tuple) else _TOLERANCE

    @property
    def _interval(self) -> str:
        if self.ours is None or math.isnan(self.ours.low) or self.bound is Bound.NONE:
            return ""
        _, low, high = self.ours
        return "" if low == high or math.isinf(self.ours.value) else f"({span_text(low, high)})"

    def row(self) -> Row:
        ours = self.ours if self.ours and self.bound is not Bound.NONE else Estimate(math.nan)
        value, low, high = (number if math.isfinite(number) else math.nan for number in ours)
        return {
            "claim": f"{self.text} ({self.unit})" if self.unit else self.text,
            "paper": self.paper_text,
            "ours": value,
            "interval": self._interval,
            "tolerance": "" if self.caveat else f"{self._tolerance:.0%}",
            "verdict": self.verdict,
            "reason": self.reason,
            "low": low,
            "high": high,
            "in words": self.ours_text,
        }

    def readable_row(self) -> Row:
        return {
            "claim": self.text,
            "verdict": self.verdict,
            "paper": with_unit(self.paper_text, self.unit),
            "ours": self.ours_text,
            "reason": self.reason,
        }


def at_most(bound: float) -> tuple[float, float]:
    return -math.inf, bound


def at_least(bound: float) -> tuple[float, float]:
    return bound, math.inf
