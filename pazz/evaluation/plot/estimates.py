"""Estimates with 95% intervals."""

from __future__ import annotations

import math
from collections.abc import Callable
from enum import StrEnum
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.typing import DataFrameGroupBy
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


def exactly(count: float) -> Estimate:
    """A count that cannot vary."""
    return Estimate(count, count, count)


def positive_mean(values: pd.Series) -> Estimate:
    """The mean of times or sizes. Its interval is taken on a log scale, and so stays above 0."""
    return _within_a_factor(values.mean(), values / values.mean())


def ratio_of_means(above: pd.Series, below: pd.Series) -> Estimate:
    """Of values that belong together by their index, as those of one run do."""
    above, below = above.align(below, join="inner")
    return _within_a_factor(
        above.mean() / below.mean(), above / above.mean() - below / below.mean()
    )


def _within_a_factor(value: float, relative_errors: pd.Series) -> Estimate:
    if len(relative_errors) < 2:
        return Estimate(value)
    factor = math.exp(stats.t.ppf(0.975, len(relative_errors) - 1) * relative_errors.sem())
    return Estimate(value, value / factor, value * factor)


def runs_of(faults: pd.DataFrame) -> DataFrameGroupBy:
    return faults.groupby(["topology", "repetition"], sort=False)


def share_over_runs(faults: pd.DataFrame, holds: pd.Series) -> Estimate:
    """The share of faults of which something holds. One run gives no interval."""
    estimate = share(holds.sum(), len(holds))
    return estimate if runs_of(faults).ngroups > 1 else Estimate(estimate.value)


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


def half_found_seconds(faults: pd.DataFrame) -> Estimate:
    """The mean over runs of the time to find half of the faults."""
    return _mean_over_runs(faults, "median")


def last_found_seconds(faults: pd.DataFrame) -> Estimate:
    """The mean over runs of the time to the last detection."""
    return _mean_over_runs(faults, "max")


def _by_run(faults: pd.DataFrame, seconds: np.ndarray, statistic: str) -> pd.Series:
    return runs_of(faults.assign(seconds=seconds))["seconds"].agg(statistic)


def _is_censored(faults: pd.DataFrame, statistic: str) -> bool:
    return not np.isfinite(_by_run(faults, detection_seconds(faults), statistic)).all()


def _mean_over_runs(faults: pd.DataFrame, statistic: str) -> Estimate:
    value, low, high = positive_mean(_by_run(faults, faults["seconds"].to_numpy(), statistic))
    if _is_censored(faults, statistic):
        return Estimate(Censored(value), low, high if math.isnan(high) else Censored(high))
    return Estimate(value, low, high)


def median_ratio_over_runs(slow: pd.DataFrame, fast: pd.DataFrame) -> Estimate:
    """How many times longer half of the faults take in `slow`. Unknown if a run never got there."""
    if _is_censored(slow, "median") or _is_censored(fast, "median"):
        return Estimate(math.nan)
    above, below = (_by_run(rows, rows["seconds"].to_numpy(), "median") for rows in (slow, fast))
    if set(slow["topology"]) != set(fast["topology"]):
        above, below = above.droplevel("topology"), below.droplevel("topology")
    return ratio_of_means(above, below)


def speed_up(faults: pd.DataFrame, baseline: str) -> Estimate:
    """The ratio of mean times on the same faults.

    One that is never found counts at the time limit, and `speed_up_bound` says what that leaves of
    the ratio's meaning.
    """
    theirs, ours = (faults[faults["strategy"] == strategy] for strategy in (baseline, "pazz"))
    return ratio_of_means(
        *(_by_run(rows, _seconds_or_limit(rows), "sum") for rows in (theirs, ours))
    )


def with_half_the_limit(faults: pd.DataFrame) -> pd.DataFrame:
    """The same replays as they would have ended with half the time limit."""
    limit = faults["limit_seconds"] / 2
    outcome = faults["outcome"].mask(faults["seconds"] > limit, "censored")
    return faults.assign(limit_seconds=limit, outcome=outcome)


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
