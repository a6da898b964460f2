"""Rules and groups as `ovs-ofctl` prints them, so that two spellings of one are the same."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable

from cachetools import FIFOCache

from pazz.errors import PazzError
from pazz.network.flow_syntax import FlowParser, format_group, format_rule
from pazz.network.model import Group, Rule
from pazz.switches.ovs_tools import OvsTools
from pazz.switches.printed import additions

# The newest can say the most, but only the oldest allows actions that the match does not justify.
_NEWEST, OLDEST = "OpenFlow15", "OpenFlow10"
_MAX_KEPT = 1 << 18
_GROUP = re.compile(r"group_id=.*")


class Spelling:
    """It runs `ovs-ofctl` on text alone, without a switch."""

    def __init__(self, tools: OvsTools) -> None:
        self._tools, self._parser = tools, FlowParser(doubt=lambda _: None)
        self._rules: FIFOCache[Rule, tuple[Rule, str]] = FIFOCache(_MAX_KEPT)
        self._groups: FIFOCache[Group, Group] = FIFOCache(_MAX_KEPT)

    def of_rules(self, rules: Iterable[Rule]) -> dict[Rule, Rule]:
        spelt = {rule: self._rules.get(rule) for rule in rules}
        new = [rule for rule, known in spelt.items() if not known]
        spelt |= (learnt := self._print(new) if new else {})
        self._rules.update(learnt)
        return {rule: known[0] for rule, known in spelt.items() if known}

    def needs_oldest_version(self, rule: Rule) -> bool:
        return (self._rules.get(rule) or self._print([rule])[rule])[1] == OLDEST

    def of_group(self, group: Group) -> Group:
        if group not in self._groups:
            self._groups[group] = group
            with contextlib.suppress(PazzError):
                text = self._tools.ofctl("parse-group", format_group(group), versions=_NEWEST)
                self._groups[group] = self._parser.group(_GROUP.findall(text)[0])
        return self._groups[group]

    def _print(self, rules: list[Rule]) -> dict[Rule, tuple[Rule, str]]:
        """Each rule as printed, and by which version. One that cannot be stays as it is."""
        for version in (_NEWEST,) if rules[1:] else (_NEWEST, OLDEST):
            with contextlib.suppress(PazzError):
                printed = self._printed(rules, version)
                return {old: (new, version) for old, new in zip(rules, printed, strict=True)}
        if not (half := len(rules) // 2):
            return {rules[0]: (rules[0], _NEWEST)}
        return self._print(rules[:half]) | self._print(rules[half:])

    def _printed(self, rules: list[Rule], version: str) -> list[Rule]:
        lines = "\n".join(map(format_rule, rules))
        text = self._tools.ofctl("parse-flows", "/dev/stdin", stdin=lines, versions=version)
        return [
            self._parser.rule(f"table={rule.table},{change.match},actions={change.actions}")
            for rule, change in zip(rules, additions(text), strict=True)
        ]
