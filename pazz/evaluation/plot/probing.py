"""The probing strategy: how well it locates, and why it finds Type-a faults sooner."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd
from matplotlib.axes import Axes

from pazz.evaluation.plan.jobs import Row
from pazz.evaluation.plot.curves import detection_cdf
from pazz.evaluation.plot.estimates import median_ratio, median_seconds
from pazz.evaluation.plot.results import Missing, Results
from pazz.evaluation.plot.style import (
    COLOURS,
    Picture,
    Table,
    legend_below,
    line,
    log_scale,
    panels,
    share_bars,
    style_indexes,
)

_FIELD_SCORES = {
    "right_field": "right field (%)",
    "right_field_by_dump": "right field, with dumps (%)",
}
_VARIANTS = {
    ("paper", "sampled"): "the paper's strategy",
    ("guided", "sampled"): "guided order alone",
    ("paper", "full"): "full reporting alone",
    ("guided", "full"): "both: the probing strategy",
    ("staged", "full"): "both, with the order in strict stages",
}


def locating(results: Results) -> Iterator[Picture | Table]:
    faults, searches = _trials(results, apart=False)
    kinds = [{"fault": name} | _scores(of_kind) for name, of_kind in faults.groupby("name")]
    caption = (
        "Faults of every kind, many at once. Shares are of the observable faults. The switch or"
        " link is named with flow dumps withheld, the rule with them. Algorithm 3 is given one"
        " report of the same fault. The time to locate starts at the first suspicion, and the time"
        " to detect at the start of the traffic."
    )
    yield Table("locating", caption, pd.DataFrame([*kinds, {"fault": "all"} | _scores(faults)]))
    caption = "The same by topology, with the findings that no injected fault explains."
    yield Table("locating-by-topology", caption, _by_topology(faults, searches))

    figure, (right, seconds) = panels(["the right switch or link", "time to locate"], 4.4)
    _pinned_bars(right, pd.DataFrame(kinds))
    indexes = style_indexes(faults["topology"])
    for name, of_topology in faults.dropna(subset="locating_seconds").groupby(
        "topology", sort=False
    ):
        seconds.ecdf(of_topology["locating_seconds"], label=name, **line(indexes[name]))
    log_scale(seconds, "x")
    seconds.set(xlabel="wall-clock seconds\nfrom suspicion to finding", ylabel="share of detected")
    legend_below(seconds)
    yield Picture("locating-time", "Locating by probes, with flow dumps withheld.", figure)


def other_networks(results: Results) -> Iterator[Picture | Table]:
    faults, searches = _trials(results, apart=True)
    caption = (
        "Networks with faults of their own: the Stanford backbone, routers that rewrite headers,"
        " and faults that leave every production sample consistent. Flow dumps aim the probes only"
        " where the settings below say `dumps`."
    )
    yield Table("other-networks", caption, _by_topology(faults, searches))
    kinds = pd.DataFrame(
        {"topology": topology, "fault": name} | _scores(of_kind)
        for topology, of_topology in faults.groupby("topology", sort=False)
        for name, of_kind in of_topology.groupby("name")
    )
    yield Table("other-networks-by-fault", "The same by kind of fault.", kinds)
    by_topology = kinds.groupby("topology", sort=False)
    figure, all_axes = panels([name for name, _ in by_topology], 3.6, sharex=True)
    for axes, (_, its_kinds) in zip(all_axes, by_topology, strict=True):
        _pinned_bars(axes, its_kinds)
    yield Picture("other-networks-pinned", "How often the right switch or link is named.", figure)


def by_strategy(results: Results) -> Iterator[Picture | Table]:
    faults = results.table("located")
    if faults["strategy"].nunique() < 2:
        return
    limit = results.table("searches")["wall_seconds"].max()
    figure, (axes,) = panels([""], 4.4)
    rows = []
    for index, (name, of_strategy) in enumerate(faults.groupby("strategy", sort=False)):
        seconds = of_strategy["detection_seconds"].astype(float).fillna(limit).clip(lower=1e-3)
        detection_cdf(axes, of_strategy.assign(seconds=seconds), name, index)
        rows.append({"strategy": name} | _scores(of_strategy[_columns(of_strategy)]))
    axes.set(xlabel="wall-clock seconds\nfrom the fault's start")
    caption = (
        "The same faults, with each strategy choosing the probes in turn. Only `probing` has the"
        " special checks, and dumps to aim by."
    )
    yield Picture("locating-strategies", caption, figure)
    yield Table("locating-by-strategy", caption, pd.DataFrame(rows))


def _pinned_bars(axes: Axes, kinds: pd.DataFrame) -> None:
    shares = kinds.set_index("fault")[["pinned (%)", "Algorithm 3 right (%)"]]
    shares.columns = ["probing", "Algorithm 3"]
    share_bars(axes, shares, "% of observable faults", COLOURS)


def _trials(results: Results, apart: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The trials of the topologies with `locating` settings of their own, or of the others."""
    keys = (key.split(".") for key in results.table("config")["key"])
    own = {key[1] for key in keys if key[0] == "topologies" and key[2:3] == ["locating"]}
    faults, searches = (
        (rows := results.table(name))[rows["topology"].isin(own) == apart]
        for name in ("located", "searches")
    )
    faults, searches = (rows[rows["strategy"] == "probing"] for rows in (faults, searches))
    if faults.empty:
        raise Missing("located")
    return faults[_columns(faults)], searches


