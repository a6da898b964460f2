"""The report's sections, and what each figure and table is called and answers to in the paper."""

from __future__ import annotations

from typing import NamedTuple

from pazz.evaluation.plot import (
    claims,
    comparison,
    control_plane,
    detection,
    drawings,
    overhead,
    probing,
    related_work,
    replay,
    sensitivity,
    sweeps,
    tester,
)
from pazz.evaluation.plot.style import Maker

SECTIONS: dict[str, tuple[Maker, ...]] = {
    "Sweeps": (sweeps.curves,),
    "II. Background and motivation": (related_work.classification, comparison.matrix),
    "III-A. The data plane's tags": (tester.collisions,),
    "IV-B. Experiment setup": (drawings.topologies, control_plane.table_ii),
    "IV-D. PAZZ performance": (detection.all_topologies, detection.summary_table, tester.costs),
    "IV-E. Comparison to exhaustive packet generation": (
        detection.against_baseline,
        detection.quartiles,
        sensitivity.by_topology,
        sensitivity.by_place_and_width,
    ),
    "IV-F. Reachability against Header Space Analysis": (control_plane.engines,),
    "IV-G. The fuzzer's execution time": (control_plane.rule_additions,),
    "IV-H. Data plane overhead": (overhead.throughput,),
    "Every claim": (claims.table,),
    "Checks on the method": (replay.data_path, replay.scaled_clock),
    "Beyond the paper: the probing strategy": (
        probing.locating,
        probing.by_strategy,
        probing.ablation,
    ),
    "Beyond the paper: the backbone, rewriting and quiet faults": (probing.other_networks,),
}

# A name that ends in a dash is followed by a topology's, or by a swept key and an experiment.
_TITLES = {
    "ablation": "What each part of the probing strategy gains",
    "ablation-medians": "Median times of each variant",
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
    "scaling": "Scaled replay against the literal rate",
    "scaling-check": "Scaled replay in numbers",
    "sensitivity": "How the speed-up depends on the faults' place and width",
    "sensitivity-counts": "The speed-up by place and width in numbers",
    "sensitivity-found": "Faults found, by their place and width",
    "speed-up": "The speed-up in each topology",
    "sweep-": "The sweep of {}",
    "table-2": "The topologies' sizes, and the time to compute reachability and fuzz areas",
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

    @property
    def source(self) -> str:
        if self.in_paper:
            return f"Our version of the paper's {self.in_paper}."
        return "The paper has no such figure or table."


def heading(name: str) -> Heading:
    kind, _, subject = name.partition("-")
    if kind in ("sweep", "points"):
        subject = ", in ".join(subject.rsplit("-in-", 1))
    title = _TITLES.get(name) or _TITLES[f"{kind}-"].format(subject)
    return Heading(title, _IN_PAPER.get(name))
