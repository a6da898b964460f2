"""Table I, measured: what each approach finds and locates, and what it sends."""

from __future__ import annotations

from collections.abc import Iterator
from textwrap import fill

import pandas as pd
from matplotlib.figure import Figure

from pazz.evaluation.plot.results import Results
from pazz.evaluation.plot.style import Picture, Table

_LABELS = {
    "atpg": "in the style of ATPG",
    "veridp": "in the style of VeriDP",
    "monocle": "in the style of Monocle",
    "dumps": "comparing dumps",
    "paper": "the paper's PAZZ",
    "probing": "our probing",
}
_MISREPORTED = ", if switches misreport"
_OURS = _LABELS["probing"]
_METHOD = (
    "Each cell has the faults found / located, of those that are observable; a darker one has more"
    " located. All approaches meet the same faults, of one kind at a time. A switch that misreports"
    " lists the rules that it was given, which changes nothing for an approach that reads no dump."
    " Probes are those of a trial, as the median over kinds: one pass of each other approach, and"
    " for our probing all until each fault was put down to a finding, or the time limit came."
    " Production traffic does not count as sent."
)


def matrix(results: Results) -> Iterator[Picture | Table]:
    counts, totals = _counts(results), _totals(results)
    caption = " ".join([*_comparisons(counts, totals), _METHOD])
    yield Picture("comparison", caption, _figure(counts, totals))
    caption = (
        "A false blame is a finding that names a place with no fault for its header. The"
        " trials without a fault count too."
    )
    yield Table("comparison-totals", caption, totals.reset_index())
    cells = (counts["found"].astype(str) + " / " + counts["located"].astype(str)).unstack(
        sort=False
    )
    readable = cells.assign(faults=counts["faults"].groupby("fault").max()).reset_index()
    caption = "Found / located, of the observable faults."
    yield Table("comparison-by-kind", caption, counts.reset_index(), readable)


def summary(results: Results) -> Iterator[str]:
    for approach, total in _totals(results).to_dict("index").items():
        yield (
            f"{approach}: found {total['found']} and located {total['located']} of"
            f" {total['faults']} faults; {total['false blames']} findings name a healthy"
            " place."
        )
    yield from _shortfalls(results)


