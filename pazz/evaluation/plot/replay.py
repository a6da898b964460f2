"""Whether the replay can be trusted: its rates, its losses and its scaled clock."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

from pazz.evaluation.plot.curves import CENSORING, CLOSED_FORM, detection_cdf
from pazz.evaluation.plot.estimates import Estimate, mean, median_seconds, share
from pazz.evaluation.plot.results import Missing, Results
from pazz.evaluation.plot.style import (
    Picture,
    Table,
    legend_below,
    line,
    panels,
)


def data_path(results: Results) -> Iterator[Table]:
    rounds, rows = results.table("rounds").groupby("topology", sort=False), []
    for topology, of_topology in rounds:
        job = results.table("jobs", topology=topology).dropna(subset="loss_free_pps").iloc[0]
        rows.append(
            {
                "topology": topology,
                "data path": job["data_path"],
                "loss-free rate (pps)": job["loss_free_pps"],
                "tcpreplay alone (pps)": job["tcpreplay_alone_pps"],
                "replays": len(of_topology),
                "redone slower": (of_topology["attempts"] > 1).sum(),
                "worst loss (%)": of_topology["loss"].max() * 100,
                "samples": of_topology["samples"].sum(),
                "false findings": of_topology["false_findings"].sum(),
            }
        )
    yield Table("data-path", "The calibrated rates, and all replays.", pd.DataFrame(rows))


def sampling_rates(results: Results) -> Iterator[Table]:
    """All that a time depends on is how often a probe is sampled, so that bounds any bias."""
    rounds = results.table("rounds", sampling=100)
    if "probes_through_faults" not in rounds:
        raise Missing("probes_through_faults")
    is_literal = rounds.get("replay", rounds["experiment"]).eq("literal")
    kinds = pd.Series("scaled", rounds.index).mask(is_literal, "literal")
    kinds = kinds.mask(rounds["experiment"] == "as_published", "literal, under Ryu, on cables")
    columns = ["probes_through_faults", "sampled_through_faults"]
    rows = []
    for kind, probes, samples in rounds.groupby(kinds)[columns].sum().itertuples():
        if 0 < samples <= probes:
            value, low, high = share(samples, probes)
            rows.append(
                {"replay": kind, "probes through faults": probes, "samples of them": samples}
                | Estimate(1 / value, 1 / high, 1 / low).columns("probes a sample")
            )
    caption = (
        "Every sample at 1/100 counts here, and not only a fault's first. Detection times are in"
        " proportion to the last figure, which should be 100. Intervals are 95%."
    )
    if rows:
        yield Table("sampling-rates", caption, pd.DataFrame(rows))


def as_published(results: Results) -> Iterator[Picture]:
    faults = results.table("faults", experiment="as_published")
    figure, (axes,) = panels([""], 4)
    for index, (category, of_category) in enumerate(faults.groupby("category")):
        detection_cdf(axes, of_category, category, index)
    caption = (
        "Ryu installs the rules, every link is a cable that carries the shim, and probes go out at"
        " the paper's rate. Production traffic is slower than the paper's, and timed by number."
    )
    yield Picture("as-published", caption + CLOSED_FORM + CENSORING, figure)


def scaled_clock(results: Results) -> Iterator[Picture | Table]:
    faults = results.table("faults", experiment="scaling")
    sampling = faults["sampling"].iloc[0]
    predicted, rows = stats.geom(1 / sampling), []
    figure, (times, chances) = panels(["detection time", "against the prediction"], 3.9)
    replays = faults.groupby(["strategy", "replay"], sort=False)
    for index, ((strategy, rate), of_replay) in enumerate(replays):
        replay = rate if strategy == "pazz" else f"{strategy}, {rate}"
        hits = of_replay["hits"].dropna()
        detection_cdf(times, of_replay, f"{replay} rate", index)
        if not hits.empty:
            chances.ecdf(hits, label=f"{replay} rate", **line(index))
        rows.append(
            {"replay": replay, "faults": len(of_replay), "found": len(hits)}
            | median_seconds(of_replay).columns("median (s)")
            | {"median on the wall clock (s)": of_replay["wall_seconds"].median()}
            | mean(hits).columns("mean probes through the fault")
            | {"predicted": sampling, "p, geometric": stats.kstest(hits, predicted.cdf).pvalue}
        )
    counts = np.arange(6 * sampling)
    chances.plot(counts, predicted.cdf(counts), label=f"geometric, 1/{sampling}", **line(3))
    chances.set(xlabel="probes through the fault until one is sampled", ylabel="share of faults")
    legend_below(chances)
    caption = "The same faults with fuzz traffic at the paper's literal rate and at the scaled one."
    yield Picture("scaling", caption + CLOSED_FORM, figure)
    caption += " Intervals are 95%; p is from a Kolmogorov-Smirnov test."
    yield Table("scaling-check", caption, pd.DataFrame(rows, dtype=object))
