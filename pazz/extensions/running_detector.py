"""A registered detector at work."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from pazz.errors import InputError
from pazz.extensions.headers import Header
from pazz.extensions.lab import Lab, LabCounts, LabSetting, OutOfTime
from pazz.extensions.registry import Plugin
from pazz.network.match_syntax import format_header
from pazz.network.model import Topology
from pazz.tester.findings import Finding
from pazz.yaml_file import unknown

MAX_FINDINGS = 100_000


@dataclass(frozen=True)
class DetectorRun:
    findings: list[Finding]
    counts: LabCounts
    passes: int  # Those that ran to their end.


def run_detector(
    plugin: Plugin, setting: LabSetting, seconds: float, wants_another_pass: Callable[[float], bool]
) -> DetectorRun:
    """Calls a detector until no other pass is wanted, and breaks off after `seconds`.

    `wants_another_pass` is told how many seconds into the run the last one began.
    """
    plane, findings, passes = setting.testbed.plane, dict[Hashable, Finding](), 0
    clock, checked = plane.clock, partial(_checked, plane.topology)
    started = clock.now()
    with closing(Lab(setting, plugin.means, seconds)) as lab:
        try:
            while clock.now() < started + seconds:
                began = clock.now() - started
                for finding in plugin.run(checked, lab):
                    _add(findings, finding, clock.unix_time(clock.now()))
                    if clock.now() > started + seconds:
                        raise OutOfTime
                passes += 1
                if not wants_another_pass(began):
                    break
        except OutOfTime:
            pass
    return DetectorRun(list(findings.values()), lab.counts, passes)


def _add(findings: dict[Hashable, Finding], new: Finding, now: float) -> None:
    """Adds a finding, or notes that a known one has been seen again."""
    key = new.kind, new.switch, new.link, new.link or new.expected_rule or new.header
    if key not in findings and len(findings) >= MAX_FINDINGS:
        raise InputError(f"the detector is past the limit of {MAX_FINDINGS:,} findings")
    first = findings.get(key) or replace(new, first_seen=now)
    findings[key] = replace(first, last_seen=now)


def _checked(topology: Topology, finding: Any) -> Finding:
    """The finding with text in place of headers and ports. It must name a place that exists."""
    if not isinstance(finding, Finding):
        raise InputError(f"expected a pazz.Finding, not {repr(finding)[:60]}")
    if finding.switch is not None and finding.switch not in topology.dpids:
        raise InputError(unknown("switch", str(finding.switch), topology.dpids))
    link = None
    if finding.link is not None:
        link = str(finding.link[0]), str(finding.link[-1])
        if len(finding.link) != 2 or not set(link) <= set(map(str, topology.peers)):
            raise InputError("a finding's link is a pair of link ports, such as ('s1:2', 's2:1')")
    return replace(finding, header=format_header(Header(finding.header).bits), link=link)
