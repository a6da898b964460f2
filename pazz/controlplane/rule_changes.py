"""Making the changes of an inject file in the model, as `ovs-ofctl` would on a switch."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable

from pazz.controlplane.plane import ControlPlane
from pazz.errors import InputError
from pazz.network.action_syntax import MAX_GROUP
from pazz.network.flow_syntax import FlowParser
from pazz.network.folder import check_groups
from pazz.network.injections import FLOW_COMMANDS, GROUP_COMMANDS, Injection
from pazz.network.model import Group, Rule, Verb, flattened
from pazz.network.selection import Selection, with_actions_of
from pazz.network.values import parse_any_port, parse_number

_FILTER = re.compile(r"(?<![^\s,])(cookie|out_port|out_group|table)[=:]([^\s,]*)")
_ACTIONS = re.compile(r"(?<![^\s,])actions?=")
_BUCKET_ID = re.compile(r"command_bucket_id[=:](\w+)")
_GROUP_ID = re.compile(r"group_id[=:](\w+)")
_ALL_TABLES = ("255", "0xff")
_COOKIE_BITS = (1 << 64) - 1


class RuleChanges:
    """Applies `ovs-ofctl` commands to the model.

    `doubt` hears of a change that is allowed, but probably not what its author meant.
    """

    def __init__(self, plane: ControlPlane, doubt: Callable[[str], None]) -> None:
        self._plane, self._doubt, names = plane, doubt, plane.topology.port_names
        self._parsers = {
            switch: FlowParser(names.get(switch, {}), doubt) for switch in plane.topology.dpids
        }

    def make(self, change: Injection) -> None:
        switch, command, plane = change.switch, change.command, self._plane
        if command == "add-flow":
            plane.add_rule(switch, self._parsers[switch].rule(change.flow))
        elif command in FLOW_COMMANDS:
            selection = self._selection(change)
            if not (rules := list(filter(selection.holds, self._candidates(switch, selection)))):
                self._doubt(f"{switch} has no such rule, so nothing changes")
            for rule in rules:
                if command == "del-flows":
                    plane.delete_rule(switch, rule)
                else:
                    plane.add_rule(switch, with_actions_of(rule, selection.like))
        elif command in GROUP_COMMANDS:
            plane.set_groups(switch, self._groups_after(change))
        else:
            raise InputError(f"{command} changes no rule or group, so only a trial can make it")

    def _selection(self, change: Injection) -> Selection:
        parser, is_deletion = self._parsers[change.switch], change.command == "del-flows"
        head, *actions = _ACTIONS.split(change.flow, maxsplit=1)
        if is_deletion == bool(actions):
            raise InputError(f"{change.command} {'takes no' if actions else 'needs'} `actions=`")
        filters = dict(_FILTER.findall(head))
        is_any_table = (table := filters.get("table", _ALL_TABLES[0])) in _ALL_TABLES
        head = _FILTER.sub("", head) if filters else head
        head = head if is_any_table else f"table={table},{head}"
        like = parser.rule(f"{head},actions={actions[0] if actions else 'drop'}")
        selection = Selection(like, change.strict, is_deletion and is_any_table)
        cookie, slash, mask = filters.get("cookie", "").partition("/")
        if slash:
            bits = _COOKIE_BITS if mask == "-1" else parse_number("cookie", mask, _COOKIE_BITS)
            value = parse_number("cookie", cookie, _COOKIE_BITS)
            selection = selection._replace(cookie=value, cookie_mask=bits)
        elif cookie and is_deletion:
            raise InputError(f"a cookie to delete by needs a mask, as in cookie={cookie[:20]}/-1")
        if is_deletion and (port := filters.get("out_port")):
            selection = selection._replace(out_port=parse_any_port(port, parser.port_names))
        if is_deletion and (group := filters.get("out_group")):
            selection = selection._replace(out_group=parse_number("out_group", group, MAX_GROUP))
        return selection

    def _candidates(self, switch: str, selection: Selection) -> Iterable[Rule]:
        forwarding, like = self._plane.forwarding, selection.like
        if not selection.is_strict:
            return forwarding.rules(switch)
        tables = list(forwarding.tables(switch)) if selection.in_any_table else [like.table]
        return filter(None, (forwarding.find(switch, like._replace(table=n)) for n in tables))

    def _groups_after(self, change: Injection) -> dict[int, Group]:
        switch, command = change.switch, change.command
        groups, named = dict(self._plane.forwarding.groups[switch]), _GROUP_ID.search(change.flow)
        number = None
        if command != "del-groups" or (change.flow and not (named and named[1] == "all")):
            number = parse_number("group_id", named[1] if named else "", MAX_GROUP)
        if command == "del-groups" or number is None:
            return self._without(switch, groups, set(groups) if number is None else {number})
        if (number in groups) == (command == "add-group"):
            raise InputError(f"{switch} has {'a' if number in groups else 'no'} group {number}")
        if command in ("add-group", "mod-group"):
            groups[number] = self._parsers[switch].group(change.flow)
        else:
            groups[number] = self._with_buckets(change, groups[number])
        for bucket in groups[number].buckets:
            check_groups(bucket.actions, groups)
        return groups

    def _without(self, switch: str, groups: dict[int, Group], gone: set[int]) -> dict[int, Group]:
        """A group takes the rules that use it along."""
        if not gone <= groups.keys():
            self._doubt(f"{switch} has no such group, so nothing changes")
        for rule in self._plane.rules(switch):
            if any(a.verb is Verb.GROUP and a.target in gone for a in flattened(rule.actions)):
                self._plane.delete_rule(switch, rule)
        return {number: group for number, group in groups.items() if number not in gone}

    def _with_buckets(self, change: Injection, group: Group) -> Group:
        found, old = _BUCKET_ID.search(change.flow), group.buckets
        if change.command == "remove-buckets":
            choices = {"first": old[1:], "last": old[:-1], "all": ()}
        else:
            text = _GROUP_ID.sub(rf"\g<0>,type={group.kind}", _BUCKET_ID.sub("", change.flow), 1)
            new = self._parsers[change.switch].group(text).buckets
            choices = {"first": new + old, "last": old + new}
        if not (found and found[1] in choices):
            ends = ", ".join(choices)
            raise InputError(f"the model has no bucket ids; command_bucket_id is one of {ends}")
        return group._replace(buckets=choices[found[1]])
