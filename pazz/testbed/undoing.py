"""Making changes to the testbed so that they can be taken back."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from pazz.network.injections import Injection
from pazz.testbed.testbed import Testbed

_GROUP = re.compile(r"(group_id=\d+),.*")
# What a dump says of a rule, apart from its table, priority, match and actions.
_ABOUT_RULE = re.compile(
    r"\b(cookie|idle_timeout|hard_timeout|importance)=\w+,?"
    r"|\b(send_flow_rem|check_overlap|reset_counts|no_packet_counts|no_byte_counts)\b"
)
_OPPOSITES = {"swap-ports": "swap-ports", "link-down": "link-up", "link-up": "link-down"}


class _Contents(NamedTuple):
    """A switch's lines as it dumps them, each by what a command would call it."""

    rules: dict[str, str]
    groups: dict[str, str]


def inject_for_now(testbed: Testbed, injections: Sequence[Injection]) -> list[Injection]:
    """Makes the changes, and returns those that will take them back."""
    switches = dict.fromkeys(change.switch for change in injections if not change.ports)
    before = {switch: _contents(testbed, switch) for switch in switches}
    testbed.inject(injections)
    undoing = [opposite(change) for change in reversed(injections) if change.ports]
    for switch in switches:
        undoing += _way_back(switch, before[switch], _contents(testbed, switch))
    return undoing


def opposite(change: Injection) -> Injection:
    """The change that takes back one to a cable."""
    if change.command == "lose":
        return change._replace(percent=0)
    return change._replace(command=_OPPOSITES[change.command])


def _contents(testbed: Testbed, switch: str) -> _Contents:
    lines = (line.strip() for line in testbed.dump(switch).splitlines() if "actions=" in line)
    rules = {_ABOUT_RULE.sub("", line.partition("actions=")[0]).strip(): line for line in lines}
    groups = {found[1]: found[0] for found in _GROUP.finditer(testbed.dump_groups(switch))}
    return _Contents(rules, groups)


def _way_back(switch: str, before: _Contents, after: _Contents) -> list[Injection]:
    """Restores before it deletes, and groups before the rules that use them."""
    changes = [
        Injection(switch, "mod-group" if key in after.groups else "add-group", line)
        for key, line in before.groups.items()
        if after.groups.get(key) != line
    ]
    changes += [
        Injection(switch, "add-flow", line)
        for key, line in before.rules.items()
        if after.rules.get(key) != line
    ]
    changes += [
        Injection(switch, "del-flows", key if "table=" in key else f"table=0,{key}", strict=True)
        for key in after.rules
        if key not in before.rules
    ]
    new_groups = (key for key in after.groups if key not in before.groups)
    return changes + [Injection(switch, "del-groups", key) for key in new_groups]
