"""Values as a person reads them. The CSV files keep full precision."""

from __future__ import annotations

import math
from typing import Any

from pazz.evaluation.plot.estimates import Bound, Censored


def cell_text(value: Any) -> str:
    if isinstance(value, Censored):
        return f"over {cell_text(value.bound)}"
    if isinstance(value, float):
        if not math.isfinite(value):
            return "" if math.isnan(value) else "censored"
        return f"{value:,.0f}" if 999.5 <= abs(value) < 1e12 else f"{value:.3g}"
    if isinstance(value, int) and not isinstance(value, bool):
        return f"{value:,}"
    return str(value or "")


def span_text(low: float, high: float) -> str:
    if low < 0 < high and math.isfinite(high - low):  # An end near 0 is no finer than the other.
        decimals = 2 - math.floor(math.log10(max(-low, high)))
        low, high = (round(end, decimals) + 0.0 for end in (low, high))
    return " to ".join(dict.fromkeys(map(cell_text, (low, high))))


def with_unit(text: str, unit: str) -> str:
    return f"{text}{unit}" if unit in ("", "%") else f"{text} {unit}"


def bounded_text(text: str, bound: Bound) -> str:
    """A ratio's text with the kind of bound that it is. One that bounds nothing is withheld."""
    if bound is Bound.NONE:
        return "unknown: both missed faults"
    return text if bound is Bound.EXACT else f"{bound} {text}"
