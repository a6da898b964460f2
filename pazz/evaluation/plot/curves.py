"""Curves of the share of faults found by each time, with the closed form beside them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pazz.evaluation.plot import closed_form
from pazz.evaluation.plot.estimates import detection_seconds, runs_of
from pazz.evaluation.plot.style import TIME_LABEL, legend_below, line, log_scale

CLOSED_FORM = " A pale band is the closed form: what sampling alone predicts for the same faults."
CENSORING = " A cross ends a curve with faults unseen at the time limit."

_SHARES = np.linspace(0, 1, 61)[1:]


def detection_cdf(axes: Axes, faults: pd.DataFrame, label: str, index: int) -> None:
    """Pools all runs. Faults never found stay in the denominator, so it may end below 1."""
    found = np.sort(faults.loc[faults["outcome"] == "detected", "seconds"].to_numpy())
    end = faults["seconds"].max()
    times = [found[0] if len(found) else end / 100, *found, end]
    shares = np.array([0, *range(1, len(found) + 1), len(found)]) / len(faults)
    axes.step(times, shares, where="post", label=_with_counts(label, faults), **line(index))
    if len(found) < len(faults):
        _cross(axes, end, shares[-1], index)
    if closed_form.has_closed_form(faults):
        seconds = np.geomspace(times[0], end, 300)
        _band(axes, seconds, closed_form.chance_found(faults, seconds).mean(axis=0), index)
    log_scale(axes, "x")
    _label_axes(axes)


def mean_curve(axes: Axes, faults: pd.DataFrame, label: str, index: int) -> None:
    """The paper's form: for each share of the faults, the mean over runs of the time to find it."""
    seconds = _mean_at_shares([np.sort(detection_seconds(run)) for _, run in runs_of(faults)])
    is_reached = np.isfinite(seconds)
    times, shares = [0, *seconds[is_reached]], [0, *_SHARES[is_reached]]
    if not is_reached.all():
        times.append(max(times[-1], faults["seconds"].max()))
        shares.append(shares[-1])
        _cross(axes, times[-1], shares[-1], index)
    axes.plot(times, shares, label=_with_counts(label, faults), **line(index))
    if closed_form.has_closed_form(faults):
        expected = _mean_at_shares(closed_form.expected_seconds_by_rank(faults))
        _band(axes, expected[is_reached], _SHARES[is_reached], index)
    _label_axes(axes)


def _mean_at_shares(runs: Sequence[np.ndarray]) -> np.ndarray:
    at_shares = [np.quantile(times, _SHARES, method="inverted_cdf") for times in runs]
    return np.asarray(np.mean(at_shares, axis=0))


def _with_counts(label: str, faults: pd.DataFrame) -> str:
    unseen = faults.loc[faults["outcome"] != "detected", "outcome"]
    counts = [f"{len(faults) - len(unseen)}/{len(faults)} found"]
    counts += [f"{count} {outcome}" for outcome, count in unseen.value_counts().items()]
    return f"{label} ({', '.join(counts)})"


def _cross(axes: Axes, seconds: float, share: float, index: int) -> None:
    axes.plot(seconds, share, "x", color=line(index)["color"], markersize=7, clip_on=False)


def _band(axes: Axes, seconds: np.ndarray, shares: np.ndarray, index: int) -> None:
    axes.plot(seconds, shares, color=line(index)["color"], linewidth=5, alpha=0.2, zorder=1)


def _label_axes(axes: Axes) -> None:
    axes.set(xlabel=TIME_LABEL, ylabel="share of injected faults found", ylim=(0, 1.02))
    legend_below(axes)