def _with_approach(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows in the order of the matrix: what is built in, and then the user's."""
    order = [*_LABELS, *rows["detector"].unique()]
    rows = rows.sort_values("detector", key=lambda column: column.map(order.index), kind="stable")
    names = rows["detector"].map(lambda name: _LABELS.get(name, name))
    return rows.assign(approach=names.where(rows["dumps"] != "misreported", names + _MISREPORTED))


def _counts(results: Results) -> pd.DataFrame:
    """By kind of fault and approach."""
    rows = _with_approach(results.table("compared"))
    rows = rows[rows["outcome"] != "unobservable"]
    groups = rows.assign(fault=rows["name"], found=rows["outcome"] == "detected").groupby(
        ["fault", "approach"], sort=False
    )
    return groups.agg(faults=("found", "size"), found=("found", "sum"), located=("located", "sum"))


def _totals(results: Results) -> pd.DataFrame:
    counts, runs = _counts(results), _with_approach(results.table("comparisons"))
    totals = counts.groupby("approach", sort=False).sum()
    is_whole = counts["found"] == counts["faults"]
    totals["kinds found in full"] = is_whole.groupby("approach").sum()
    totals["false blames"] = runs.groupby("approach")["healthy_blamed"].sum()
    totals["runs cut short"] = (~runs["finished"]).groupby(runs["approach"]).sum()
    # Faults in cables come one to a trial, so the median over trials would be theirs.
    by_kind = runs.groupby(["approach", "name"])[["probes", "production_packets"]].median()
    medians = by_kind.groupby("approach").median().round().astype(int)
    totals["median probes"] = medians["probes"]
    totals["most probes"] = runs.groupby("approach")["probes"].max()
    totals["median production packets"] = medians["production_packets"]
    return totals


def _shortfalls(results: Results) -> Iterator[str]:
    """The kinds of fault that the profile names, and that found no place in their network."""
    keys = (key.split(".") for key in results.table("config")["key"])
    named = {key[-2] for key in keys if key[-4:-2] == ["comparison", "faults"]}
    if absent := sorted(named - set(_counts(results).index.get_level_values("fault"))):
        yield f"No observable fault could be placed of: {', '.join(absent)}."


def _comparisons(counts: pd.DataFrame, totals: pd.DataFrame) -> Iterator[str]:
    """Sentences on where another approach does better than our probing."""
    kinds = counts.index.get_level_values("fault").nunique()
    others = [name for name in totals.index if name not in (_OURS, _OURS + _MISREPORTED)]
    if (dumps := _LABELS["dumps"]) in totals.index:
        honest, lying = totals.loc[dumps], totals.loc[dumps + _MISREPORTED]
        yield (
            "Comparing dumps sends nothing, and finds every fault of"
            f" {honest['kinds found in full']} of the {kinds} kinds; if switches misreport, it"
            f" finds {lying['found']} faults."
        )
    for ours, when in (
        (_OURS, "With truthful dumps"),
        (_OURS + _MISREPORTED, "If switches misreport"),
    ):
        rivals = [name for name in others if _applies(name, ours, others)]
        wins = [text for rival in rivals if (text := _wins(counts, rival, ours))]
        lead = "; ".join(wins) or "no other approach finds or locates more of any kind"
        yield f"{when}, beside our probing: {lead}."
    probes = totals["median probes"]
    if thriftier := [
        name for name in others if probes[name] < probes[_OURS] and _applies(name, _OURS, others)
    ]:
        yield f"These send fewer probes than ours: {'; '.join(thriftier)}."


def _applies(approach: str, ours: str, approaches: list[str]) -> bool:
    """Whether the approach's figures hold for the same kind of switch as `ours`."""
    if ours.endswith(_MISREPORTED):
        return approach + _MISREPORTED not in approaches
    return not approach.endswith(_MISREPORTED)


def _wins(counts: pd.DataFrame, rival: str, ours: str) -> str:
    theirs, own = (counts.xs(name, level="approach") for name in (rival, ours))
    is_better = (theirs["found"] > own["found"]) | (theirs["located"] > own["located"])
    return f"“{rival}” wins on {', '.join(own.index[is_better])}" if is_better.any() else ""


def _figure(counts: pd.DataFrame, totals: pd.DataFrame) -> Figure:
    by_kind = [
        (kind, of_kind.droplevel("fault")) for kind, of_kind in counts.groupby("fault", sort=False)
    ]
    rows = [(kind, of_kind.loc[totals.index]) for kind, of_kind in [*by_kind, ("all", totals)]]
    labels = [f"{kind} ({of_kind['faults'].max()})" for kind, of_kind in rows]
    shares = [of_kind["located"] / of_kind["faults"] for _, of_kind in rows]
    texts = [
        [f"{found} / {located}" for found, located in of_kind[["found", "located"]].to_numpy()]
        for _, of_kind in rows
    ]
    for column in ("false blames", "median probes"):
        labels.append(column)
        shares.append(totals[column] * 0)
        texts.append([f"{number:,}" for number in totals[column]])
    figure = Figure((2.2 + 0.85 * len(totals), 1 + 0.26 * len(labels)), layout="constrained")
    axes = figure.subplots()
    axes.pcolormesh(shares, cmap="Blues", vmin=0, vmax=1.15, edgecolors="white", linewidth=1)
    for y, (of_row, its_shares) in enumerate(zip(texts, shares, strict=True)):
        for x, (text, share) in enumerate(zip(of_row, its_shares, strict=True)):
            colour = "white" if share > 0.65 else "black"
            axes.text(x + 0.5, y + 0.5, text, ha="center", va="center", color=colour, size=8)
    axes.set_xticks(
        [x + 0.5 for x in range(len(totals))], [fill(name, 12) for name in totals.index]
    )
    axes.set_yticks([y + 0.5 for y in range(len(labels))], labels)
    axes.xaxis.tick_top()
    axes.tick_params(length=0)
    axes.invert_yaxis()
    axes.grid(False)
    return figure
