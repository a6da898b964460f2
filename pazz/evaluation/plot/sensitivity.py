"""The speed-up over the baselines, by the place and the width of the faults."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd
from matplotlib.axes import Axes

from pazz.evaluation.plan.jobs import Row
from pazz.evaluation.plot.estimates import Bound, found_text, speed_up, speed_up_bound
from pazz.evaluation.plot.numbers import bounded_text, cell_text
from pazz.evaluation.plot.results import Results
from pazz.evaluation.plot.style import (
    STRATEGIES,
    Picture,
    Table,
    legend_below,
    line,
    log_scale,
    marker,
    panels,
    strategy_label,
)

_BASELINES = ("exhaustive", "aggregates")
_METHOD = (
    " The speed-up is the ratio of mean detection times on the same faults. A fault never found"
    " counts at the time limit. So the ratio is a lower bound where only the baseline missed"
    " faults, an upper bound where only PAZZ did, and unknown where both did."
)
_BOUND_MARKS = {Bound.EXACT: "o", Bound.AT_LEAST: "^", Bound.AT_MOST: "v"}


def by_place_and_width(results: Results) -> Iterator[Picture | Table]:
    faults = results.table("faults", experiment="sensitivity")
    areas = faults.groupby("name", sort=False)
    titles = [f"faults in the {area} area" for area, _ in areas]
    figure, all_axes = panels(titles, 3.7, sharey=True)
    rows, readable_rows = [], []
    for axes, (area, of_area) in zip(all_axes, areas, strict=True):
        by_length = {int(length): group for length, group in of_area.groupby("length")}
        _draw_speed_ups(axes, by_length)
        for length, group in by_length.items():
            found = (group["outcome"] == "detected").groupby(group["strategy"], sort=False)
            counts = {"area": area, "length": length, "faults": found.size()["pazz"]}
            counts |= {f"found by {name}": count for name, count in found.sum().items()}
            row, readable = dict(counts), dict(counts)
            for baseline in _BASELINES:
                row |= _columns(group, baseline, f"against {baseline}")
                readable[f"against {baseline}"] = _in_words(group, baseline)
            rows.append(row)
            readable_rows.append(readable)
    caption = "Type-a faults at 1/100 sampling." + _METHOD
    marks = (
        " A triangle points the way in which the true ratio lies, and an unknown one is not drawn."
        " Bars are 95% bootstrap intervals."
    )
    yield _shares_found(faults)
    yield Picture("sensitivity", caption + marks, figure)
    yield Table("sensitivity-counts", caption, pd.DataFrame(rows), pd.DataFrame(readable_rows))


def _shares_found(faults: pd.DataFrame) -> Picture:
    areas = faults.assign(found=faults["outcome"] == "detected").groupby("name", sort=False)
    figure, all_axes = panels([f"faults in the {area} area" for area, _ in areas], 3.7, sharey=True)
    for axes, (_, of_area) in zip(all_axes, areas, strict=True):
        for index, strategy in enumerate(dict.fromkeys((*_BASELINES, *of_area["strategy"]))):
            found = of_area[of_area["strategy"] == strategy].groupby("length")["found"].mean()
            label, mark = strategy_label(strategy), marker(index)
            axes.plot(found * 100, label=label, marker=mark, fillstyle="none", **line(index))
        axes.set(xlabel="prefix length of the fault", ylabel="% found", xticks=list(found.index))
        legend_below(axes)
    caption = "The share of Type-a faults found within the time limit, at 1/100 sampling."
    return Picture("sensitivity-found", caption, figure)


def _draw_speed_ups(axes: Axes, by_length: dict[int, pd.DataFrame]) -> None:
    for index, baseline in enumerate(_BASELINES):
        colour = line(index)["color"]
        axes.plot([], [], color=colour, label=f"against {STRATEGIES[baseline]}")
        for length, group in by_length.items():
            if mark := _BOUND_MARKS.get(speed_up_bound(group, baseline)):
                ratio, place = speed_up(group, baseline), length + 0.3 * index - 0.15
                axes.vlines(place, ratio.low, ratio.high, color=colour)
                axes.plot(place, ratio.value, mark, color=colour, markersize=8)
    axes.axhspan(2, 3, color="grey", alpha=0.25, label="the paper's 2 to 3")
    axes.axhline(1, color="black", linewidth=0.8)
    log_scale(axes, "y")
    axes.set(xlabel="prefix length of the fault", ylabel="PAZZ's speed-up", xticks=list(by_length))
    axes.set_xlim(min(by_length) - 1, max(by_length) + 1)
    legend_below(axes)


def by_topology(results: Results) -> Iterator[Table]:
    results.table("faults", strategy="exhaustive")
    faults = results.table("faults", category="Type-a")
    keys = ["experiment", "topology", "sampling"]
    compared = faults[faults["experiment"].isin(("detection", "pairs"))]
    rows, readable_rows = [], []
    for labels, group in compared.groupby(keys, sort=False):
        if not {"pazz", "exhaustive"} <= set(group["strategy"]):
            continue
        place = dict(zip(keys, labels, strict=True))
        row = place | _columns(group, "exhaustive", "speed-up")
        for name, of_class in group.groupby("name"):
            found = {
                f"found by {strategy}": found_text(of_class, strategy)
                for strategy in ("pazz", "exhaustive")
            }
            row[f"{name} faults alone"] = speed_up(of_class, "exhaustive").value
            row[f"{name} faults alone, bound"] = speed_up_bound(of_class, "exhaustive")
            row |= {f"{name} faults {title}": text for title, text in found.items()}
            ratio = _in_words(of_class, "exhaustive")
            readable_rows.append(place | {"faults": name} | found | {"speed-up": ratio})
        rows.append(row)
    if rows:
        caption = "PAZZ against exhaustive random generation, on Type-a faults." + _METHOD
        yield Table("speed-up", caption, pd.DataFrame(rows), pd.DataFrame(readable_rows))


def _columns(faults: pd.DataFrame, baseline: str, title: str) -> Row:
    bound = speed_up_bound(faults, baseline)
    return {**speed_up(faults, baseline).columns(title), f"{title}, bound": bound}


def _in_words(faults: pd.DataFrame, baseline: str) -> str:
    ratio = cell_text(speed_up(faults, baseline).value)
    return bounded_text(ratio, speed_up_bound(faults, baseline))
