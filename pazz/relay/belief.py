"""What a controller believes that one switch holds, going by its own messages."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from pazz.errors import InputError
from pazz.network import fields as f
from pazz.network.flow_syntax import FlowParser
from pazz.network.model import Action, Actions, Group, Rule, RuleKey, Verb, flattened
from pazz.network.selection import Selection, with_actions_of
from pazz.network.tags import with_match_in_cookie
from pazz.network.values import parse_any_port
from pazz.switches.printed import FlowMod, flow_mod

_ALL_TABLES = 255
_MAX_ACTION_LISTS = 1 << 14
_CLOCK_SLACK = 0.5
_REMOVED = re.compile(r"\s*(\S*) ?reason=(idle|hard)(?: table_id=(\d+))?.* duration([\d.]+)s")
_GROUP_MOD = re.compile(r"\s*(\w+) (?:command_bucket_id:(\w+),)?(group_id=(\w+).*)", re.DOTALL)
_METER_DELETION = re.compile(r"\s*DEL meter=(\w+)")
_METER = re.compile(r"\bmeter=(\d+)(.*?)(?=\bmeter=|\Z)", re.DOTALL)
_RATE = re.compile(r"kbps|pktps|\brate=\d+")
# A notice of removal in OpenFlow 1.0 names only these fields, and only the first three with a mask.
_MASKED_IN_10 = f.NW_SRC.mask | f.NW_DST.mask | f.VLAN_TCI.mask
_WHOLE_IN_10 = f.IN_PORT, f.DL_SRC, f.DL_DST, f.DL_TYPE, f.NW_PROTO, f.TP_SRC, f.TP_DST


class _Entry(NamedTuple):
    rule: Rule  # With the controller's cookie.
    timeouts: Mapping[str, int]  # Of `idle` and `hard`, those that it has.
    added_at: float

    def may_expire_by(self, time: float) -> bool:
        age = time - self.added_at + _CLOCK_SLACK
        return any(seconds <= age for seconds in self.timeouts.values())


class Belief:
    """One switch's rules and groups. `doubt` says why it may hold rules that are not known here."""

    def __init__(
        self,
        on_rule: Callable[[Rule | None, Rule | None], None] = lambda old, new: None,
        on_groups: Callable[[], None] = lambda: None,
    ) -> None:
        """`on_rule` hears of a rule that has gone, or one that has come, or both."""
        self.groups: dict[int, Group] = {}
        self.meters: dict[int, str] = {}
        self.changed_meters: dict[int, str] = {}  # Those that the switch last told otherwise of.
        self.doubt: str | None = "its rules have not been counted yet"
        self._on_rule, self._on_groups = on_rule, on_groups
        self._entries: dict[RuleKey, _Entry] = {}
        self._is_reconnected = self._is_unreadable = False
        self._tables = {0}  # Those that have had a rule.
        self._beyond_10: set[RuleKey] = set()  # The rules that expire, and that 1.0 cannot name.
        self._new_parser()

    def rules(self) -> list[Rule]:
        return [self._modelled(entry.rule) for entry in self._entries.values()]

    def rules_as_sent(self) -> tuple[Rule, ...]:
        """The rules with the controller's own cookies and actions."""
        return tuple(entry.rule for entry in self._entries.values())

    def reconnect(self) -> None:
        self._set_meters(dict.fromkeys(self.meters))  # A change of one may have been cut off.
        self._is_reconnected, self.doubt = True, "its rules have not been counted yet"

    def forget(self, why: str) -> None:
        self._remove(list(self._entries))
        self._set_meters(dict.fromkeys(self.meters))
        self.doubt = why

    def count(self, held: int) -> None:
        """Hears how many rules the switch holds. That can end a doubt, but never adds a rule."""
        if self._is_reconnected and held != len(self._entries):
            # It has restarted, or rules have expired unheard.
            self._remove(
                [key for key, entry in self._entries.items() if entry.timeouts or not held]
            )
            self.doubt = "it holds rules from before PAZZ was listening"
        if self.doubt and held == len(self._entries) and not self._is_unreadable:
            self.doubt = None
        self._is_reconnected = False

    def change(
        self, text: str, sent_at: float, is_openflow_10: bool, out_group: int | None = None
    ) -> None:
        try:
            if found := _GROUP_MOD.fullmatch(text):
                self._change_group(*found.groups())
            elif found := _METER_DELETION.match(text):
                meter = "meter:" + ("" if found[1] == "all" else f"{found[1]},")
                self._remove_if(lambda action: f"{action.text},".startswith(meter))
                gone = [number for number in self.meters if found[1] in ("all", str(number))]
                self._set_meters(dict.fromkeys(gone))
            elif " meter=" in text:
                self._set_meters(_meters_in(text))
            else:
                change = flow_mod(text)
                if out_group is not None:
                    change.settings["out_group"] = str(out_group)
                self._change_rules(change, sent_at, is_openflow_10)
        except (InputError, ValueError) as error:
            self.give_up(str(error))

    def compare_meters(self, text: str) -> None:
        """Hears of the meters that the switch holds. Only the controller's are compared."""
        for number, rates in _meters_in(text).items():
            self.changed_meters.pop(number, None)
            if self.meters.get(number, rates) != rates:
                self.changed_meters[number] = rates

    def _set_meters(self, changes: Mapping[int, str | None]) -> None:
        for number, rates in changes.items():
            self.changed_meters.pop(number, None)
            self.meters.pop(number, None)
            if rates is not None:
                self.meters[number] = rates

    def give_up(self, cause: str) -> None:
        """Stays in doubt until the controller deletes every rule."""
        self._is_unreadable, self.doubt = True, f"a change could not be followed ({cause})"

    def expire(self, text: str, heard_at: float) -> bool:
        """Removes a rule if the controller's timeout ended it. Any other removal is a fault."""
        if not (found := _REMOVED.match(text)):
            return False
        match, reason, table, duration = found.groups()
        try:
            named = self._parse(int(table or 0), match, "drop")
        except InputError:
            return False
        keys = [named.key] if table else self._keys_that_fit(named)
        expired = [
            key
            for key in keys
            if (entry := self._entries.get(key)) and reason in entry.timeouts
            # An older one may have expired just before this one was added.
            if float(duration) <= heard_at - entry.added_at + _CLOCK_SLACK
        ]
        self._remove(expired)
        if len(expired) > 1:
            self.doubt = "it has not said which of several like rules has expired"
        return bool(expired)

    def _keys_that_fit(self, named: Rule) -> list[RuleKey]:
        """The rules that a notice in OpenFlow 1.0 may mean, as it has no table and few fields."""
        alike = {named._replace(table=table).key for table in self._tables}
        others = (self._entries[key].rule for key in self._beyond_10 - alike)
        overlapping = (
            rule.key
            for rule in others
            if rule.priority == named.priority and rule.match.overlaps(named.match)
        )
        return [*alike, *overlapping]

    def _change_rules(self, change: FlowMod, sent_at: float, is_openflow_10: bool) -> None:
        command, table = change.command, change.table % _ALL_TABLES
        if command.partition("_")[0] not in ("ADD", "MOD", "DEL"):
            raise InputError("it is no flow change that is known")
        rule = self._parse(table, change.match, "drop" if "DEL" in command else change.actions)
        rule, keys = rule._replace(cookie=change.cookie), []
        if command != "ADD":
            keys = self._selected(change, rule)
        if "DEL" in command:
            self._remove(keys)
            deletes_all = command == "DEL" and not change.match and "cookies" not in change.settings
            if deletes_all and not self._entries:
                self._is_unreadable = False
        elif command == "ADD" or (is_openflow_10 and not keys):
            settings = change.settings
            timeouts = {name: int(settings[name]) for name in settings.keys() & {"idle", "hard"}}
            self._put(_Entry(rule, timeouts, sent_at), sent_at)
        else:
            for entry in map(self._entries.__getitem__, keys):
                cookie = rule.cookie if is_openflow_10 else entry.rule.cookie
                changed = with_actions_of(entry.rule, rule)._replace(cookie=cookie)
                self._put(entry._replace(rule=changed), sent_at)

    def _selected(self, change: FlowMod, like: Rule) -> list[RuleKey]:
        settings, is_any_table = change.settings, change.table == _ALL_TABLES
        cookie, mask = (int(part, 16) for part in settings.get("cookies", "0/0").split("/"))
        selection = Selection(like, "STRICT" in change.command, is_any_table, cookie, mask)
        if "DEL" in change.command and "out_port" in settings:
            selection = selection._replace(out_port=parse_any_port(settings["out_port"], {}))
        if "DEL" in change.command and "out_group" in settings:
            selection = selection._replace(out_group=int(settings["out_group"]))
        keys: Iterable[RuleKey] = self._entries
        if selection.is_strict:
            tables = range(_ALL_TABLES) if is_any_table else [like.table]
            possible = ((table, like.priority, like.value, like.mask) for table in tables)
            keys = (key for key in possible if key in self._entries)
        return [key for key in keys if selection.holds(self._entries[key].rule)]

    def _change_group(self, command: str, bucket_id: str | None, text: str, number: str) -> None:
        before = self.groups
        if command == "DEL":
            gone = (
                {int(number)} if number.isdigit() and int(number) < 0xFFFFFFFC else {*self.groups}
            )
            self._remove_if(lambda action: action.verb is Verb.GROUP and action.target in gone)
            self.groups = {key: group for key, group in self.groups.items() if key not in gone}
        elif bucket_id:
            raise InputError("it changes single buckets")
        else:
            group = self._parser.group(text.strip())._replace(hashes_addresses="fields" not in text)
            self.groups = self.groups | {group.id: group}
        if self.groups != before:
            self._on_groups()

    def _parse(self, table: int, match: str, actions: str) -> Rule:
        self._parsed += 1
        if self._parsed > _MAX_ACTION_LISTS:
            self._new_parser()
        return self._parser.rule(f"table={table},{match},actions={actions}")

    def _new_parser(self) -> None:
        self._parser, self._parsed = FlowParser(doubt=lambda _: None), 0

    def _put(self, entry: _Entry, sent_at: float) -> None:
        old, self._entries[entry.rule.key] = self._entries.get(entry.rule.key), entry
        self._tables.add(entry.rule.table)
        if entry.timeouts and not _is_in_openflow_10(entry.rule):
            self._beyond_10.add(entry.rule.key)
        # The same rule anew counts as a change if the old one may have expired just before.
        if not old or old.rule != entry.rule or old.may_expire_by(sent_at):
            self._on_rule(old.rule if old else None, self._modelled(entry.rule))

    def _remove(self, keys: list[RuleKey]) -> None:
        for key in keys:
            self._beyond_10.discard(key)
            self._on_rule(self._entries.pop(key).rule, None)

    def _remove_if(self, is_gone: Callable[[Action], bool]) -> None:
        entries = self._entries.items()
        self._remove(
            [key for key, entry in entries if any(map(is_gone, flattened(entry.rule.actions)))]
        )

    def _modelled(self, rule: Rule) -> Rule:
        if any(action.verb is Verb.LEARN for action in rule.actions):
            rule = rule._replace(actions=_with_unknown_lessons(rule.actions))
        return with_match_in_cookie(rule)


def _meters_in(text: str) -> dict[int, str]:
    """The unit and the rates of each meter. A switch may pick another burst than it is given."""
    return {int(number): " ".join(_RATE.findall(rest)) for number, rest in _METER.findall(text)}


def _is_in_openflow_10(rule: Rule) -> bool:
    whole = sum(field.mask for field in _WHOLE_IN_10 if rule.mask & field.mask == field.mask)
    return not rule.mask & ~(whole | _MASKED_IN_10)


def _with_unknown_lessons(actions: Actions) -> Actions:
    """Marks learned rules as unmodelled: they tag with a match that only the switch knows."""
    unknown = (Action(Verb.UNMODELLED, 0, (0,), "a learned rule"),)
    return tuple(
        action._replace(operand=(action.operand[0]._replace(actions=unknown),))
        if action.verb is Verb.LEARN
        else action
        for action in actions
    )
