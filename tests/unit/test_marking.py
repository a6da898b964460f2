"""The one rule by which a comparison credits findings."""

import pytest
from small_networks import SOURCE

from pazz import Finding
from pazz.controlplane.header_space import HeaderSpace
from pazz.evaluation.job.fault_plan import PlannedFault
from pazz.evaluation.job.marking import Marking
from pazz.network.injections import Injection
from pazz.network.match_syntax import parse_match

IN_FIRST = "tcp,nw_dst=198.18.0.9"
MISSED, FOUND, LOCATED = ("censored", False), ("detected", False), ("detected", True)


def fault(prefix):
    match = parse_match(["ip", f"nw_dst={prefix}"], {})
    injections = (Injection("s1", "add-flow", prefix),)
    return PlannedFault("f", "Type-a", (match,), injections, frozenset(), SOURCE, 0)


@pytest.mark.parametrize(
    ("findings", "marks", "healthy_blamed"),
    [
        ([], [MISSED, MISSED], 0),
        ([Finding("x", None, IN_FIRST)], [FOUND, MISSED], 0),
        ([Finding("x", "s1", IN_FIRST)], [LOCATED, MISSED], 0),
        ([Finding("x", "s1", IN_FIRST), Finding("x", "s2", IN_FIRST)], [FOUND, MISSED], 1),
        ([Finding("x", "s1", "tcp,nw_dst=198.18.7.9")], [MISSED, MISSED], 1),
        ([Finding("x", None, IN_FIRST, link=("s1:2", "s2:1"))], [FOUND, MISSED], 1),
        ([Finding("x", "s1", IN_FIRST, affected="ip,nw_dst=198.18.0.0/23")], [LOCATED] * 2, 0),
        ([Finding("x", "s1", IN_FIRST, affected="ip,nw_dst=198.18.0.0/22")], [LOCATED, MISSED], 0),
        ([Finding("x", "s1", IN_FIRST, affected="any")], [LOCATED, MISSED], 0),
    ],
)
def test_what_counts_as_found_and_as_located(findings, marks, healthy_blamed):
    faults = dict.fromkeys([fault("198.18.0.0/24"), fault("198.18.1.0/24")], True)
    marking = Marking(faults, HeaderSpace())
    assert [(row["outcome"], row["located"]) for row in marking.rows(findings)] == marks
    assert sum(map(marking.names_healthy_place, findings)) == healthy_blamed
