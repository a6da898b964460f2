"""The fewest changes that take a switch from the rules and groups it holds to those it should."""

from __future__ import annotations

import re
from typing import NamedTuple

from pazz.switches import by_ofctl, openflow
from pazz.switches.printed import DumpedRule, dumped_rules, flow_mod, printed

_GROUP = re.compile(r"(group_id=(\d+).*)")
_EMPTY_REPLY_BYTES = 16


class Difference(NamedTuple):
    changes: list[bytes]
    lost_rules: list[str]  # What the changes delete or overwrite, as `ovs-ofctl` would add it.
    lost_groups: list[str]


def difference(replies: list[bytes], group_mods: list[bytes], flow_mods: list[bytes]) -> Difference:
    """What must change for a switch to hold the wanted groups and rules.

    Both sides are compared as `ovs-ofctl` prints them.
    """
    if not (
        held := "".join(printed([reply for reply in replies if len(reply) > _EMPTY_REPLY_BYTES]))
    ):
        return Difference([*group_mods, *flow_mods], [], [])
    rules = {(rule.table, rule.match): rule for rule in dumped_rules(held)}
    groups = {number: text for text, number in _GROUP.findall(held)}
    changes, lost_rules, lost_groups = [], [], []
    for message, whole in zip(group_mods, printed(group_mods), strict=True):
        ((text, number),) = _GROUP.findall(whole)
        if (old_text := groups.pop(number, None)) != text:
            changes.append(openflow.as_modification(message) if old_text else message)
            lost_groups += [old_text] if old_text else []
    for message, new in zip(flow_mods, map(flow_mod, printed(flow_mods)), strict=True):
        old = rules.pop((new.table, new.match), None)
        if old != DumpedRule(new.table, new.match, new.cookie, new.actions):
            changes.append(message)
            lost_rules += [old] if old else []
    changes += by_ofctl.deletions([f"table={table},{match}" for table, match in rules])
    changes += (openflow.group_deletion(int(number)) for number in groups)
    lost = [*lost_rules, *rules.values()]
    return Difference(changes, list(map(str, lost)), [*lost_groups, *groups.values()])
