"""Estimates with 95% intervals."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

_RESAMPLES = 1000


class Estimate(NamedTuple):
    """`low` and `high` are NaN for a count, or for a single measurement."""

    value: float
    low: float = math.nan
    high: float = math.nan

    def times(self, factor: float) -> Estimate:
        return Estimate(*(one * factor for one in self))

    def columns(self, name: str) -> dict[str, float]:
        return {name: self.value, f"{name}, low": self.low, f"{name}, high": self.high}


def mean(values: pd.Series) -> Estimate:
    """By Student's t."""
    if len(values) < 2:
        return Estimate(values.mean())
    margin = stats.t.ppf(0.975, len(values) - 1) * values.sem()
    return Estimate(values.mean(), values.mean() - margin, values.mean() + margin)


def share(hits: int, trials: int) -> Estimate:
    """By Clopper and Pearson."""
    return Estimate(hits / trials, *stats.binomtest(int(hits), int(trials)).proportion_ci())


def bootstrap(statistic: Callable[..., float], *samples: np.ndarray) -> Estimate:
    """Samples of equal length are of the same faults, and so are resampled together."""
    rng, size = np.random.default_rng(0), len(samples[0])
    picks = rng.integers(size, size=(_RESAMPLES, size))
    with np.errstate(invalid="ignore"):
        values = [statistic(*(sample[pick] for sample in samples)) for pick in picks]
        bounds = np.percentile(values, [2.5, 97.5], method="nearest")
        return Estimate(float(statistic(*samples)), *map(float, bounds))


def detection_seconds(faults: pd.DataFrame) -> np.ndarray:
    """Infinite for a fault that was never found."""
    return np.asarray(faults["seconds"].where(faults["outcome"] == "detected", np.inf))


def median_seconds(faults: pd.DataFrame) -> Estimate:
    return bootstrap(np.median, detection_seconds(faults))


def last_found_seconds(faults: pd.DataFrame) -> Estimate:
    """The mean over runs of the time to the last detection, with the runs' range."""
    runs = faults.assign(seconds=detection_seconds(faults)).groupby("repetition")["seconds"].max()
    return Estimate(runs.mean(), runs.min(), runs.max())


def speed_up(faults: pd.DataFrame, baseline: str) -> Estimate:
    """The ratio of mean times on the same faults. One that is never found counts at the time
    limit, so the ratio understates the lead of the strategy that finds more."""
    seconds = faults["seconds"].where(faults["outcome"] == "detected", faults["limit_seconds"])
    theirs, ours = (np.asarray(seconds[faults["strategy"] == one]) for one in (baseline, "pazz"))
    return bootstrap(lambda slow, fast: slow.mean() / fast.mean(), theirs, ours)
