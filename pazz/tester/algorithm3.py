"""Algorithm 3 of the paper: compare an actual report with the expected ones."""

from __future__ import annotations

from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple

from pazz.controlplane.reports import ExpectedReport
from pazz.network.model import Port


class Symptom(StrEnum):
    UNEXPECTED = "unexpected"  # No report was expected at all: a Type-a fault.
    SAME_PATH = "same-path"
    OTHER_PATH = "other-path"


class Verdict(NamedTuple):
    symptom: Symptom
    suspect: str | None


def localize(
    exit_port: Port, verify_port: int, expected: Sequence[ExpectedReport], sources: Sequence[Port]
) -> Verdict:
    """The verdict on a report that equals none of `expected`."""
    if not (expected := [report for report in expected if report.is_exit]):
        entries = {source.switch for source in sources}
        return Verdict(Symptom.UNEXPECTED, entries.pop() if len(entries) == 1 else None)
    if any(report.exit == exit_port and report.verify_port == verify_port for report in expected):
        return Verdict(Symptom.SAME_PATH, None)
    # With multipath, the path that the packet followed longest is the one it was on.
    followed, report = max(
        ((_hops_followed(report, verify_port), report) for report in expected),
        key=lambda pair: pair[0],
    )
    return Verdict(Symptom.OTHER_PATH, report.hops[max(followed - 1, 0)].port.switch)


def _hops_followed(report: ExpectedReport, verify_port: int) -> int:
    for count, hop in enumerate(report.hops):
        if hop.verify_port & verify_port != hop.verify_port:
            return count
    return len(report.hops)
