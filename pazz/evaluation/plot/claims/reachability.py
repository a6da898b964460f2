"""Q3: the cost of the reachability graph, beside Header Space Analysis."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from pazz.evaluation.plot.claims.caveats import OTHER_MACHINE
from pazz.evaluation.plot.control_plane import PAPER_MEMORY, PAPER_TABLE_II
from pazz.evaluation.plot.estimates import Bound, exactly, positive_mean, ratio_of_means
from pazz.evaluation.plot.results import Missing, Results
from pazz.evaluation.plot.verdicts import Claim, at_least, at_most

_LEAST_BYTES_A_WILDCARD = 8  # Two bits for each of an address's 32.


def graph(results: Results) -> Iterator[Claim]:
    topologies = dict(list(results.table("statistics").groupby("topology", sort=False)))
    for name, runs in topologies.items():
        if name in PAPER_TABLE_II:
            ours, paper = positive_mean(runs["with_paths_seconds"]), PAPER_TABLE_II[name][3]
            text = f"{name}: reachability graph with all paths"
            yield Claim(text, "s", paper, ours, OTHER_MACHINE, key=f"{name} graph")
    ours = max(positive_mean(runs["all_additions_seconds"]) for runs in topologies.values())
    note = "It renews the headers that arrive, and does not count the paths again."
    yield Claim(
        "Reachability after rule additions, slowest topology", "s", at_most(1), ours, None, note
    )


def our_memory(results: Results) -> Iterator[Claim]:
    runs, paper = _largest_runs(results, "pazz"), at_most(PAPER_MEMORY["pazz"][1])
    text = f"Control plane's memory for all paths, {runs['rules'].max():,} rules"
    ours = positive_mean(runs["megabytes"])
    yield Claim(text, "MB", paper, ours, bound=_bound(runs), key="our memory")


def hsa_memory(results: Results) -> Iterator[Claim]:
    (paths, megabytes), runs = PAPER_MEMORY["hsa"], _largest_runs(results, "stanford-hsa")
    rules = runs["rules"].max()
    counts = results.table("wildcards", rules=rules).set_index("paths")["wildcards"].astype(float)
    found = results.table(
        "engine_progress", engine="stanford-hsa", task="paths", rules=rules, paths=paths
    )
    note = (
        f"To evaluate those paths, the most wildcards held at once is {counts[paths]:,.0f}. That"
        " the paper evaluated others is our inference; it gives no script."
    )
    ours = positive_mean(found["megabytes"])
    text = f"HSA's memory to find {paths} paths"
    yield Claim(text, "MB", at_least(megabytes), ours, None, note, key="search memory")
    ours = exactly(counts.max() * _LEAST_BYTES_A_WILDCARD / 2**20)
    note = f"A count of {counts.max():.3g} wildcards, at {_LEAST_BYTES_A_WILDCARD} bytes each."
    text = "HSA's memory to evaluate all paths"
    yield Claim(
        text, "MB", at_least(megabytes), ours, None, note, "evaluation memory", Bound.AT_LEAST
    )


def hsa_over_ours(results: Results) -> Iterator[Claim]:
    ours, hsa = _largest_runs(results, "pazz"), _largest_runs(results, "stanford-hsa")
    if _bound(ours) is Bound.EXACT:
        for column, what in (("megabytes", "memory"), ("seconds", "CPU time")):
            ratio = ratio_of_means(hsa[column], ours[column])
            text = f"HSA's {what} over ours, to list all paths of {ours['rules'].max():,} rules"
            yield Claim(text, "times", at_least(1), ratio, key=f"{column} ratio", bound=_bound(hsa))


def _largest_runs(results: Results, engine: str) -> pd.DataFrame:
    rules = results.table("engines")["rules"].max()
    runs = results.table("engines", engine=engine, task="paths", rules=rules)
    if runs["paths"].max() == 0:
        raise Missing(engine)
    return runs.set_index("repetition")


def _bound(runs: pd.DataFrame) -> Bound:
    return Bound.EXACT if (runs["outcome"] == "finished").all() else Bound.AT_LEAST


PARTS = (graph, our_memory, hsa_memory, hsa_over_ours)
