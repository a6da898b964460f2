"""A claim of the paper beside our measurement, and the verdict that follows."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

from pazz.evaluation.plan.jobs import Row
from pazz.evaluation.plot.estimates import Estimate
from pazz.evaluation.plot.report import cell_text


@dataclass(frozen=True)
class Claim:
    """The paper's value is a number, a range, or with `at_most` a bound."""

    text: str
    paper: float | tuple[float, float]
    ours: Estimate | None  # None if it cannot be tested here.
    better: Literal["lower", "higher", None] = "lower"
    tolerance: float = 0.25  # Relative to the paper's value.
    at_most: bool = False
    reason: str = ""  # Shown unless the claim is reproduced.

    @property
    def verdict(self) -> str:
        """Only a whole interval beyond the tolerance is better; only the estimate reproduces."""
        if self.ours is None:
            return "not testable here"
        value, low, high = (self.ours.value if math.isnan(one) else one for one in self.ours)
        least, most = self._range[0] * (1 - self.tolerance), self._range[1] * (1 + self.tolerance)
        if {"lower": high < least, "higher": low > most, None: False}[self.better]:
            return "better"
        return "reproduced" if value <= most and (self.at_most or value >= least) else "differs"

    @property
    def _range(self) -> tuple[float, float]:
        return self.paper if isinstance(self.paper, tuple) else (self.paper, self.paper)

    def row(self) -> Row:
        ours = self.ours or Estimate(math.nan)
        return {
            "claim": self.text,
            "paper": "≤ " * self.at_most + _span(*self._range),
            "ours": ours.value,
            "interval": "" if math.isnan(ours.low) else f"({_span(ours.low, ours.high)})",
            "tolerance": f"{self.tolerance:.0%}" if self.ours else "",
            "verdict": self.verdict,
            "reason": "" if self.verdict == "reproduced" else self.reason,
        }


def _span(low: float, high: float) -> str:
    return " to ".join(dict.fromkeys(map(cell_text, (low, high))))
