"""The curve of each measure over each swept setting."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pazz.evaluation.plot.estimates import Estimate, mean, median_seconds, share
from pazz.evaluation.plot.results import Results
from pazz.evaluation.plot.style import (
    Picture,
    Table,
    legend_below,
    line,
    log_scale,
    marker,
    panels,
)

# The rows of one curve agree in all of these that their table has.
_CURVE_COLUMNS = (
    *("topology", "strategy", "sampling", "category", "length", "replay", "order", "reporting"),
    *("detector", "dumps", "engine", "task", "role"),
)
_WIDE_RANGE = 20  # Values that span this factor get a logarithmic axis.


class _Measure(NamedTuple):
    label: str
    estimate: Callable[[pd.DataFrame], Estimate]


def _percent(column: str, value: object) -> Callable[[pd.DataFrame], Estimate]:
    return lambda rows: share(rows[column].eq(value).sum(), len(rows)).times(100)


def _mean_of(column: str) -> Callable[[pd.DataFrame], Estimate]:
    return lambda rows: mean(rows[column].dropna())


def _median_by_wall_clock(faults: pd.DataFrame) -> Estimate:
    return median_seconds(faults.assign(seconds=faults["detection_seconds"].astype(float)))


_FOUND = _Measure("% of faults found", _percent("outcome", "detected"))
_IN_PAPER_TIME = _Measure("median seconds to detect, at the paper's rates", median_seconds)
_MEASURES = {
    "faults": (_FOUND, _IN_PAPER_TIME),
    "ablation": (_FOUND, _IN_PAPER_TIME),
    "located": (
        _Measure("% of faults pinned", _percent("pinned", True)),
        _Measure("median wall-clock seconds to detect", _median_by_wall_clock),
    ),
    "compared": (_FOUND, _Measure("% of faults located", _percent("located", True))),
    "statistics": (_Measure("seconds for reachability", _mean_of("reachability_seconds")),),
    "tester": (_Measure("seconds for a new sample", _mean_of("new_sample_seconds")),),
    "engines": (_Measure("mean CPU seconds of its runs", _mean_of("seconds")),),
    "overhead": (_Measure("packets a second through the fork", _mean_of("fork_pps")),),
}


def curves(results: Results) -> Iterator[Picture | Table]:
    for key, (table, measures) in product(results.sweeps, _MEASURES.items()):
        if key not in (rows := results.tables.get(table, pd.DataFrame())):
            continue
        for experiment, swept in rows.dropna(subset=key).groupby("experiment", sort=False):
            points = _points(swept, key, measures, [*_CURVE_COLUMNS, *results.sweeps])
            figure, all_axes = panels([""] * len(measures), 4.2)
            for axes, measure in zip(all_axes, measures, strict=True):
                _draw(axes, points, key, measure.label)
            name = f"{key}-in-{experiment}"
            caption = (
                "Bars are 95% intervals. A fault that was never seen counts as slower than all"
                " others, so a median or a bound that falls on one is not drawn."
            )
            yield Picture(f"sweep-{name}", caption, figure)
            yield Table(f"points-{name}", "With their 95% intervals.", points)


def _points(
    rows: pd.DataFrame, key: str, measures: tuple[_Measure, ...], columns: list[str]
) -> pd.DataFrame:
    """A row for each point of each curve."""
    apart = [name for name in columns if name != key and name in rows and rows[name].nunique() > 1]
    labels = rows[apart].apply(_label, axis=1) if apart else "all"
    points = []
    for (curve, value), at_point in rows.assign(curve=labels).groupby(["curve", key]):
        point = {"curve": curve, key: value, "rows": len(at_point)}
        for measure in measures:
            point |= measure.estimate(at_point).columns(measure.label)
        points.append(point)
    return pd.DataFrame(points, dtype=object)


def _label(values: pd.Series) -> str:
    parts = (
        value if isinstance(value, str) else f"{name} {value:g}"
        for name, value in values.dropna().items()
    )
    return ", ".join(parts)


def _draw(axes: Axes, points: pd.DataFrame, key: str, label: str) -> None:
    for index, (curve, of_curve) in enumerate(points.groupby("curve", sort=False)):
        numbers = of_curve[[key, label, f"{label}, low", f"{label}, high"]].to_numpy(float)
        x, value, low, high = np.where(np.isfinite(numbers), numbers, np.nan).T
        axes.plot(x, value, marker=marker(index), label=curve, **line(index))
        axes.vlines(x, np.fmin(low, value), np.fmax(high, value), color=line(index)["color"])
    for which, column in (("x", key), ("y", label)):
        values = points[column].to_numpy(float)
        values = values[np.isfinite(values)]
        is_wide = len(values) and 0 < _WIDE_RANGE * values.min() <= values.max()
        if is_wide and not column.startswith("%"):
            log_scale(axes, which)
    swept = sorted(set(points[key]))
    axes.set_xticks(swept, [f"{value:,.10g}" for value in swept])
    axes.set(xlabel=key, ylabel=label.replace(", ", ",\n"))
    if label.startswith("%"):
        axes.set_ylim(-3, 103)
    legend_below(axes)
