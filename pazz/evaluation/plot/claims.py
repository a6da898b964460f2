"""Each claim of the paper, with our measurement of it."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import pandas as pd

from pazz.evaluation.plot import estimates
from pazz.evaluation.plot.control_plane import PAPER_MEMORY, PAPER_TABLE_II
from pazz.evaluation.plot.detection import PAPER_HALF_OF_TYPE_A, PAPER_SECONDS
from pazz.evaluation.plot.estimates import Bound, Estimate, mean, median_ratio, median_seconds
from pazz.evaluation.plot.overhead import PAPER_COST_PERCENT, cost_percent
from pazz.evaluation.plot.results import Missing, Results
from pazz.evaluation.plot.style import Table
from pazz.evaluation.plot.verdicts import Caveat, Claim, Headline, at_least, at_most

_OUR_FAULTS = Caveat(
    "not comparable",
    "It follows from where the faults lie and how wide they are, which the paper does not say.",
)
_OTHER_CODE = Caveat("not comparable", "Another implementation, on another machine.")
_OTHER_HSA = Caveat(
    "not comparable",
    "Another HSA than Stanford's library, which the paper measured. Ours searches depth first and"
    " never multiplies its differences out, so it stays small.",
)
_INPUT = Caveat("set by us", "The networks are generated to have this value.")
_OUR_PATHS = Caveat(
    "not comparable",
    "The paper does not define its count. Ours is of the sequences of in-ports and rules that some"
    " header takes: about prefixes times shortest routes.",
)
_LINK_BITS_PER_SECOND = 1e9


def all_claims(results: Results) -> list[Claim]:
    claims: list[Claim] = []
    for part in (
        _every_fault, _sampling, _fault_order, _table_ii, _detection, _baseline, _tester,
        _by_hand, _bdds, _memory, _overhead, _tags,
    ):  # fmt: skip
        with contextlib.suppress(Missing):
            claims.extend(part(results))
    return claims


def table(results: Results) -> Iterator[Table]:
    caption = (
        "Intervals are 95%; for the time to the last detection they are the range of the runs. To"
        " reproduce a single value, an interval must hold it and stay within 25% of it."
    )
    if claims := all_claims(results):
        readable = pd.DataFrame([claim.readable_row() for claim in claims])
        yield Table("claims", caption, pd.DataFrame([claim.row() for claim in claims]), readable)


def _our_faults(results: Results) -> pd.DataFrame:
    return results.table("faults", experiment="detection", strategy="pazz")


def _every_fault(results: Results) -> Iterator[Claim]:
    faults = _our_faults(results)
    found = faults["outcome"] == "detected"
    ever = found.groupby([faults[key] for key in ("topology", "repetition", "fault")]).any()
    share = ever.mean() * 100
    note = (
        f"{ever.sum()} of {len(ever)} faults were found at one sampling rate or more. Counting"
        f" each rate apart, {found.sum()} of {len(found)} were found within the time limit."
    )
    headline = Headline("PAZZ finds every injected fault.", "detection")
    ours = Estimate(share, share, share)
    yield Claim("Faults found", "%", at_least(100), ours, None, note, headline)


def _sampling(results: Results) -> Iterator[Claim]:
    rates = dict(list(_our_faults(results).groupby("sampling")))
    if len(rates) > 1:
        ours = median_ratio(rates[max(rates)], rates[min(rates)])
        text = f"Median detection time at 1/{max(rates)} over that at 1/{min(rates)}"
        headline = Headline("Detection takes longer as the sampling interval grows.", "detection")
        yield Claim(text, "times", at_least(1), ours, headline=headline)


def _fault_order(results: Results) -> Iterator[Claim]:
    faults = _our_faults(results)
    sampling = faults["sampling"].min()
    kinds = dict(list(faults[faults["sampling"] == sampling].groupby("category")))
    if {"Type-a", "Type-p"} <= kinds.keys():
        ours = median_ratio(kinds["Type-a"], kinds["Type-p"], paired=False)
        text = f"Median detection time of Type-a over that of Type-p, at 1/{sampling}"
        sentence = "Type-p faults are found before Type-a faults."
        yield Claim(
            text, "times", at_least(1), ours, headline=Headline(sentence, "detection-by-fault")
        )


def _table_ii(results: Results) -> Iterator[Claim]:
    sizes = results.table("sizes")
    for size in sizes[sizes["topology"].isin(PAPER_TABLE_II)].itertuples():
        name, runs = size.topology, results.table("statistics", topology=size.topology)
        rules, paths, length, reachability, fuzzer = PAPER_TABLE_II[name]
        yield Claim(f"{name}: rules", "", rules, Estimate(size.rules), _INPUT)
        yield Claim(f"{name}: paths", "", paths, Estimate(size.paths), _OUR_PATHS)
        yield Claim(f"{name}: path length", "", length, Estimate(size.path_length), _INPUT)
        ours = mean(runs["reachability_seconds"])
        note = (
            f"Ours leaves out the paths; counting them took {size.path_count_seconds:.2f} s more."
        )
        yield Claim(f"{name}: reachability graph", "s", reachability, ours, _OTHER_CODE, note)
        ours = mean(runs["fuzzer_seconds"]).times(1e3)
        yield Claim(f"{name}: fuzzer", "ms", fuzzer, ours, _OTHER_CODE)
    runs = results.table("statistics")
    for text, paper, column, unit in (
        ("Reachability after rule additions", 1, "all_additions_seconds", "s"),
        ("Fuzzer after a rule addition", 7.5, "fuzzer_after_addition_seconds", "ms"),
    ):
        slowest = max(mean(of_topology[column]) for _, of_topology in runs.groupby("topology"))
        ours = slowest.times(1e3 if unit == "ms" else 1)
        yield Claim(f"{text}, slowest topology", unit, at_most(paper), ours, _OTHER_CODE)


def _detection(results: Results) -> Iterator[Claim]:
    faults = _our_faults(results)
    for name, (half, whole) in PAPER_SECONDS.items():
        if not (
            of_topology := faults[(faults["topology"] == name) & (faults["sampling"] == 100)]
        ).empty:
            text = f"{name} at 1/100: time to detect"
            yield Claim(f"{text} half", "s", half, median_seconds(of_topology), _OUR_FAULTS)
            yield Claim(
                f"{text} all", "s", whole, estimates.last_found_seconds(of_topology), _OUR_FAULTS
            )
    # The paper's bounds speak of its Figure 9a, which has 1/100 and 1/1000.
    shown = faults[faults["sampling"].isin((100, 1000))]
    for sampling, sampled in shown.groupby("sampling"):
        for category, bound in (("Type-p", 24), ("Type-a", 420)):
            if groups := list(sampled[sampled["category"] == category].groupby("topology")):
                ours = max(estimates.last_found_seconds(rows) for _, rows in groups)
                text = f"Last {category} fault at 1/{sampling}, slowest topology"
                yield Claim(text, "s", at_most(bound), ours, _OUR_FAULTS)


def _baseline(results: Results) -> Iterator[Claim]:
    results.table("faults", experiment="detection", strategy="exhaustive")
    faults = results.table("faults", experiment="detection", category="Type-a")
    for sampling, chosen in faults[faults["sampling"].isin((100, 1000))].groupby("sampling"):
        if groups := list(chosen[chosen["strategy"] == "pazz"].groupby("topology")):
            text = f"Half of the Type-a faults at 1/{sampling}, slowest topology"
            ours = max(median_seconds(rows) for _, rows in groups)
            yield Claim(text, "s", at_most(PAPER_HALF_OF_TYPE_A), ours, _OUR_FAULTS)
    sentence = "The fuzzer finds hidden rules 2 to 3 times sooner than random probes."
    for experiment, sources, headline in (
        ("detection", "one pair", Headline(sentence, "sensitivity")),
        ("pairs", "three pairs", None),
    ):
        results.table("faults", experiment=experiment, strategy="pazz")
        results.table("faults", experiment=experiment, strategy="exhaustive")
        chosen = results.table("faults", experiment=experiment, category="Type-a")
        yield from _speed_ups(chosen, sources, headline)


def _speed_ups(faults: pd.DataFrame, sources: str, headline: Headline | None) -> Iterator[Claim]:
    """One claim for each class of fault. Pooled, they would measure the mix and the time limit."""
    for name, of_class in faults.groupby("name"):
        note = (
            f"PAZZ found {estimates.found_text(of_class, 'pazz')}, and exhaustive generation"
            f" {estimates.found_text(of_class, 'exhaustive')}."
        )
        bound = estimates.speed_up_bound(of_class, "exhaustive")
        if bound is not Bound.EXACT:
            note += " An unseen fault counts at the time limit, so the ratio moves with that limit."
        text = f"Speed-up over exhaustive generation, {name} faults, {sources}"
        ours = estimates.speed_up(of_class, "exhaustive")
        yield Claim(text, "", (2, 3), ours, _OUR_FAULTS, note, headline, bound)


def _tester(results: Results) -> Iterator[Claim]:
    runs = results.table("tester")
    ours = mean(runs["localization_seconds"]).times(1e6)
    yield Claim("Localization by Algorithm 3", "µs", at_most(50), ours, _OTHER_CODE)
    ours = mean(runs["new_sample_seconds"]).times(1e3)
    yield Claim("Tester's CPU time for a new header", "ms", 4.271, ours, _OTHER_CODE)
    ours = Estimate(results.table("tester_memory")["tester_megabytes"].max())
    note = "Ours caches a bounded number of verdicts, which is what lets it keep up."
    yield Claim("Tester's memory", "MB", 1.29, ours, _OTHER_CODE, note)


def _by_hand(results: Results) -> Iterator[Claim]:
    results.table("located")
    caveat = Caveat("not testable", "It times a person. Here probing does this by itself.")
    for where, paper in (("at the entry switch", 1), ("entering mid-path", (120, 180))):
        yield Claim(f"Locating by hand a Type-a fault {where}", "s", paper, None, caveat)


def _largest_runs(results: Results, task: str) -> tuple[pd.Series, pd.Series]:
    runs = results.table("engines", task=task)
    largest = runs[runs["rules"] == runs["rules"].max()].set_index("engine")
    return largest.loc["pazz"], largest.loc["hsa"]


def _bdds(results: Results) -> Iterator[Claim]:
    """The claim that BDDs beat Header Space Analysis.

    The paper's claim is about memory. Each engine ran once, so there is no interval.
    """
    ours, hsa = _largest_runs(results, "paths")
    if ours["outcome"] != "finished":
        return
    bound = Bound.EXACT if hsa["outcome"] == "finished" else Bound.AT_LEAST
    task = f"to list all paths of {ours['rules']:,} rules"
    ratio = Estimate(hsa["megabytes"] / ours["megabytes"])
    note = f"One run: {hsa['megabytes']:.0f} MB for HSA, {ours['megabytes']:.0f} MB for the BDDs."
    headline = Headline("BDDs need less memory than Header Space Analysis.", "engines-paths")
    text = f"HSA's memory over ours, {task}"
    yield Claim(text, "times", at_least(1), ratio, _OTHER_HSA, note, headline, bound)
    ratio = Estimate(hsa["seconds"] / ours["seconds"])
    text = f"HSA's CPU time over ours, {task}"
    yield Claim(text, "times", at_least(1), ratio, _OTHER_HSA, "One run.", bound=bound)


def _memory(results: Results) -> Iterator[Claim]:
    (ours, hsa), paper = _largest_runs(results, "paths"), PAPER_MEMORY["pazz"][1]
    text = f"Control plane's memory for all paths, {ours['rules']:,} rules"
    if ours["outcome"] == "finished":
        yield Claim(text, "MB", paper, Estimate(ours["megabytes"]), _OTHER_CODE)
    else:
        yield Claim(text, "MB", paper, None, note=f"The run ended early: {ours['outcome']}.")
    paths, paper = PAPER_MEMORY["hsa"]
    text = f"HSA's memory for {paths} paths"
    progress = results.table("engine_progress", engine="hsa", rules=hsa["rules"])
    if (enough := progress[progress["paths"] >= paths]).empty:
        note = f"Ours had {hsa['paths']:.0f} paths in {hsa['megabytes']:.0f} MB ({hsa['outcome']})."
        yield Claim(text, "MB", paper, None, note=note)
    else:
        yield Claim(text, "MB", paper, Estimate(enough["megabytes"].iloc[0]), _OTHER_HSA)


def _overhead(results: Results) -> Iterator[Claim]:
    size = results.table("probe_size")["bytes"].iloc[0]
    ours = Estimate(size * 8 * results.setting("traffic.fuzz.rate") / _LINK_BITS_PER_SECOND * 100)
    caveat = Caveat("set by us", f"It is the chosen rate times the {size} bytes of a probe.")
    yield Claim("Fuzz traffic's share of a 1 Gbps link", "%", 0.04, ours, caveat)
    note = "Ours is a saturated switch on packet sockets; the paper's links were the limit."
    sentence = f"Tagging costs the entry switch at most {PAPER_COST_PERCENT}% of its throughput."
    for role, pairs in results.table("overhead").groupby("role", sort=False):
        text, ours = f"Throughput lost to tagging, {role} switch", cost_percent(pairs)
        headline = Headline(sentence, "overhead") if role == "entry" else None
        yield Claim(text, "%", at_most(PAPER_COST_PERCENT), ours, None, note, headline)


def _tags(results: Results) -> Iterator[Claim]:
    for event, text, note in (
        (
            "verify-port",
            "False positives of Verify_Port",
            "The formula assumes the best number of hashes; the tag has three, made from two.",
        ),
        ("verify-rule", "Two paths share Verify_Rule", "The formula is the birthday bound."),
    ):
        rows = results.table("collisions", event=event)
        chosen = rows[rows["hops"] == rows["hops"].max()] if event == "verify-port" else rows
        trials = chosen["trials"].sum()
        formula = (chosen["formula"] * chosen["trials"]).sum() / trials * 100
        ours = estimates.share(chosen["hits"].sum(), trials).times(100)
        where = f"{chosen['hops'].max()} switches" if event == "verify-port" else "all trials"
        yield Claim(f"{text}, {where}", "%", formula, ours, note=note)
