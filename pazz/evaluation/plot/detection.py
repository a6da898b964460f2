"""Detection times: the paper's Figures 9 and 10."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pazz.evaluation.plot.curves import CENSORING, CLOSED_FORM, detection_cdf, mean_curve
from pazz.evaluation.plot.estimates import median_seconds
from pazz.evaluation.plot.results import Results
from pazz.evaluation.plot.style import (
    TIME_LABEL,
    Picture,
    Table,
    legend_below,
    line,
    log_scale,
    mark_paper,
    panels,
    strategy_label,
    style_indexes,
)

_Curve = Callable[[Axes, pd.DataFrame, str, int], None]

PAPER_SECONDS = {"grid16": (25, 105), "fat-tree": (40, 160)}  # At 1/100, for half and for all.
PAPER_HALF_OF_TYPE_A = 50
_MEANS = " Each point is the mean over runs, as in the paper." + CLOSED_FORM


def _by_sampling(faults: pd.DataFrame, column: str, curve: _Curve = mean_curve) -> Figure:
    samplings, indexes = sorted(faults["sampling"].unique()), style_indexes(faults[column])
    figure, axes = panels([f"sampling 1/{n}" for n in samplings], 4.1)
    for panel, sampling in zip(axes, samplings, strict=True):
        for name, rows in faults[faults["sampling"] == sampling].groupby(column, sort=False):
            index = indexes[name]
            curve(panel, rows, strategy_label(name) if column == "strategy" else name, index)
            if column == "topology" and sampling == 100 and name in PAPER_SECONDS:
                mark_paper(panel, PAPER_SECONDS[name], (0.5, 1), f"{name}", index)
            if column == "strategy" and sampling in (100, 1000) and name == "pazz":
                mark_paper(panel, [PAPER_HALF_OF_TYPE_A], [0.5], "bound for half", index)
        legend_below(panel)
    return figure


def _censoring(faults: pd.DataFrame) -> str:
    return "" if (faults["outcome"] == "detected").all() else CENSORING


def all_topologies(results: Results) -> Iterator[Picture]:
    faults = results.table("faults", experiment="detection", strategy="pazz")
    caption = "Stars are the times that the paper's text gives, for faults of its own." + _MEANS
    yield Picture("detection", caption + _censoring(faults), _by_sampling(faults, "topology"))
    caption = (
        "The same faults by their entry in the fault model, all topologies together." + CLOSED_FORM
    )
    yield Picture(
        "detection-by-fault",
        caption,
        _by_sampling(faults.sort_values(["category", "fault_class"]), "fault_class", detection_cdf),
    )


def against_baseline(results: Results) -> Iterator[Picture]:
    for experiment in ("detection", "pairs"):
        faults = results.table("faults", experiment=experiment, category="Type-a")
        for topology, rows in faults.groupby("topology", sort=False):
            if set(rows["strategy"]) != {"pazz"}:
                caption = (
                    "Type-a faults. Each strategy sends at the same rate, and loops as many flows."
                )
                name = f"{'baseline' if experiment == 'detection' else 'pairs'}-{topology}"
                yield Picture(
                    name, caption + _MEANS + _censoring(rows), _by_sampling(rows, "strategy")
                )


def quartiles(results: Results) -> Iterator[Picture]:
    faults = results.table("faults", experiment="detection", category="Type-a")
    for topology, rows in faults.groupby("topology", sort=False):
        if rows["repetition"].nunique() < 2:
            continue
        samplings = sorted(rows["sampling"].unique())
        figure, axes = panels([f"sampling 1/{n}" for n in samplings], 3.6, sharey=True)
        for panel, sampling in zip(axes, samplings, strict=True):
            sampled = rows[rows["sampling"] == sampling]
            for strategy, runs in sampled.groupby("strategy", sort=False):
                index = style_indexes(rows["strategy"])[strategy]
                low, median, high = _quartiles_by_rank(runs)
                ranks = np.arange(1, len(median) + 1)
                panel.plot(ranks, median, marker=".", label=strategy_label(strategy), **line(index))
                panel.fill_between(ranks, low, high, color=line(index)["color"], alpha=0.2)
            panel.axhline(
                sampled["limit_seconds"].max(), color="grey", ls=":", label="time limit (censored)"
            )
            log_scale(panel, "y")
            panel.xaxis.set_major_locator(MaxNLocator(integer=True))
            panel.set(xlabel="Type-a faults, in order of detection", ylabel=TIME_LABEL)
            legend_below(panel)
        runs = rows["repetition"].nunique()
        caption = f"The n-th detection in {topology}: median and quartiles over {runs} runs."
        yield Picture(f"quartiles-{topology}", caption, figure)


def _quartiles_by_rank(runs: pd.DataFrame) -> np.ndarray:
    times = [np.sort(rows["seconds"].to_numpy()) for _, rows in runs.groupby("repetition")]
    shortest = min(map(len, times))
    return np.asarray(np.percentile([moment[:shortest] for moment in times], [25, 50, 75], axis=0))


def summary_table(results: Results) -> Iterator[Table]:
    rows = []
    keys = ["experiment", "topology", "sampling", "strategy", "category"]
    faults = results.table("faults")
    for labels, group in faults[faults["experiment"].isin(("detection", "pairs"))].groupby(
        keys, sort=False
    ):
        outcomes = group["outcome"].value_counts()
        found = group.loc[group["outcome"] == "detected"]
        rows.append(
            dict(zip(keys, labels, strict=True))
            | {"faults": len(group)}
            | {name: outcomes.get(name, 0) for name in ("detected", "censored", "unobservable")}
            | {
                "median (s)": median_seconds(group).value,
                "last found (s)": found["seconds"].max(),
                "last found, wall (s)": found["wall_seconds"].max(),
            }
        )
    if rows:
        caption = (
            "At the paper's rates. The median counts an unseen fault as slower than all others."
        )
        yield Table("detection-summary", caption, pd.DataFrame(rows, dtype=object))
