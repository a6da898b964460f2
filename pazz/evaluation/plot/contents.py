"""The report's sections, and what each figure and table is called and answers to in the paper."""

from __future__ import annotations

from typing import NamedTuple

from pazz.evaluation.plot import (
    comparison,
    control_plane,
    detection,
    drawings,
    hsa_memory,
    overhead,
    probing,
    questions,
    related_work,
    replay,
    sensitivity,
    sweeps,
    tester,
)
from pazz.evaluation.plot.style import Maker

BEYOND: dict[str, tuple[Maker, ...]] = {
    "Table I, measured": (comparison.matrix,),
    "The probing strategy": (probing.locating, probing.by_strategy, probing.ablation),
    "The backbone, rewriting and quiet faults": (probing.other_networks,),
}
SECTIONS: dict[str, tuple[Maker, ...]] = {
    "Sweeps": (sweeps.curves,),
    "Every claim": (questions.tables,),
    "Q1: detection times and the tester": (
        detection.all_topologies,
        detection.summary_table,
        tester.costs,
    ),
    "Q2: the map of the speed-up, and each topology": (
        sensitivity.by_place_and_width,
        detection.against_baseline,
        detection.quartiles,
        sensitivity.by_topology,
    ),
    "Q3: reachability engines": (hsa_memory.memory, control_plane.engines),
    "Q4: the fuzzer, and rule additions": (control_plane.table_ii, control_plane.rule_additions),
    "Q5: throughput": (overhead.throughput,),
    "The topologies, the tags and related work": (
        drawings.topologies,
        tester.collisions,
        related_work.classification,
    ),
    "Checks on the method": (
        replay.data_path,
        replay.sampling_rates,
        replay.scaled_clock,
        replay.as_published,
    ),
    **BEYOND,
}

# A name that ends in a dash is followed by a topology's, or by a swept key and an experiment.
_TITLES = {
    "ablation": "What each part of the probing strategy gains",
    "ablation-medians": "Median times of each variant",
    "as-published": "One trial under Ryu, on cables, with probes at their literal rate",
    "baseline-": "Probe strategies against Type-a faults in {}",
    "claims": "The paper's claims, with our verdicts",
    "collision-counts": "Counts of tag collisions",
    "collisions": "How often tags collide",
    "comparison": "Measured: the faults that each approach finds and locates",
    "comparison-by-kind": "The faults found and located, by kind",
    "comparison-totals": "Each approach in all, with the packets that it sent",
    "data-path": "Rates and losses of the replays",
    "detection": "Time to detect Type-p and Type-a faults",
    "detection-by-fault": "Time to detect each kind of fault",
    "detection-summary": "Detection times in numbers",
    "engines": "All runs of the reachability engines",
    "engines-by-paths-found": "Cost against paths found",
    "engines-paths": "Listing paths, against rules",
    "engines-reachability": "Computing reachability, against rules",
    "hsa-memory": "The memory of Header Space Analysis and of the BDDs",
    "hsa-wildcards": "The wildcards that evaluating its differences takes",
    "locating": "Faults located, by kind",
    "locating-by-strategy": "Faults located, by probe strategy",
    "locating-strategies": "Time to detect, by probe strategy",
    "locating-by-topology": "Faults located, by topology",
    "locating-time": "Accuracy and time of locating",
    "other-networks": "Faults located in other networks",
    "other-networks-by-fault": "Faults located in other networks, by kind",
    "other-networks-pinned": "Accuracy of locating in other networks",
    "overhead": "Throughput lost to tagging",
    "overhead-pairs": "The cost of tagging in numbers",
    "pairs-": "Three source-destination pairs at once in {}",
    "points-": "The points of the sweep of {}",
    "quartiles-": "Median detection time with quartiles in {}",
    "related-work": "Related work in the data plane",
    "rule-additions": "The cost of adding rules",
    "sampling-rates": "Probes through faults for each sample, by kind of replay",
    "scaling": "Scaled replay against the literal rate",
    "scaling-check": "Scaled replay in numbers",
    "sensitivity": "The speed-up by the faults' place and width, and the sweep area's size",
    "sensitivity-counts": "The speed-up by place and width in numbers",
    "sensitivity-found": "Faults found, by their place and width",
    "speed-up": "The speed-up in each topology",
    "sweep-": "The sweep of {}",
    "table-2": "The topologies' sizes, and the time to compute reachability and fuzz areas",
    "tally": "The tally of verdicts",
    "tester": "The consistency tester's time and memory",
    "tester-memory": "The consistency tester's memory",
    "throughput": "Throughput of the fork and of unpatched Open vSwitch",
    "topology-": "The topology {}",
}
_IN_PAPER = {
    **dict.fromkeys(("related-work", "comparison"), "Table I"),
    "table-2": "Table II",
    **dict.fromkeys(("topology-grid4", "topology-grid9", "topology-grid16"), "Figure 7"),
    "topology-fat-tree": "Figure 8",
    "detection": "Figure 9a",
    "baseline-grid4": "Figure 9b",
    "baseline-grid9": "Figure 9c",
    "baseline-grid16": "Figure 9d",
    "baseline-fat-tree": "Figure 9e",
    "pairs-fat-tree": "Figure 9f",
    "quartiles-fat-tree": "Figure 10",
}


class Heading(NamedTuple):
    title: str
    in_paper: str | None

    def __str__(self) -> str:
        return f"{self.in_paper}. {self.title}" if self.in_paper else self.title


def heading(name: str) -> Heading:
    kind, _, subject = name.partition("-")
    if kind in ("sweep", "points"):
        subject = ", in ".join(subject.rsplit("-in-", 1))
    title = _TITLES.get(name) or _TITLES[f"{kind}-"].format(subject)
    return Heading(title, _IN_PAPER.get(name))
