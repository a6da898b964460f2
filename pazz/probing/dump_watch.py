"""Reading the switches' dumps now and then. A rule that keeps differing is a suspected fault."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from pazz.controlplane.history import GRACE_SECONDS
from pazz.network.fields import FRAME_BITS, with_usual
from pazz.network.flow_syntax import format_rule, format_rule_key
from pazz.network.match_syntax import format_header, format_match
from pazz.probing.dumps import Differences, FaultyRule
from pazz.probing.located_faults import LocatedFault
from pazz.probing.tools import Tools
from pazz.session.scheduler import Budget
from pazz.switches.channel import EXPIRY_SECONDS
from pazz.tester.faults import FaultRecord
from pazz.tester.findings import Finding

DIFFERING_RULE = "differing-rule"
_SECOND_READ_SECONDS = 2 * EXPIRY_SECONDS  # By then the model has heard of any expiry.
_MAX_FINDINGS = 20  # For one switch. The last one counts the rest.


@dataclass(eq=False)
class _DifferingRule(FaultRecord):
    switch: str
    rule: FaultyRule

    @cached_property
    def key(self) -> str:
        return format_rule_key(self.rule.faulty)


class DumpWatch:
    """A difference counts once two dumps in a row have it, and the rule has not been changed."""

    budget = Budget(pause=30, share=0.1, starts_at_once=True)

    def __init__(self, tools: Tools) -> None:
        self.switches: Collection[str] = tools.plane.topology.dpids
        self.differences: dict[str, Differences] = {}  # As last read.
        self._tools, self._plane = tools, tools.plane
        self._read_at = 0.0
        self._has_news = False  # The last read showed a difference that does not count yet.

    def read_if_due(self) -> bool:
        """Says whether it has read the dumps."""
        if not (self._tools.dumps and self._tools.in_step.trusts_all):
            return False
        if self._has_news and self._tools.now() > self._read_at + _SECOND_READ_SECONDS:
            self._read(list(self.differences), is_second=True)
        return bool(self._tools.scheduler.run_if_due(self.budget, self._read_all))

    def read_for_last_time(self) -> None:
        if not (self._tools.dumps and self._tools.in_step.trusts_all):
            return
        self._read_all()
        if self._has_news:
            self._tools.prober.wait(_SECOND_READ_SECONDS if self._tools.prober.is_relayed else 0)
            self._read(list(self.differences), is_second=True)

    def findings(self) -> Iterator[Finding]:
        """One for each rule that keeps differing, and that is no part of a located fault."""
        by_switch: dict[str, list[_DifferingRule]] = {}
        for record in self._tools.store.of_kind(_DifferingRule):
            if not any(_is_part_of(record, fault) for fault in self._tools.located.all):
                by_switch.setdefault(record.switch, []).append(record)
        for records in by_switch.values():
            *first, last = (
                self._tools.store.with_times(_finding(record), record)
                for record in records[:_MAX_FINDINGS]
            )
            yield from first
            if more := len(records[_MAX_FINDINGS:]):
                last = replace(last, evidence=f"{last.evidence}; so do {more:,} more of its rules")
            yield last

    def others_with(self, fault: LocatedFault) -> list[str]:
        """The rules beside a located fault's own that differ for the same packets."""
        records = self._tools.store.of_kind(_DifferingRule)
        keys = (record.key for record in records if _is_part_of(record, fault))
        named = {other.finding.faulty_rule for other in self._tools.located.all}
        return [key for key in keys if key not in named]

    def _read_all(self) -> bool:
        self._read(self.switches, is_second=False)
        return True

    def _read(self, switches: Collection[str], is_second: bool) -> None:
        assert self._tools.dumps
        started, before = self._tools.now(), self.differences
        found = {switch: self._tools.dumps.differences(self._plane, switch) for switch in switches}
        self._tools.in_step.catch_up(switches, await_expiries=False)
        self.differences = {switch: some for switch, some in found.items() if some}
        self._has_news = False
        if self._plane.has_changed((), self._read_at if is_second else started):
            self._has_news, self._read_at = bool(self.differences), started
            return  # A switch has not answered, or has been given other rules.
        for record in self._tools.store.of_kind(_DifferingRule):
            if record.switch in found and not self._has(record.switch, record.rule):
                record.lifetime.note_success(started)
        for switch, differences in self.differences.items():
            earlier = before[switch].rules if is_second else {}
            for rule in differences.rules.values():
                self._note(switch, rule, started, earlier.get(rule.faulty.key) == rule)
        self._read_at = started

    def _has(self, switch: str, rule: FaultyRule) -> bool:
        found = self.differences.get(switch)
        return found is not None and found.rules.get(rule.faulty.key) == rule

    def _note(self, switch: str, rule: FaultyRule, now: float, was_there: bool) -> None:
        store, identity = self._tools.store, (switch, rule.faulty.key)
        known = store.find(_DifferingRule, identity)
        if known and known.rule != rule:
            store.close(_DifferingRule, identity)
        if known and not known.lifetime.is_over:
            known.lifetime.note_failure(now)
        elif was_there and self._has_held_still(switch, rule):
            lifetime = store.add(_DifferingRule(switch, rule), identity).lifetime
            lifetime.note_failure(self._read_at)
            lifetime.note_failure(now)
        elif store.has_room_for(_DifferingRule):
            self._has_news = True

    def _has_held_still(self, switch: str, rule: FaultyRule) -> bool:
        """Whether another controller has left the rule alone since the read before."""
        if not self._tools.prober.is_relayed:
            return True
        table = self._plane.forwarding.table(switch, rule.faulty.table)
        is_remembered = self._tools.now() < self._read_at + GRACE_SECONDS
        changed = self._plane.history.changed(table, rule.faulty.match, self._read_at)
        return is_remembered and all(other.key != rule.faulty.key for other in changed)


def _is_part_of(record: _DifferingRule, fault: LocatedFault) -> bool:
    """Whether the fault is on the rule's switch, and is that rule or takes packets of its match."""
    if fault.finding.switch != record.switch or fault.finding.link:
        return False
    if fault.lifetime.is_closed(record.lifetime.first):
        return False
    if fault.finding.faulty_rule == record.key:
        return True
    is_in_time = fault.lifetime.is_over == record.lifetime.is_over
    matches = record.rule.affected
    return is_in_time and any(ours.overlaps(its) for ours in matches for its in fault.affected)


def _finding(record: _DifferingRule) -> Finding:
    rule = record.rule
    is_ours = rule.cause != "hidden-rule"
    return Finding(
        DIFFERING_RULE,
        record.switch,
        format_header(with_usual(rule.faulty.match.without(~FRAME_BITS))),
        affected=" or ".join(
            format_match(match) or "any" for match in dict.fromkeys(rule.affected)
        ),
        cause=rule.cause,
        expected_rule=format_rule(rule.faulty) if is_ours else None,
        actual_rule=rule.actual,
        faulty_rule=record.key,
        rule_to_mend=rule.to_mend,
        evidence="the switch's dump keeps differing from the controller's rules in this one,"
        " and no packet has shown an effect",
    )
