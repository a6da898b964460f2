"""Each quantitative claim of the paper, with our measurement of it."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import pandas as pd

from pazz.evaluation.plot import estimates
from pazz.evaluation.plot.control_plane import PAPER_TABLE_II
from pazz.evaluation.plot.estimates import Estimate, mean, median_seconds
from pazz.evaluation.plot.overhead import cost_percent
from pazz.evaluation.plot.results import Missing, Results
from pazz.evaluation.plot.style import Table
from pazz.evaluation.plot.verdicts import Claim

_PAPER_DETECTION = {"grid16": (25, 105), "fat-tree": (40, 160)}  # Half of the faults, and all.
_FAULT_MODEL = (
    "The paper does not say where its faults lie or how wide they are, which decides this;"
    " see sensitivity."
)
_OTHER_CODE = "Another implementation, on another machine."
_LINK_BITS_PER_SECOND = 1e9


def table(results: Results) -> Iterator[Table]:
    claims: list[Claim] = []
    for part in (_table_ii, _detection, _baseline, _tester, _by_hand, _hsa, _overhead, _tags):
        with contextlib.suppress(Missing):
            claims.extend(part(results))
    caption = (
        "The paper's claims. Reproduced: our estimate is within the tolerance of the paper's value."
        " Better: our whole interval lies beyond it, on the good side. Otherwise it differs."
        " Intervals are 95%; for the time to the last detection they are the range of the runs."
    )
    if claims:
        yield Table("claims", caption, pd.DataFrame([claim.row() for claim in claims]))


def _table_ii(results: Results) -> Iterator[Claim]:
    sizes = results.table("sizes")
    for size in sizes[sizes["topology"].isin(PAPER_TABLE_II)].itertuples():
        name, runs = size.topology, results.table("statistics", topology=size.topology)
        rules, paths, length, reachability, fuzzer = PAPER_TABLE_II[name]
        yield Claim(f"{name}: rules", rules, Estimate(size.rules), None, 0.1)
        reason = (
            "A path here is a sequence of in-ports and rules that some header takes, so there are"
            " about prefixes times shortest routes. The paper does not define its count."
        )
        yield Claim(f"{name}: paths", paths, Estimate(size.paths), None, reason=reason)
        yield Claim(f"{name}: path length", length, Estimate(size.path_length), None, 0)
        ours = mean(runs["reachability_seconds"])
        yield Claim(f"{name}: reachability graph (s)", reachability, ours, reason=_OTHER_CODE)
        ours = mean(runs["fuzzer_seconds"]).times(1e3)
        yield Claim(f"{name}: fuzzer (ms)", fuzzer, ours, reason=_OTHER_CODE)
    runs = results.table("statistics")
    for text, paper, column, unit in (
        ("Reachability after rule additions", 1, "all_additions_seconds", "s"),
        ("Fuzzer after a rule addition", 7.5, "fuzzer_after_addition_seconds", "ms"),
    ):
        slowest = max(mean(its[column]) for _, its in runs.groupby("topology"))
        ours = slowest.times(1e3 if unit == "ms" else 1)
        text += f", slowest topology ({unit})"
        yield Claim(text, paper, ours, at_most=True, reason=_OTHER_CODE)


def _detection(results: Results) -> Iterator[Claim]:
    faults = results.table("faults", experiment="detection", strategy="pazz")
    for name, (half, whole) in _PAPER_DETECTION.items():
        if not (its := faults[(faults["topology"] == name) & (faults["sampling"] == 100)]).empty:
            text = f"{name} at 1/100: time to detect"
            yield Claim(f"{text} half (s)", half, median_seconds(its), reason=_FAULT_MODEL)
            ours = estimates.last_found_seconds(its)
            yield Claim(f"{text} all (s)", whole, ours, reason=_FAULT_MODEL)
    # The paper's bounds speak of its panel a, which has 1/100 and 1/1000.
    shown = faults[faults["sampling"].isin((100, 1000))]
    for sampling, sampled in shown.groupby("sampling"):
        for category, bound in (("Type-p", 24), ("Type-a", 420)):
            if groups := list(sampled[sampled["category"] == category].groupby("topology")):
                ours = max(estimates.last_found_seconds(its) for _, its in groups)
                text = f"Last {category} fault at 1/{sampling}, slowest topology (s)"
                yield Claim(text, bound, ours, at_most=True, reason=_FAULT_MODEL)


def _baseline(results: Results) -> Iterator[Claim]:
    results.table("faults", experiment="detection", strategy="exhaustive")
    faults = results.table("faults", experiment="detection", category="Type-a")
    for sampling, its in faults[faults["sampling"].isin((100, 1000))].groupby("sampling"):
        if groups := list(its[its["strategy"] == "pazz"].groupby("topology")):
            text = f"Half of the Type-a faults at 1/{sampling}, slowest topology (s)"
            ours = max(median_seconds(rows) for _, rows in groups)
            yield Claim(text, 50, ours, at_most=True, reason=_FAULT_MODEL)
    for experiment, sources in (("detection", "one pair"), ("pairs", "three pairs")):
        results.table("faults", experiment=experiment, strategy="pazz")
        results.table("faults", experiment=experiment, strategy="exhaustive")
        its = results.table("faults", experiment=experiment, category="Type-a")
        text = f"Speed-up over exhaustive generation, {sources}"
        text += " (unseen faults count at the time limit, so a longer limit would raise it)"
        ours = estimates.speed_up(its, "exhaustive")
        yield Claim(text, (2, 3), ours, "higher", 0, reason=_FAULT_MODEL)


def _tester(results: Results) -> Iterator[Claim]:
    runs = results.table("tester")
    ours = mean(runs["localization_seconds"]).times(1e6)
    yield Claim("Localization by Algorithm 3 (µs)", 50, ours, at_most=True, reason=_OTHER_CODE)
    ours = mean(runs["new_sample_seconds"]).times(1e3)
    yield Claim("Tester's CPU time for a new header (ms)", 4.271, ours, reason=_OTHER_CODE)
    ours = Estimate(results.table("tester_memory")["tester_megabytes"].max())
    reason = "Ours caches a bounded number of verdicts, which is what lets it keep up."
    yield Claim("Tester's memory (MB)", 1.29, ours, reason=reason)


def _by_hand(results: Results) -> Iterator[Claim]:
    results.table("located")
    reason = "It times a person. Probing does this by itself; see locating."
    for where, paper in (("at the entry switch", 1), ("entering mid-path", (120, 180))):
        yield Claim(f"Locating by hand a Type-a fault {where} (s)", paper, None, reason=reason)


def _hsa(results: Results) -> Iterator[Claim]:
    runs = results.table("engines", task="paths")
    largest = runs[runs["rules"] == runs["rules"].max()].set_index("engine")
    ours, hsa = largest.loc["pazz"], largest.loc["hsa"]
    text = f"Control plane's memory for all paths, {ours['rules']:,} rules (MB)"
    if ours["outcome"] == "finished":
        yield Claim(text, 1500, Estimate(ours["megabytes"]), reason=_OTHER_CODE)
    else:
        yield Claim(text, 1500, None, reason=f"The run ended early: {ours['outcome']}.")
    text = "HSA's memory for 10 paths (MB)"
    progress = results.table("engine_progress", engine="hsa", rules=hsa["rules"])
    if (enough := progress[progress["paths"] >= 10]).empty:
        reason = (
            f"Ours had {hsa['paths']:.0f} paths in {hsa['megabytes']:.0f} MB ({hsa['outcome']})."
        )
        yield Claim(text, 206_000, None, reason=reason)
    else:
        reason = "Our HSA, written from its paper, subtracts lazily: it is slow, but small."
        yield Claim(text, 206_000, Estimate(enough["megabytes"].iloc[0]), None, reason=reason)


def _overhead(results: Results) -> Iterator[Claim]:
    size = results.table("probe_size")["bytes"].iloc[0]
    ours = Estimate(size * 8 * results.setting("traffic.fuzz.rate") / _LINK_BITS_PER_SECOND * 100)
    reason = f"Computed from the rate and the {size} bytes of a probe."
    yield Claim("Fuzz traffic's share of a 1 Gbps link (%)", 0.04, ours, reason=reason)
    reason = (
        "The userspace datapath on packet sockets, saturated; the paper's links were the limit."
    )
    for role, pairs in results.table("overhead").groupby("role", sort=False):
        text = f"Throughput lost to tagging, {role} switch (%)"
        yield Claim(text, 1.1, cost_percent(pairs), at_most=True, reason=reason)


def _tags(results: Results) -> Iterator[Claim]:
    for event, text, reason in (
        (
            "verify-port",
            "False positives of Verify_Port",
            "The formula assumes the best number of hashes; the tag has three, made from two.",
        ),
        ("verify-rule", "Two paths share Verify_Rule", "The formula is the birthday bound."),
    ):
        rows = results.table("collisions", event=event)
        its = rows[rows["hops"] == rows["hops"].max()] if event == "verify-port" else rows
        trials = its["trials"].sum()
        formula = (its["formula"] * its["trials"]).sum() / trials * 100
        ours = estimates.share(its["hits"].sum(), trials).times(100)
        where = f"{its['hops'].max()} switches" if event == "verify-port" else "all trials"
        yield Claim(f"{text}, {where} (%)", formula, ours, reason=reason)
