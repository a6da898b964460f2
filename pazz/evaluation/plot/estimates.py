"""Estimates with 95% intervals."""

from __future__ import annotations

import math
from collections.abc import Callable
from enum import StrEnum
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

_RESAMPLES = 1000


class Censored(float):
    """A value known only to exceed `bound`. It counts as infinite."""

    bound: float

    def __new__(cls, bound: float) -> Censored:
        value = super().__new__(cls, math.inf)
        value.bound = bound
        return value


class Estimate(NamedTuple):
    """A measured value with its confidence interval.

    `low` and `high` are NaN for a count, or for a single measurement.
    """

    value: float
    low: float = math.nan
    high: float = math.nan

    def times(self, factor: float) -> Estimate:
        return Estimate(*(number * factor for number in self))

    def columns(self, name: str) -> dict[str, float]:
        return {name: self.value, f"{name}, low": self.low, f"{name}, high": self.high}


def mean(values: pd.Series) -> Estimate:
    """The mean, with its interval by Student's t."""
    if len(values) < 2:
        return Estimate(values.mean())
    margin = stats.t.ppf(0.975, len(values) - 1) * values.sem()
    return Estimate(values.mean(), values.mean() - margin, values.mean() + margin)


def share(hits: int, trials: int) -> Estimate:
    """A share, with its interval by Clopper and Pearson."""
    return Estimate(hits / trials, *stats.binomtest(int(hits), int(trials)).proportion_ci())


def bootstrap(
    statistic: Callable[..., float], *samples: np.ndarray, paired: bool = True
) -> Estimate:
    """Estimates a statistic's interval by resampling.

    Paired samples are of the same faults, and so are resampled together.
    """
    rng, resampled = np.random.default_rng(0), list[np.ndarray]()
    for sample in samples:
        if not (paired and resampled):
            picks = rng.integers(len(sample), size=(_RESAMPLES, len(sample)))
        resampled.append(sample[picks])
    with np.errstate(invalid="ignore", divide="ignore"):
        values = list(map(statistic, *resampled))
        bounds = np.percentile(values, [2.5, 97.5], method="nearest")
        return Estimate(float(statistic(*samples)), *map(float, bounds))


def detection_seconds(faults: pd.DataFrame) -> np.ndarray:
    """Each fault's time to detection, which is infinite if it was never found."""
    return np.asarray(faults["seconds"].where(faults["outcome"] == "detected", np.inf))


def _seconds_or_limit(faults: pd.DataFrame) -> np.ndarray:
    detected = faults["outcome"] == "detected"
    return np.asarray(faults["seconds"].where(detected, faults["limit_seconds"]))


def _censoring(estimator: Callable[[np.ndarray], Estimate], faults: pd.DataFrame) -> Estimate:
    """An estimate that allows for the faults which were never found.

    A fault never found has, as its seconds, the time for which it was looked for.
    """
    values, bounds = estimator(detection_seconds(faults)), estimator(faults["seconds"].to_numpy())
    pairs = zip(values, bounds, strict=True)
    return Estimate(*(Censored(bound) if math.isinf(value) else value for value, bound in pairs))


def median_seconds(faults: pd.DataFrame) -> Estimate:
    return _censoring(partial(bootstrap, np.median), faults)


def median_ratio(slow: pd.DataFrame, fast: pd.DataFrame, paired: bool = True) -> Estimate:
    """How many times longer the median detection takes in `slow`."""

    def ratio(seconds: np.ndarray) -> Estimate:
        samples = seconds, detection_seconds(fast)
        return bootstrap(lambda a, b: np.median(a) / np.median(b), *samples, paired=paired)

    return _censoring(ratio, slow)


def last_found_seconds(faults: pd.DataFrame) -> Estimate:
    """The mean over runs of the time to the last detection, with the runs' range."""

    def last(seconds: np.ndarray) -> Estimate:
        runs = faults.assign(seconds=seconds).groupby("repetition")["seconds"].max()
        return Estimate(runs.mean(), runs.min(), runs.max())

    return _censoring(last, faults)


def speed_up(faults: pd.DataFrame, baseline: str) -> Estimate:
    """The ratio of mean times on the same faults, where one that is never found counts at the
    time limit. `speed_up_bound` says what that leaves of its meaning."""
    theirs, ours = (_seconds_or_limit(faults[faults["strategy"] == s]) for s in (baseline, "pazz"))
    return bootstrap(lambda slow, fast: slow.mean() / fast.mean(), theirs, ours)


class Bound(StrEnum):
    """How a ratio with censored times stands to the true one."""

    EXACT = "exact"
    AT_LEAST = "at least"
    AT_MOST = "at most"
    NONE = "no bound"


def speed_up_bound(faults: pd.DataFrame, baseline: str) -> Bound:
    """A longer limit would lengthen the times of each strategy that missed a fault."""
    missed_by = set(faults.loc[faults["outcome"] != "detected", "strategy"])
    if baseline in missed_by:
        return Bound.NONE if "pazz" in missed_by else Bound.AT_LEAST
    return Bound.AT_MOST if "pazz" in missed_by else Bound.EXACT


def found_text(faults: pd.DataFrame, strategy: str) -> str:
    """How many of the faults the strategy found, as in "0 of 1,167"."""
    outcomes = faults.loc[faults["strategy"] == strategy, "outcome"]
    return f"{(outcomes == 'detected').sum():,} of {len(outcomes):,}"
