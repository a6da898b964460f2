"""The claims that belong to no question: the networks' sizes, and the collisions of the tags."""

from __future__ import annotations

from collections.abc import Iterator

from pazz.evaluation.plot.claims.caveats import INPUT
from pazz.evaluation.plot.control_plane import PAPER_TABLE_II
from pazz.evaluation.plot.estimates import exactly, share
from pazz.evaluation.plot.results import Results
from pazz.evaluation.plot.verdicts import Claim


def sizes(results: Results) -> Iterator[Claim]:
    table = results.table("sizes")
    for size in table[table["topology"].isin(PAPER_TABLE_II)].itertuples():
        ours = {"rules": size.rules, "paths": size.paths, "path length": size.path_length}
        for (what, count), paper in zip(ours.items(), PAPER_TABLE_II[size.topology], strict=False):
            yield Claim(f"{size.topology}: {what}", "", paper, exactly(count), INPUT)


def tags(results: Results) -> Iterator[Claim]:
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
        ours = share(chosen["hits"].sum(), trials).times(100)
        where = f"{chosen['hops'].max()} switches" if event == "verify-port" else "all trials"
        yield Claim(f"{text}, {where}", "%", formula, ours, note=note)


PARTS = (sizes, tags)
