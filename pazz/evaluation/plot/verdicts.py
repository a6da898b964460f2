"""A claim of the paper beside our measurement, and the verdict that follows."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from pazz.evaluation.plan.jobs import Row
from pazz.evaluation.plot.estimates import Bound, Estimate
from pazz.evaluation.plot.numbers import bounded_text, cell_text, span_text, with_unit

MEANINGS = {
    "reproduced": "our whole interval lies in what the paper allows",
    "differs": "our whole interval lies outside it",
    "inconclusive": "our interval allows both, or there was only one run",
    "set by us": "it is an input, and no result",
    "not comparable": "it depends on the machine or the language, or the run has other faults",
    "not testable": "this run has no measurement of it",
}
RULE = (
    "The paper allows what its bound or range says, 25% either side of a single value, and 95% or"
    " more where it says all. A question differs if one of its claims does."
)
ALL = (95, 100)  # In percent. No finite number of faults could show 100.

_TOLERANCE = 0.25


class Caveat(NamedTuple):
    """Why no interval could settle a claim."""

    verdict: Literal["inconclusive", "set by us", "not comparable", "not testable"]
    reason: str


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
    key: str = ""  # By which an answer quotes it.
    bound: Bound = Bound.EXACT

    @property
    def verdict(self) -> str:
        if self.caveat:
            return self.caveat.verdict
        if self.ours is None or math.isnan(self.ours.value):
            return "not testable"
        _, low, high = self.ours
        if math.isnan(low) or math.isnan(high):  # One run says nothing of the next.
            return "inconclusive"
        if self.bound in (Bound.AT_MOST, Bound.NONE):
            low = -math.inf
        if self.bound in (Bound.AT_LEAST, Bound.NONE):
            high = math.inf
        least, most = self._allowed
        if high < least or low > most:
            return "differs"
        return "reproduced" if least <= low and high <= most else "inconclusive"

    @property
    def paper_text(self) -> str:
        least, most = self._range
        if math.isinf(least):
            return f"≤ {cell_text(most)}"
        return f"≥ {cell_text(least)}" if math.isinf(most) else span_text(least, most)

    @property
    def ours_text(self) -> str:
        if self.ours is None or math.isnan(self.ours.value):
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
        return 0 if isinstance(self.paper, tuple) else _TOLERANCE

    @property
    def _allowed(self) -> tuple[float, float]:
        least, most = self._range
        return least * (1 - self._tolerance), most * (1 + self._tolerance)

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


def joint_verdict(claims: Iterable[Claim]) -> str:
    """A question's verdict. It is reproduced only if all of its claims that can be judged are."""
    verdicts = {claim.verdict for claim in claims}
    deciding = (
        verdict for verdict in ("differs", "inconclusive", "reproduced") if verdict in verdicts
    )
    return next(deciding, "not testable")


def at_most(bound: float) -> tuple[float, float]:
    return -math.inf, bound


def at_least(bound: float) -> tuple[float, float]:
    return bound, math.inf
