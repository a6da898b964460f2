"""The memory of Header Space Analysis beside ours, against rules and against paths."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from pazz.evaluation.baselines.wildcards import MAX_DIFFERENCES_COUNTED
from pazz.evaluation.plot.control_plane import PAPER_MEMORY, PAPER_TABLE_II
from pazz.evaluation.plot.results import Results
from pazz.evaluation.plot.style import (
    Picture,
    Table,
    legend_below,
    line,
    log_scale,
    mark_paper,
    marker,
    panels,
)

_MEASURED = {
    ("pazz", "paths"): ("PAZZ's BDDs", 0),
    ("stanford-hsa", "paths"): ("Stanford's HSA, searching", 1),
    ("hsa", "paths"): ("HSA at its best", 2),
    ("stanford-hsa", "evaluated paths"): ("Stanford's HSA, evaluating", 4),
}
_PROJECTED = "the same, from counts of wildcards"
_TOP_MEGABYTES = 1e9


def memory(results: Results) -> Iterator[Picture | Table]:
    counts, runs = results.table("wildcards"), results.table("engines", repetition=1)
    progress = results.table("engine_progress", repetition=1, rules=runs["rules"].max())
    figure, (by_rules, by_paths) = panels(
        ["for all paths", f"with {runs['rules'].max():,} rules"], 4.4
    )
    for (engine, task), (label, index) in _MEASURED.items():
        ends, points = (
            rows[(rows["engine"] == engine) & (rows["task"] == task)] for rows in (runs, progress)
        )
        style: dict[str, Any] = line(index) | {"marker": marker(index), "markersize": 4}
        by_rules.plot(ends["rules"], ends["megabytes"], label=label, **style)
        points = points[points["paths"] > 0]
        by_paths.plot(points["paths"], points["megabytes"], label=label, **style)
        capped = ends[ends["outcome"] != "finished"]
        hollow: dict[str, Any] = style | {
            "linestyle": "",
            "markerfacecolor": "white",
            "markersize": 8,
        }
        by_rules.plot(capped["rules"], capped["megabytes"], **hollow)
    caption = (
        "Peak memory on one pair. Stanford's HSA is ours, written to work as that library does. A"
        " hollow mark is a run stopped at a cap."
    )
    if each := megabytes_a_wildcard(runs):
        searched = runs[(runs["engine"] == "stanford-hsa") & (runs["task"] == "paths")]
        base = counts["rules"].map(searched.set_index("rules")["megabytes"])
        counts = counts.assign(megabytes=base + counts["wildcards"].astype(float) * each)
        _project(by_rules, counts.groupby("rules").tail(1), "rules")
        _project(by_paths, counts[counts["rules"] == runs["rules"].max()], "paths")
        caption += (
            f" Beyond the cap, wildcards are counted, at a measured {each * 2**20:.0f} bytes each."
            " A triangle at the top lies far above the figure."
        )
    for index, (engine, (paths, megabytes)) in enumerate(PAPER_MEMORY.items()):
        label = f"{engine.upper()}: {megabytes / 1000:g} GB for {paths:,} paths"
        mark_paper(by_rules, [PAPER_TABLE_II["fat-tree"][0]], [megabytes], label, index)
        mark_paper(by_paths, [paths], [megabytes], label, index)
    for axes, x in ((by_rules, "rules"), (by_paths, "paths found")):
        log_scale(axes, "x")
        log_scale(axes, "y")
        axes.set(xlabel=x, ylabel="peak memory", ylim=(10, _TOP_MEGABYTES))
        axes.set_yticks([1e1, 1e3, 1e6, 1e9], ["10 MB", "1 GB", "1 TB", "1 PB"])
        legend_below(axes)
    yield Picture("hsa-memory", caption, figure)
    caption = (
        "The most wildcards that Stanford's HSA would hold to evaluate its first paths. The count"
        f" is exact up to {MAX_DIFFERENCES_COUNTED} differences; of a path with more, it is that"
        f" of the first {MAX_DIFFERENCES_COUNTED}."
    )
    shown = counts[["rules", "dependencies", "paths", "differences", "wildcards"]]
    yield Table("hsa-wildcards", caption, shown)


def megabytes_a_wildcard(runs: pd.DataFrame) -> float | None:
    """What the evaluation of the smallest network had grown by when it met the memory cap."""
    of_hsa = runs[runs["engine"] == "stanford-hsa"]
    capped = of_hsa[(of_hsa["task"] == "evaluated paths") & (of_hsa["outcome"] == "memory cap")]
    if (capped := capped[capped["wildcards"] > 0]).empty:
        return None
    run = capped.iloc[0]
    searched = of_hsa[(of_hsa["task"] == "paths") & (of_hsa["rules"] == run["rules"])]
    return float((run["megabytes"] - searched["megabytes"].iloc[0]) / run["wildcards"])


def _project(axes: Axes, counts: pd.DataFrame, x: str) -> None:
    colour = line(4)["color"]
    shown = counts["megabytes"].clip(upper=_TOP_MEGABYTES)
    axes.step(counts[x], shown, ":", where="post", color=colour, label=_PROJECTED, clip_on=False)
    above = counts["megabytes"] > _TOP_MEGABYTES
    axes.plot(counts.loc[above, x], shown[above], "^", color=colour, clip_on=False)
