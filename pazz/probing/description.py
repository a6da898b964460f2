"""Putting what the probes have shown of a switch into a finding's words."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from pazz.network.flow_syntax import as_in_dump, format_rule, format_rule_key
from pazz.network.match_syntax import format_header
from pazz.network.model import Port, Rule, Verb, flattened
from pazz.probing.behaviour import Behaviour
from pazz.probing.checks import SwitchCheck
from pazz.probing.dumps import FaultyRule
from pazz.probing.probe_reports import ProbeReports
from pazz.tester.findings import Finding


def names(ports: Iterable[Port]) -> tuple[str, ...]:
    return tuple(map(str, ports))


def with_cause(
    finding: Finding,
    check: SwitchCheck,
    behaviour: Behaviour | None,
    faulty_rule: FaultyRule | None,
) -> Finding:
    """The finding with the rule at fault, as far as the dump or the tags tell it."""
    if check.way_in:
        return finding  # The switch's rules are right.
    if faulty_rule:
        faulty = format_rule_key(faulty_rule.faulty)
        finding = replace(
            finding,
            cause=faulty_rule.cause,
            faulty_rule=faulty,
            actual_rule=faulty_rule.actual,
            rule_to_mend=faulty_rule.to_mend,
        )
    elif behaviour and behaviour.rule in check.treatment.rules:
        if _leads_to_a_table(behaviour.rule):
            return finding  # A rule there that does not tag would leave the same tag.
        faulty, whole = format_rule_key(behaviour.rule), as_in_dump(format_rule(behaviour.rule))
        finding = replace(finding, cause="action-flip", faulty_rule=faulty, rule_to_mend=whole)
    elif behaviour and behaviour.rule:
        finding = replace(finding, actual_rule=format_rule(behaviour.rule))
    is_action_fault = finding.cause == "action-flip" and finding.kind == "type-p-match"
    return replace(finding, kind="type-p-action") if is_action_fault else finding


def _leads_to_a_table(rule: Rule) -> bool:
    return any(
        action.verb in (Verb.TABLE, Verb.CONNTRACK) and action.target >= 0
        for action in flattened(rule.actions)
    )


def what_was_seen(check: SwitchCheck, seen: ProbeReports) -> str:
    if check.unexpected(seen):
        return "is reported unlike one sent in behind the switch"
    if extra := check.extra_copies(seen):
        times = "time" if extra == 1 else "times"
        return f"arrives {extra} more {times} than one sent in behind the switch"
    missing = dict.fromkeys(str(departure.port) for departure in check.missing(seen))
    if len(missing) < len({departure.port for departure in check.treatment.departures}):
        return f"no copy leaves by {' or '.join(missing)}; one sent in behind the switch arrives"
    return "is lost; one sent in behind the switch arrives"


def what_was_done(behaviour: Behaviour) -> str:
    if behaviour.verify_rule is None:
        return f"leaves by {behaviour.port} untagged"
    whose = "an unknown rule" if behaviour.rule is None else format_rule_key(behaviour.rule)
    return f"leaves by {behaviour.port} with the tag of {whose}"


def evidence(check: SwitchCheck, what_it_does: str) -> str:
    result = check.treatment.result
    joint = " and " if len(result) >= len(check.treatment.departures) else " or "
    due = joint.join(dict.fromkeys(str(departure.port) for departure in check.treatment.departures))
    should = f"should leave by {due}" if due else "should be dropped"
    if check.way_in:
        fresh = "a packet-out, which skips the flow cache, fares rightly"
        return f"a frame from the cable at {check.port} {should}, but {what_it_does}; {fresh}"
    shown = f"a probe sent in at {check.port} {should}, but {what_it_does}"
    if not check.conversation:
        return shown
    opening, *reply = check.conversation.packets
    opened = f"{format_header(opening.header)} from {opening.port} has opened a connection"
    return f"once {opened}{' and been answered' if reply else ''}, {shown}"