def _columns(faults: pd.DataFrame) -> list[str]:
    """The columns of the table.

    A field is scored only where some fault has one.
    """
    return [
        fault for fault in faults if fault not in _FIELD_SCORES or faults["field"].notna().any()
    ]


def _by_topology(faults: pd.DataFrame, searches: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {"topology": name, "trials": len(of_topology)}
        | _scores(faults[faults["topology"] == name])
        | {f"false, {how}": of_topology[f"false_{how}"].sum() for how in ("confirmed", "suspected")}
        for name, of_topology in searches.groupby("topology", sort=False)
    )


def _scores(faults: pd.DataFrame) -> Row:
    observable = faults[faults["outcome"] != "unobservable"]
    in_rules = observable[~observable["on_cable"]]
    scores = {
        "injected": len(faults),
        "observable": len(observable),
        "detected": (faults["outcome"] == "detected").sum(),
        "pinned (%)": observable["pinned"].eq(True).mean() * 100,
        "right rule (%)": in_rules["right_rule"].eq(True).mean() * 100,
        "median time to locate (s)": observable["locating_seconds"].median(),
        "median time to detect and locate (s)": (
            observable["detection_seconds"] + observable["locating_seconds"]
        ).median(),
        "Algorithm 3 right (%)": observable["algorithm3"].eq("right").mean() * 100,
        "Algorithm 3 wrong (%)": observable["algorithm3"].eq("wrong").mean() * 100,
    }
    for column, title in _FIELD_SCORES.items():
        if column in faults:
            scores[title] = observable.dropna(subset="field")[column].eq(True).mean() * 100
    return scores


def ablation(results: Results) -> Iterator[Picture | Table]:
    faults, rows = results.table("ablation"), []
    variants = faults.groupby(["order", "reporting"])
    paper = variants.get_group(("paper", "sampled"))
    figure, (axes,) = panels([""], 4.4)
    others = {key: f"{key[0]}, {key[1]}" for key in variants.groups if key not in _VARIANTS}
    for index, (key, label) in enumerate((_VARIANTS | others).items()):
        of_variant = variants.get_group(key)
        detection_cdf(axes, of_variant, label, index)
        ratio = median_ratio(paper, of_variant)
        row = {
            "variant": label,
            "faults": len(of_variant),
            "found": (of_variant["outcome"] == "detected").sum(),
        }
        row |= median_seconds(of_variant).columns("median (s)") | ratio.columns("speed-up")
        for name, of_name in of_variant.groupby("name"):
            row[f"median, {name} faults (s)"] = median_seconds(of_name).value
        rows.append(row)
    caption = (
        "The same Type-a faults, all topologies together, at the paper's probe rate. Probes are"
        " sampled at 1/100 unless reported in full."
    )
    yield Picture("ablation", caption, figure)
    yield Table(
        "ablation-medians", f"{caption} Intervals are 95%.", pd.DataFrame(rows, dtype=object)
    )
