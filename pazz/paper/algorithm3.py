"""Algorithm 3 of the paper: detect a fault by a packet's tags, and name the switch at fault.

The paper has one expected report for a header. With several paths there are several, and an actual
report is consistent if it equals any of them.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from enum import StrEnum
from typing import NamedTuple

from pazz.controlplane.reports import ActualReport, ExpectedReport
from pazz.network.model import Port


class Symptom(StrEnum):
    UNEXPECTED = "unexpected"  # No report was expected at all: a Type-a fault.
    SAME_PATH = "same-path"  # Verify_Port is right, so only Verify_Rule differs.
    OTHER_PATH = "other-path"  # Verify_Port differs.


class Verdict(NamedTuple):
    symptom: Symptom
    suspect: str | None  # The paper's S_f. None where it says to search by hand.


def equal_reports(
    report: ActualReport, exit_port: Port | None, expected: Iterable[ExpectedReport]
) -> list[ExpectedReport]:
    """Detection: the expected reports that the actual one equals. With none, there is a fault."""
    return [
        way
        for way in expected
        if way.verify_rule == report.verify_rule
        and way.verify_port == report.verify_port
        and way.exit == exit_port
        and way.header == report.header
    ]


def has_expected_tags(
    report: ActualReport, exit_port: Port, expected: Iterable[ExpectedReport]
) -> bool:
    """Detection to the paper's letter: by the tags alone, blind to a wrongly rewritten header."""
    return any(
        equal_reports(report._replace(header=way.header), exit_port, [way]) for way in expected
    )


def localize(
    exit_port: Port, verify_port: int, expected: Sequence[ExpectedReport], sources: Sequence[Port]
) -> Verdict:
    """Localization: the verdict on a report that equals none of `expected`."""
    ways = [way for way in expected if way.is_exit]
    if not ways:  # The fault lies in the entry switch, the paper's S0.
        entries = {source.switch for source in sources}
        return Verdict(Symptom.UNEXPECTED, entries.pop() if len(entries) == 1 else None)
    if any(way.exit == exit_port and way.verify_port == verify_port for way in ways):
        return Verdict(Symptom.SAME_PATH, None)
    # With multipath, the path that the packet followed longest is the one it was on.
    way = max(ways, key=lambda way: _hops_followed(way, verify_port))
    last_right_hop = way.hops[max(_hops_followed(way, verify_port) - 1, 0)]
    return Verdict(Symptom.OTHER_PATH, last_right_hop.port.switch)


def _hops_followed(way: ExpectedReport, verify_port: int) -> int:
    """How many of the way's hops, from the start, the Bloom filter holds."""
    for count, hop in enumerate(way.hops):
        if hop.verify_port & verify_port != hop.verify_port:
            return count
    return len(way.hops)
