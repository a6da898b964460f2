"""A plain comparison of each switch's flow dump with the controller's rules."""

from __future__ import annotations

from collections.abc import Iterator

from pazz.extensions.lab import Lab
from pazz.extensions.registry import detector
from pazz.tester.findings import Finding


@detector("dumps", sends="nothing", sees=["dumps"])
def dumps(lab: Lab) -> Iterator[Finding]:
    """Reports each rule that only one side has."""
    for switch in lab.switches:
        extra, missing = lab.compare_dump(switch)
        for rule in extra:
            yield Finding("extra-rule", switch, str(rule.example), actual_rule=str(rule))
        for rule in missing:
            yield Finding("missing-rule", switch, str(rule.example), expected_rule=str(rule))
