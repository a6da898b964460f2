"""From the store of faults to findings, with each fault told once, by its best evidence."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

from pazz.controlplane.header_paths import treatment
from pazz.network.match_syntax import parse_header
from pazz.network.model import Rule
from pazz.probing.dump_watch import DumpWatch
from pazz.probing.located_faults import LocatedFault
from pazz.probing.suspects import Suspects
from pazz.probing.tools import Tools
from pazz.tester.critical import Watchdog
from pazz.tester.faults import RECURRENCE_SECONDS
from pazz.tester.findings import Finding

_CACHED_SECONDS = 0.5  # A rule that has gone can still be seen at work for this long.
_RULES_NAMED = 3
_NOT_REPEATED = (
    "; probes did not repeat it, so it comes and goes, depends on more than the header,"
    " or the frame had a forged shim"
)

RuleTimes = Mapping[tuple[str, Rule], float]  # When each switch's rule was last seen at work.


def all_findings(
    tools: Tools, suspects: Suspects, watchdog: Watchdog, dumps: DumpWatch, met_at: RuleTimes
) -> list[Finding]:
    """Every finding: located faults, then lossy links, what is only suspected, and alarms."""
    found = [
        _with_other_rules(_finding_of(fault, tools, met_at), dumps.others_with(fault))
        for fault in tools.located.all
    ]
    located = [finding for finding in found if finding.kind != "lossy-link"]
    lossy = [
        finding
        for finding in found
        if finding.kind == "lossy-link"
        if not any(_is_on_link_of(finding, other) for other in located)
    ]
    suspected = suspects.mismatches(exact_only=tools.prober.has_packet_outs)
    if tools.prober.has_packet_outs:
        suspected = _not_explained_by(located, suspected, tools)
    suspected += (*suspects.silences(), *dumps.findings())
    every = (*located, *lossy, *suspected, *_alarms(watchdog, tools))
    return [finding.with_port_names(tools.plane.topology.names) for finding in every]


def _is_on_link_of(finding: Finding, other: Finding) -> bool:
    return set(finding.link or ()) == set(other.link or ()) and not _had_ended(other, finding)


def _had_ended(finding: Finding, later: Finding) -> bool:
    """Whether a finding was closed when another began, and so cannot account for it."""
    return (finding.cleared or math.inf) + RECURRENCE_SECONDS < (later.first_seen or 0)


def _with_other_rules(finding: Finding, others: list[str]) -> Finding:
    if not others:
        return finding
    named = "; ".join(others[:_RULES_NAMED])
    if more := len(others[_RULES_NAMED:]):
        named += f"; and {more:,} more"
    return replace(finding, evidence=f"{finding.evidence}; its dump also differs in {named}")


def _finding_of(fault: LocatedFault, tools: Tools, met_at: RuleTimes) -> Finding:
    """The fault's finding as it stands, with when its rule last worked if that has stopped."""
    finding = tools.store.with_times(replace(fault.finding, samples=fault.samples), fault)
    last_met = min((met_at.get((fault.port.switch, rule), 0) for rule in fault.rules), default=0)
    has_stopped = 0 < last_met < min(fault.lifetime.first + _CACHED_SECONDS, fault.pinned_at)
    if has_stopped and finding.kind != "stale-cache" and not fault.needs_size:
        return replace(finding, last_worked=tools.plane.clock.unix_time(last_met))
    return finding


def _not_explained_by(
    located: list[Finding], suspected: list[Finding], tools: Tools
) -> list[Finding]:
    """The suspected findings that probes did not repeat, and that no located fault explains."""
    # A sample of unknown origin may have come from a fault that changes headers or loops.
    rules_rewrite = tools.plane.forwarding.traits.hidden
    wide = [finding for finding in located if finding.changed or finding.loops or rules_rewrite]
    return [
        replace(finding, evidence=finding.evidence + _NOT_REPEATED, transient=bool(finding.cleared))
        for finding in suspected
        if all(_had_ended(other, finding) for other in wide)
        if not any(_may_explain(fault, finding, tools) for fault in tools.located.all)
    ]


def _may_explain(fault: LocatedFault, suspected: Finding, tools: Tools) -> bool:
    """Whether a suspected finding may be more of a located fault at the same switch.

    One that has cleared stands only for its own rules, or it would hide every later one there.
    """
    if fault.finding.switch != suspected.switch or fault.finding.kind == "lossy-link":
        return False
    if _had_ended(tools.store.with_times(fault.finding, fault), suspected):
        return False
    if fault.finding.link or not fault.lifetime.is_over:
        return True
    return treatment(tools.plane, fault.port, parse_header(suspected.header)).rules == fault.rules


def _alarms(watchdog: Watchdog, tools: Tools) -> list[Finding]:
    """The alarms of critical flows, except where a located blackhole is the better account."""
    holes = [fault for fault in tools.located.all if fault.finding.kind == "blackhole"]
    return [
        finding
        for flow, finding in watchdog.findings()
        if not any(
            hole.covers(flow.match.value) or hole.finding.link
            for hole in holes
            if not _had_ended(tools.store.with_times(hole.finding, hole), finding)
        )
    ]
