"""Q2: how PAZZ compares with exhaustive random generation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from pazz.evaluation.plot import estimates
from pazz.evaluation.plot.claims.caveats import unless_fitted
from pazz.evaluation.plot.claims.performance import PAPER_SAMPLINGS, our_faults
from pazz.evaluation.plot.detection import PAPER_HALF_OF_TYPE_A
from pazz.evaluation.plot.numbers import cell_text
from pazz.evaluation.plot.results import Results
from pazz.evaluation.plot.style import UNLOOPED
from pazz.evaluation.plot.verdicts import Caveat, Claim, at_most

_PAPER_SPEED_UP = (2, 3)
_ARITHMETIC = (
    "In the paper's fat-tree at 1/100, half of all faults take 40 s or more, and none of those is"
    " of Type-p: that is 77% of Type-a. At an even rate they take 400 s or more at 1/1000."
)


def speed_ups(results: Results) -> Iterator[Claim]:
    faults, caveat = results.table("faults", category="Type-a"), unless_fitted(results)
    for experiment, pairs in (("detection", "one pair"), ("pairs", "three pairs")):
        for sampling in PAPER_SAMPLINGS:
            chosen = faults[(faults["experiment"] == experiment) & (faults["sampling"] == sampling)]
            strategies = set(chosen["strategy"])
            if not {"pazz", "exhaustive"} <= strategies:
                continue
            where, key = f"{pairs} at 1/{sampling}", f"{experiment} at {sampling}"
            if not caveat:  # Another mix may have faults that the baseline can never find.
                yield replace(_speed_up(chosen, "exhaustive", where, None), key=key)
            if UNLOOPED in strategies and not caveat:
                claim = _speed_up(chosen, UNLOOPED, f"{where}, without a loop", None)
                yield replace(claim, key=f"unlooped at {sampling}")
            if sampling == min(PAPER_SAMPLINGS):
                for name, of_class in chosen.groupby("fault_class"):
                    claim = _speed_up(of_class, "exhaustive", f"{where}, {name} faults", caveat)
                    yield replace(claim, key=f"{experiment} {name}")


def _speed_up(faults: pd.DataFrame, baseline: str, where: str, caveat: Caveat | None) -> Claim:
    halved = estimates.speed_up(estimates.with_half_the_limit(faults), baseline)
    note = (
        f"PAZZ found {estimates.found_text(faults, 'pazz')}, and exhaustive generation"
        f" {estimates.found_text(faults, baseline)}. With half the time limit the ratio is"
        f" {cell_text(halved.value)}."
    )
    ours, bound = estimates.speed_up(faults, baseline), estimates.speed_up_bound(faults, baseline)
    text = f"Speed-up over exhaustive generation, {where}"
    return Claim(text, "", _PAPER_SPEED_UP, ours, caveat, note, bound=bound)


def half_of_type_a(results: Results) -> Iterator[Claim]:
    faults, caveat = our_faults(results), unless_fitted(results)
    chosen = faults[(faults["category"] == "Type-a") & faults["sampling"].isin(PAPER_SAMPLINGS)]
    for sampling, sampled in chosen.groupby("sampling"):
        ours = max(estimates.half_found_seconds(rows) for _, rows in sampled.groupby("topology"))
        text = f"Half of the Type-a faults at 1/{sampling}, slowest topology"
        note = _ARITHMETIC if sampling == 1000 else ""
        yield Claim(text, "s", at_most(PAPER_HALF_OF_TYPE_A), ours, caveat, note)


PARTS = (speed_ups, half_of_type_a)
