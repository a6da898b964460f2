"""The tester's costs, and collisions of the tags."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd
from matplotlib.axes import Axes
from scipy.stats import binomtest

from pazz.evaluation.plot.results import Results
from pazz.evaluation.plot.style import (
    MARKERS,
    Picture,
    Table,
    legend_below,
    line,
    log_scale,
    panels,
)

# What each column measures, and the paper's value in microseconds.
_TIMES = {
    "new_sample_seconds": ("CPU time a sample, new header", 4271.0),
    "first_sample_seconds": ("CPU time a sample, new header on a new path", 4271.0),
    "seen_sample_seconds": ("CPU time a sample, header seen before", 4271.0),
    "localization_seconds": ("localization by Algorithm 3", 50.0),
}
_PAPER_MEGABYTES = 1.29


def costs(results: Results) -> Iterator[Picture | Table]:
    runs, memory = results.table("tester"), results.table("tester_memory")
    rows = [
        (name, "µs", *(runs[column] * 1e6).agg(["mean", "min", "max"]), paper)
        for column, (name, paper) in _TIMES.items()
        if column in runs
    ]
    none, last = float("nan"), memory.iloc[-1]
    name = f"memory added by {last['headers']:,} distinct headers"
    rows.append((name, "MB", last["tester_megabytes"], none, none, _PAPER_MEGABYTES))
    name = "memory of the process, control plane and workload included"
    rows.append((name, "MB", last["process_megabytes"], none, none, none))
    columns = ["measure", "unit", "ours", "lowest run", "highest run", "paper's"]
    caption = (
        f"The tester on one core, from datagram to verdict. Times are means of {len(runs)} runs."
    )
    yield Table("tester", caption, pd.DataFrame(rows, columns=columns))

    figure, (axes,) = panels([""])
    axes.plot(memory["headers"], memory["tester_megabytes"], marker="o", **line(0))
    axes.axhline(_PAPER_MEGABYTES, color="grey", linestyle=":", label="the paper's 1.29 MB")
    axes.legend()
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.set(xlabel="distinct headers judged", ylabel="resident memory added (MB)", ylim=(0, None))
    yield Picture(
        "tester-memory", "It grows as new headers arrive, until its cache is full.", figure
    )


def collisions(results: Results) -> Iterator[Picture | Table]:
    rows = results.table("collisions")
    titles = ["false positives of Verify_Port", "two paths share Verify_Rule", "both at once"]
    figure, (port, rule, both) = panels(titles, 3.9)
    _compare(port, _pooled(rows, "verify-port", "hops"), "hops")
    _compare(rule, _pooled(rows, "verify-rule", "paths"), "paths")
    longest = rows[rows["hops"] == rows["hops"].max()]
    _compare(both, _pooled(longest, "both", "paths"), "paths")
    both.set_xlabel(f"paths of one header, {rows['hops'].max()} hops each")
    caption = (
        "Tag collisions on random paths, with exact 95% intervals. The paper's Bloom formula"
        " assumes the best number of hashes for each path length; the tag always has three."
    )
    yield Picture("collisions", caption, figure)
    table = _with_intervals(rows[["event", "hops", "paths", "trials", "hits", "formula"]])
    caption = (
        "Tag collisions against the paper's formulas, with exact 95% intervals. Only a same-report"
        " collision, in which both tags are equal, can hide a fault from this tester."
    )
    table = table.sort_values("event", kind="stable").rename(columns={"formula": "paper's formula"})
    yield Table("collision-counts", caption, table)


def _with_intervals(rows: pd.DataFrame) -> pd.DataFrame:
    bounds = [binomtest(row.hits, row.trials).proportion_ci() for row in rows.itertuples()]
    low, high = zip(*bounds, strict=True)
    return rows.assign(measured=rows["hits"] / rows["trials"], low=low, high=high)


def _pooled(rows: pd.DataFrame, event: str, by: str) -> pd.DataFrame:
    groups = rows[rows["event"] == event].groupby(by, as_index=False)
    return _with_intervals(groups.agg({"hits": "sum", "trials": "sum", "formula": "mean"}))


def _compare(axes: Axes, rows: pd.DataFrame, x: str) -> None:
    errors = [rows["measured"] - rows["low"], rows["high"] - rows["measured"]]
    axes.errorbar(rows[x], rows["measured"], errors, fmt=MARKERS[0], capsize=3, label="measured")
    axes.plot(rows[x], rows["formula"], label="paper's formula", **line(1))
    log_scale(axes, "y")
    label = "switches on the path" if x == "hops" else "paths of one header"
    axes.set(xlabel=label, ylabel="probability", xticks=rows[x])
    legend_below(axes)
