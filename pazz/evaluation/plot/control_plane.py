"""Table II, and the comparison of reachability engines."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from pazz.evaluation.plot.results import Results
from pazz.evaluation.plot.style import (
    MARKERS,
    Picture,
    Table,
    legend_below,
    line,
    log_scale,
    mark_paper,
    panels,
)

# The paper's Table II: rules, paths, path length, reachability (s) and fuzzer (ms).
PAPER_TABLE_II = {
    "grid4": (5_000, 24_000, 2, 0.64, 1.0),
    "grid9": (27_000, 50_000, 4, 0.91, 1.2),
    "grid16": (60_000, 75_000, 6, 1.13, 3.2),
    "fat-tree": (100_000, 75_000, 6, 1.15, 7.5),
}
PAPER_MEMORY = {"pazz": (75_000, 1_500), "hsa": (10, 206_000)}  # Paths, and MB for them.
_ENGINES = {
    "pazz": "PAZZ (OxiDD)",
    "stanford-hsa": "Stanford's HSA",
    "hsa": "HSA at its best",
    "pyeda": "PAZZ on PyEDA",
}
_MEASURES = {"seconds": "CPU seconds", "megabytes": "peak memory (MB)"}
_CAPS = (
    " A hollow mark is a run stopped at a cap: its true cost is higher."
    " An engine that found nothing by the time cap is not tried with more rules."
)


def table_ii(results: Results) -> Iterator[Table]:
    runs = results.table("statistics").groupby("topology")
    means, rows = runs.mean(numeric_only=True), []
    names = ("rules", "paths", "path length", "reachability (s)", "fuzzer (ms)")
    for size in results.table("sizes").itertuples():
        mean = means.loc[size.topology]
        ours = (size.rules, size.paths, size.path_length)
        times = (mean["with_paths_seconds"], mean["fuzzer_seconds"] * 1e3)
        papers = PAPER_TABLE_II.get(size.topology, [float("nan")] * len(names))
        row = {"topology": size.topology}
        for name, value, paper in zip(names, (*ours, *times), papers, strict=True):
            row |= {name: value, f"paper's {name}": paper}
        counting = mean["with_paths_seconds"] - mean["reachability_seconds"]
        rows.append(row | {"counting paths (s)": counting})
    caption = (
        f"CPU times, means of {runs.size().min()} runs. Reachability goes from rules in memory to"
        " the headers that arrive and the count of all paths, whose part is in the last column. A"
        " path's length counts its links."
    )
    yield Table("table-2", caption, pd.DataFrame(rows))


def rule_additions(results: Results) -> Iterator[Table]:
    runs = results.table("statistics").groupby("topology", sort=False)
    rows = [
        {
            "topology": topology,
            "rules added": round(mean["added_rules"]),
            "all additions (s)": mean["all_additions_seconds"],
            "paper's (s)": "< 1",
            "median addition (ms)": mean["median_addition_seconds"] * 1e3,
            "slowest fuzzer (ms)": mean["fuzzer_after_addition_seconds"] * 1e3,
            "paper's (ms)": "≤ 7.5",
        }
        for topology, mean in runs.mean(numeric_only=True).iterrows()
    ]
    caption = (
        "Reachability and corpus, renewed after each random rule addition."
        f" CPU times, means of {runs.size().min()} runs."
    )
    yield Table("rule-additions", caption, pd.DataFrame(rows))


def engines(results: Results) -> Iterator[Picture | Table]:
    runs = results.table("engines")
    measured = runs[(runs["outcome"] != "not installed") & (runs["repetition"] == 1)]
    for task, what in (("reachability", "find the headers that arrive"), ("paths", "list paths")):
        figure, axes = panels(["time", "memory"], 4.2)
        for panel, measure in zip(axes, _MEASURES, strict=True):
            rows = measured[measured["task"] == task]
            _draw(panel, results, rows, rows, "rules", measure)
        legend_below(axes[1])
        yield Picture(f"engines-{task}", f"The cost to {what}.{_CAPS}", figure)
    yield _by_paths_found(results, measured)
    caption = (
        "Reachability engines on one pair. For 100,000 rules the paper has HSA at over 206,000 MB"
        " for 10 paths, and PAZZ at 1,500 MB for all 75,000."
    )
    if (runs["outcome"] == "not installed").any():
        caption += " PyEDA is left out: it is not installed, or did not build during set-up."
    columns = ["task", "rules", "engine", "outcome", "paths", *_MEASURES]
    table = runs.loc[runs["repetition"] == 1, columns].sort_values(["task", "rules"], kind="stable")
    table["paths"] = table["paths"].where(table["task"] != "reachability").map(_count)
    yield Table("engines", caption, table.rename(columns=_MEASURES))


def _count(value: float) -> str:
    return "" if pd.isna(value) else f"{value:,.0f}"


def _by_paths_found(results: Results, runs: pd.DataFrame) -> Picture:
    rules = runs["rules"].max()
    progress = results.table("engine_progress", rules=rules, task="paths", repetition=1)
    ends = runs[(runs["rules"] == rules) & (runs["task"] == "paths")]
    figure, axes = panels(["time", "memory"], 4.2)
    for panel, measure in zip(axes, _MEASURES, strict=True):
        _draw(panel, results, progress, ends, "paths", measure)
        panel.set_xscale("symlog", linthresh=1, linscale=0.5)  # An engine may find none.
        panel.set_xticks([0, 10, 1000, 100_000], ["0", "10", "1,000", "100,000"])
        panel.set(xlabel="paths found", xlim=(-0.5, 2 * max(progress["paths"].max(), 75_000)))
    for index, (engine, (paths, megabytes)) in enumerate(PAPER_MEMORY.items()):
        mark_paper(axes[1], [paths], [megabytes], engine.upper(), index)
    legend_below(axes[1])
    caption = f"With {rules:,} rules. Stars are the paper's, with 100,000.{_CAPS}"
    return Picture("engines-by-paths-found", caption, figure)


def _draw(
    axes: Axes, results: Results, points: pd.DataFrame, ends: pd.DataFrame, x: str, y: str
) -> None:
    for index, (engine, label) in enumerate(_ENGINES.items()):
        if not (rows := points[points["engine"] == engine]).empty:
            style: dict[str, Any] = line(index) | {"marker": MARKERS[index]}
            axes.plot(rows[x], rows[y], label=label, markersize=4, **style)
            capped = ends[(ends["engine"] == engine) & (ends["outcome"] != "finished")]
            hollow: dict[str, Any] = {
                "linestyle": "",
                "markerfacecolor": "white",
                "markeredgewidth": 1.5,
            }
            axes.plot(capped[x], capped[y], markersize=11 - 2 * index, zorder=3, **style | hollow)
    cap = results.setting(f"experiments.engines.{y}")
    axes.axhline(cap, color="grey", linestyle=":", label="cap")
    log_scale(axes, "x")
    log_scale(axes, "y")
    axes.set(xlabel=x, ylabel=_MEASURES[y])
