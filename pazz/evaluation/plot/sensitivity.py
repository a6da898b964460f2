"""The speed-up over the baselines, by the place and the width of the faults."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from pazz.evaluation.plot.estimates import speed_up
from pazz.evaluation.plot.results import Results
from pazz.evaluation.plot.style import (
    STRATEGIES,
    Picture,
    Table,
    interval_plot,
    legend_below,
    log_scale,
    panels,
)

_BASELINES = ("exhaustive", "aggregates")
_METHOD = (
    " The speed-up is the ratio of mean detection times on the same faults, with a 95% bootstrap"
    " interval. A fault never found counts at the time limit."
)


def by_place_and_width(results: Results) -> Iterator[Picture | Table]:
    faults = results.table("faults", experiment="sensitivity")
    areas, rows = faults.groupby("name", sort=False), []
    figure, axes = panels([f"faults in the {area} area" for area, _ in areas], 3.7, sharey=True)
    for one, (area, of_area) in zip(axes, areas, strict=True):
        groups = {int(length): group for length, group in of_area.groupby("length")}
        ratios = {name: [speed_up(group, name) for group in groups.values()] for name in _BASELINES}
        for index, (name, estimates) in enumerate(ratios.items()):
            interval_plot(one, list(groups), estimates, f"against {STRATEGIES[name]}", index)
        one.axhspan(2, 3, color="grey", alpha=0.25, label="the paper's 2 to 3")
        one.axhline(1, color="black", linewidth=0.8)
        log_scale(one, "y")
        one.set(xlabel="prefix length of the fault", ylabel="PAZZ's speed-up", xticks=list(groups))
        legend_below(one)
        for index, (length, group) in enumerate(groups.items()):
            found = (group["outcome"] == "detected").groupby(group["strategy"], sort=False)
            row = {"area": area, "length": length, "faults": found.size()["pazz"]}
            row |= {f"found by {name}": count for name, count in found.sum().items()}
            for name in _BASELINES:
                row |= ratios[name][index].columns(f"against {name}")
            rows.append(row)
    caption = "Type-a faults at 1/100 sampling." + _METHOD
    yield Picture("sensitivity", f"{caption} Near 1, both may have found nothing.", figure)
    yield Table("sensitivity-counts", caption, pd.DataFrame(rows))


def by_topology(results: Results) -> Iterator[Table]:
    results.table("faults", strategy="exhaustive")
    faults, rows = results.table("faults", category="Type-a"), []
    keys = ["experiment", "topology", "sampling"]
    compared = faults[faults["experiment"].isin(("detection", "pairs"))]
    for labels, group in compared.groupby(keys, sort=False):
        if {"pazz", "exhaustive"} <= set(group["strategy"]):
            row = dict(zip(keys, labels, strict=True))
            row |= speed_up(group, "exhaustive").columns("speed-up")
            for name, of_name in sorted(group.groupby("name")):
                row[f"{name} faults alone"] = speed_up(of_name, "exhaustive").value
            rows.append(row)
    if rows:
        caption = "PAZZ against exhaustive random generation, on Type-a faults." + _METHOD
        yield Table("speed-up", caption, pd.DataFrame(rows))
