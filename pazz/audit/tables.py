"""A bridge's rules and groups as its dumps show them."""

from __future__ import annotations

import contextlib
from functools import cached_property

from pazz.controlplane.forwarding import Forwarding
from pazz.errors import InputError
from pazz.network.flow_syntax import FlowParser
from pazz.network.model import Action, Group, Network, Rule, RuleKey, Topology, Verb
from pazz.network.table import FlowTable


class HeldTables:
    """One bridge's dumps, parsed. Lines that an earlier dump had too are not parsed again."""

    def __init__(self, bridge: str, flows: str, groups: str, earlier: HeldTables | None) -> None:
        self.bridge, self.dumps = bridge, (flows, groups)
        self._parser = FlowParser(doubt=lambda _: None)
        known = earlier._by_line if earlier else {}
        self._by_line: dict[str, Rule | None] = {
            line: known.get(line) or self._rule(line) for line in flows.splitlines()
        }
        self.rules = {rule.key: rule for rule in self._by_line.values() if rule}
        self.groups: dict[int, Group] = {}
        for line in groups.splitlines():
            with contextlib.suppress(InputError):
                group = self._parser.group(line)
                self.groups[group.id] = group
        lines = len(self._by_line) + len(groups.splitlines())
        self.unreadable = lines - len(self.rules) - len(self.groups)

    def line_of(self, key: RuleKey) -> str:
        """A rule as the switch prints it."""
        return self._lines[key]

    def table(self, number: int) -> FlowTable:
        """The model of one table."""
        return self._forwarding.table(self.bridge, number)

    @cached_property
    def _lines(self) -> dict[RuleKey, str]:
        return {rule.key: line for line, rule in self._by_line.items() if rule}

    @cached_property
    def _forwarding(self) -> Forwarding:
        topology = Topology({self.bridge: 1}, (), ())
        return Forwarding(Network(topology, {self.bridge: tuple(self.rules.values())}))

    def _rule(self, line: str) -> Rule | None:
        """Actions that the model does not know are kept as their text."""
        with contextlib.suppress(InputError):
            return self._parser.rule(line)
        head, _, actions = line.partition("actions=")
        with contextlib.suppress(InputError):
            rule = self._parser.rule(f"{head}actions=drop")
            unknown = Action(Verb.UNMODELLED, 0, (0,), actions)
            return rule._replace(actions=(*rule.actions, unknown))
        return None
