"""Naming the faulty rule from the flow dump of a switch that probes have already convicted."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import NamedTuple

from pazz.controlplane.plane import ControlPlane
from pazz.errors import InputError
from pazz.network.fields import Match
from pazz.network.flow_syntax import FlowParser, format_rule_key
from pazz.network.model import Rule
from pazz.network.table import FlowTable
from pazz.probing.checks import SwitchCheck

Dump = Callable[[str], str]  # A switch's `ovs-ofctl dump-flows --no-stats`.


class Naming(NamedTuple):
    cause: str  # hidden-rule, missing-rule, action-flip, match-flip or swapped-priority
    faulty: Rule  # The rule to delete, or the controller's rule to restore.
    actual: str | None  # What the switch matches, as it dumps it.
    affected: tuple[Match, ...]


class _Entry(NamedTuple):
    rule: Rule
    text: str
    is_as_installed: bool  # It has the verify actions, and none that is outside the model.


class DumpReader:
    def __init__(self, dump: Dump) -> None:
        self._dump = dump
        self._parser = FlowParser()
        self._entries: dict[str, _Entry | None] = {}

    def name(self, plane: ControlPlane, check: SwitchCheck) -> Naming | None:
        """None if the dump shows nothing wrong for this header, as a faulty switch's may."""
        switch = check.port.switch
        entries = (self._entry(line.strip()) for line in self._dump(switch).splitlines())
        dumped = {entry.rule.key: entry for entry in entries if entry}
        expected = {rule.key: rule for rule in plane.rules(switch)}
        added = [entry.rule for key, entry in dumped.items() if key not in expected]
        missing = [rule for key, rule in expected.items() if key not in dumped]
        for lookup in check.treatment.lookups:
            packet = check.header | lookup.port_value
            rules = (entry.rule for entry in dumped.values() if entry.rule.table == lookup.table)
            winners = FlowTable(r for r in rules if packet & r.mask == r.value).lookup(packet)
            actual = [dumped[rule.key] for rule in winners]
            for rule, text, is_as_installed in actual:
                if rule.key not in expected:
                    cause, origin = _moved(rule, missing) or ("hidden-rule", rule)
                    return Naming(cause, origin, text, (origin.match, rule.match))
                if rule.cookie != expected[rule.key].cookie:
                    return Naming("hidden-rule", rule, text, (rule.match,))
                if rule != expected[rule.key] or not is_as_installed:
                    return Naming("action-flip", expected[rule.key], text, (rule.match,))
            for rule in lookup.rules.lookup(packet):
                if rule.key not in dumped:
                    cause, copy = _moved(rule, added) or ("missing-rule", rule)
                    instead = actual[0].text if actual else None
                    return Naming(cause, rule, instead, (rule.match, copy.match))
        return None

    def _entry(self, line: str) -> _Entry | None:
        if line not in self._entries:
            self._entries[line] = None
            head, _, actions = line.partition("actions=")
            for text in (line, f"{head}actions=drop"):
                with contextlib.suppress(InputError):
                    rule = self._parser.rule(text)
                    cookie = f"cookie={rule.cookie:#x}," if rule.cookie else ""
                    shown = f"{cookie}{format_rule_key(rule)},actions={actions}"
                    is_as_installed = text == line and "set_verify_rule" in actions
                    self._entries[line] = _Entry(rule, shown, is_as_installed)
                    break
        return self._entries[line]


def _moved(rule: Rule, others: list[Rule]) -> tuple[str, Rule] | None:
    """The rule of the same cookie and actions that differs only in priority, or in its match."""
    for other in others:
        if (other.table, other.cookie, other.actions) == (rule.table, rule.cookie, rule.actions):
            if other.match == rule.match:
                return "swapped-priority", other
            if other.priority == rule.priority:
                return "match-flip", other
    return None
