"""The speed-up over the baselines, by the place and the width of the faults."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from pazz.evaluation.plan.jobs import Row
from pazz.evaluation.plot import speed_up_map
from pazz.evaluation.plot.estimates import found_text, speed_up, speed_up_bound
from pazz.evaluation.plot.numbers import bounded_text, cell_text
from pazz.evaluation.plot.results import Results
from pazz.evaluation.plot.style import (
    Picture,
    Table,
    line,
    panels,
    share_bars,
    strategy_label,
    style_indexes,
)

_BASELINES = ("exhaustive", "aggregates")
_METHOD = (
    " The speed-up is the ratio of mean detection times on the same faults. A fault never found"
    " counts at the time limit. So the ratio is a lower bound where only the baseline missed"
    " faults, an upper bound where only PAZZ did, and unknown where both did."
)


def by_place_and_width(results: Results) -> Iterator[Picture | Table]:
    faults, rows, readable_rows = results.table("faults", experiment="sensitivity"), [], []
    for (addresses, area, length), cell in faults.groupby(
        ["sweep_addresses", "name", "length"], sort=False
    ):
        found = (cell["outcome"] == "detected").groupby(cell["strategy"], sort=False)
        counts = {"area": area, "length": int(length), "faults": found.size()["pazz"]}
        counts |= {"sweep addresses": int(addresses)} if addresses else {}
        counts |= {f"found by {name}": count for name, count in found.sum().items()}
        row, readable = dict(counts), dict(counts)
        for baseline in (name for name in _BASELINES if name in found.groups):
            row |= _columns(cell, baseline, f"against {baseline}")
            readable[f"against {baseline}"] = _in_words(cell, baseline)
        rows.append(row)
        readable_rows.append(readable)
    caption = "Type-a faults at 1/100 sampling." + _METHOD
    yield Picture("sensitivity", caption + speed_up_map.CAPTION, speed_up_map.speed_up_map(faults))
    yield _shares_found(faults[faults["sweep_addresses"] == faults["sweep_addresses"].min()])
    yield Table("sensitivity-counts", caption, pd.DataFrame(rows), pd.DataFrame(readable_rows))


def _shares_found(faults: pd.DataFrame) -> Picture:
    places = faults["name"] + " /" + faults["length"].astype(int).astype(str)
    found = (faults["outcome"] == "detected").groupby([places, faults["strategy"]], sort=False)
    shares = found.mean().unstack(sort=False) * 100
    figure, (axes,) = panels([""], 4.4)
    colours = [line(index)["color"] for index in style_indexes(shares.columns).values()]
    share_bars(axes, shares.rename(columns=strategy_label), "% found", colours)
    caption = (
        "The share of Type-a faults found within the time limit, at 1/100 sampling, in the"
        " network's own sweep area."
    )
    return Picture("sensitivity-found", caption, figure)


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
        for name, of_class in group.groupby("fault_class"):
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
