"""Q1: how PAZZ performs on topologies of varying size."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from pazz.evaluation.plot.claims.caveats import FITTED, OTHER_MACHINE, unless_fitted
from pazz.evaluation.plot.detection import PAPER_SECONDS
from pazz.evaluation.plot.estimates import (
    Estimate,
    half_found_seconds,
    last_found_seconds,
    median_ratio_over_runs,
    positive_mean,
    share_over_runs,
)
from pazz.evaluation.plot.results import Results
from pazz.evaluation.plot.verdicts import ALL, Caveat, Claim, at_least, at_most

FITTED_TOPOLOGY = "grid16"
PAPER_SAMPLINGS = (100, 1000)  # Those of its Figure 9, of which its bounds speak.

_ARITHMETIC = (
    "The paper's own numbers cannot all hold if probes meet a fault at an even rate. A mean time is"
    " then N over that rate, so its 160 s at 1/100 would be 1,600 s at 1/1000, and not 420."
)


def our_faults(results: Results) -> pd.DataFrame:
    return results.table("faults", experiment="detection", strategy="pazz")


def times(results: Results) -> Iterator[Claim]:
    faults, caveat = our_faults(results), unless_fitted(results)
    at_100 = dict(list(faults[faults["sampling"] == 100].groupby("topology")))
    for name, (half, whole) in PAPER_SECONDS.items():
        if (rows := at_100.get(name)) is not None:
            its_caveat = caveat or (FITTED if name == FITTED_TOPOLOGY else None)
            text = f"{name} at 1/100: time to detect"
            yield Claim(
                f"{text} half", "s", half, half_found_seconds(rows), its_caveat, key=f"{name} half"
            )
            yield Claim(
                f"{text} all", "s", whole, last_found_seconds(rows), its_caveat, key=f"{name} all"
            )
    for larger, smaller in (("fat-tree", "grid16"), ("grid16", "grid9"), ("grid9", "grid4")):
        if {larger, smaller} <= at_100.keys():
            ours = median_ratio_over_runs(at_100[larger], at_100[smaller])
            text = f"Time to detect half at 1/100, {larger} over {smaller}"
            yield Claim(text, "times", at_least(1), ours, caveat)


def bounds(results: Results) -> Iterator[Claim]:
    faults, caveat = our_faults(results), unless_fitted(results)
    for sampling, sampled in faults[faults["sampling"].isin(PAPER_SAMPLINGS)].groupby("sampling"):
        for category, bound in (("Type-p", 24), ("Type-a", 420)):
            if groups := list(sampled[sampled["category"] == category].groupby("topology")):
                ours = max(last_found_seconds(rows) for _, rows in groups)
                text = f"Last {category} fault at 1/{sampling}, slowest topology"
                note = _ARITHMETIC if (category, sampling) == ("Type-a", 1000) else ""
                key = f"last {category} at {sampling}"
                yield Claim(text, "s", at_most(bound), ours, caveat, note, key=key)


def every_fault(results: Results) -> Iterator[Claim]:
    for sampling, faults in our_faults(results).groupby("sampling"):
        found = faults["outcome"] == "detected"
        ours = share_over_runs(faults, found).times(100)
        note = f"{found.sum():,} of {len(found):,} within the time limit."
        yield Claim(f"Faults found at 1/{sampling}", "%", ALL, ours, None, note)


def order(results: Results) -> Iterator[Claim]:
    rates = dict(list(our_faults(results).groupby("sampling")))
    if len(rates) > 1:
        ours = median_ratio_over_runs(rates[max(rates)], rates[min(rates)])
        text = f"Median detection time at 1/{max(rates)} over that at 1/{min(rates)}"
        yield Claim(text, "times", at_least(1), ours)
    kinds = dict(list(rates[min(rates)].groupby("category")))
    if {"Type-a", "Type-p"} <= kinds.keys():
        ours = median_ratio_over_runs(kinds["Type-a"], kinds["Type-p"])
        text = f"Median detection time of Type-a over that of Type-p, at 1/{min(rates)}"
        yield Claim(text, "times", at_least(1), ours)


def localization(results: Results) -> Iterator[Claim]:
    """Only a packet that leaves the expected paths gives Algorithm 3 a switch to name."""
    astray = results.table(
        "faults", experiment="detection", strategy="pazz", category="Type-p", symptom="other-path"
    )
    # Each sampling rate meets the same faults again.
    astray = astray.drop_duplicates(["topology", "repetition", "fault"])
    is_right = astray["algorithm3"] == "right"
    note = (
        f"{is_right.sum():,} of {len(astray):,} faults whose packets left the expected paths. It"
        " goes wrong where Verify_Port's Bloom filter seems to hold a port that the packet missed."
    )
    ours = share_over_runs(astray, is_right).times(100)
    text = "Action faults for which Algorithm 3 names the right switch"
    yield Claim(text, "%", ALL, ours, None, note, key="localized")


def tester(results: Results) -> Iterator[Claim]:
    runs = results.table("tester")
    ours = positive_mean(runs["localization_seconds"]).times(1e6)
    yield Claim("Localization by Algorithm 3", "µs", at_most(50), ours)
    ours = positive_mean(runs["new_sample_seconds"]).times(1e3)
    yield Claim("Tester's CPU time for a new header", "ms", 4.271, ours, OTHER_MACHINE)
    ours = Estimate(results.table("tester_memory")["tester_megabytes"].max())
    note = "Our interpreter alone takes more. Ours is what a full cache of verdicts adds."
    yield Claim("Tester's memory", "MB", 1.29, ours, OTHER_MACHINE, note)
    caveat = Caveat("not testable", "It times a person.")
    for where, paper in (("at the entry switch", 1), ("entering mid-path", (120, 180))):
        yield Claim(f"Locating by hand a Type-a fault {where}", "s", paper, None, caveat)


PARTS = (times, bounds, every_fault, order, localization, tester)
