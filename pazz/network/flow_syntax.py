"""Rules, actions and groups in `ovs-ofctl` syntax."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from pazz.errors import InputError
from pazz.network.match_syntax import format_match, parse_match, split_setting, terms
from pazz.network.model import (
    DEFAULT_PRIORITY,
    MAX_TABLE,
    Action,
    Actions,
    Bucket,
    Group,
    Rule,
    Verb,
)
from pazz.network.values import PortNames, parse_number, parse_port, ports_named

VERIFY_ACTIONS = ("push_verify", "set_verify_port", "set_verify_rule", "pop_verify")
MAX_GROUP = 0xFFFFFF00

_LIMITS = {"table": MAX_TABLE, "priority": 0xFFFF, "cookie": (1 << 64) - 2}
# What a dump says about a rule's history and upkeep. None of it changes forwarding.
_BOOKKEEPING = frozenset((
    "duration", "n_packets", "n_bytes", "idle_age", "hard_age", "idle_timeout", "hard_timeout",
    "importance", "send_flow_rem", "check_overlap", "reset_counts", "no_packet_counts",
    "no_byte_counts", "n_offload_packets", "n_offload_bytes",
))  # fmt: skip
_ACTIONS_START = re.compile(r"(?:^|[\s,])actions?=")
_ACTION = re.compile(r"(?:[^\s,()]|\((?:[^()]|\([^()]*\))*\))+|[()]")
_RESUBMIT = re.compile(r"resubmit\(\s*(?:in_port)?\s*,\s*(\w+)\s*\)", re.IGNORECASE)
_BUCKET_START = re.compile(r"[\s,]bucket=")
_GROUP_SETTINGS = ("group_id", "type", "selection_method", "selection_method_param", "fields")


@dataclass
class FlowParser:
    """Parses the lines of one switch. Rules with the same actions share one tuple."""

    port_names: PortNames = field(default_factory=dict)
    _parsed: dict[tuple[str, int], Actions] = field(default_factory=dict, init=False)

    def rule(self, line: str) -> Rule:
        parts = _ACTIONS_START.split(line, maxsplit=1)
        if len(parts) < 2:
            raise InputError("the rule has no `actions=`")
        settings: dict[str, int] = {}
        match_terms = []
        for term in terms(parts[0].removeprefix("add ")):
            name, _, text = term.partition("=" if "=" in term else ":")
            name = "table" if name == "table_id" else name  # As `ovs-appctl` prints it.
            if name in _LIMITS:
                number = parse_number(name, text, _LIMITS[name])
                if settings.setdefault(name, number) != number:
                    raise InputError(f"{name} is given twice")
            elif name not in _BOOKKEEPING:
                match_terms.append(term)
        table = settings.get("table", 0)
        if (actions := self._parsed.get((parts[1], table))) is None:
            actions = self._parsed[parts[1], table] = self._actions(
                _ACTION.findall(parts[1]), table
            )
        value, mask = parse_match(match_terms, self.port_names)
        priority = settings.get("priority", DEFAULT_PRIORITY)
        return Rule(table, priority, value, mask, actions, settings.get("cookie", 0))

    def group(self, line: str) -> Group:
        head, *bucket_texts = _BUCKET_START.split(line)
        settings = dict(map(split_setting, _ACTION.findall(head.removeprefix("add "))))
        for name in settings:
            # How a bucket is chosen does not matter, since any choice is accepted.
            if name not in _GROUP_SETTINGS:
                raise InputError(f"the group setting {name[:60]!r} is unknown")
        if "group_id" not in settings or "type" not in settings:
            raise InputError("a group needs `group_id=` and `type=`")
        kind = settings["type"]
        if kind not in ("select", "all", "indirect"):
            raise InputError(f"the group type {kind[:60]!r} is outside the model")
        if kind == "indirect" and len(bucket_texts) != 1:
            raise InputError("an indirect group has exactly one bucket")
        buckets = tuple(self._bucket(text, kind) for text in bucket_texts)
        return Group(parse_number("group_id", settings["group_id"], MAX_GROUP), kind, buckets)

    def _bucket(self, text: str, kind: str) -> Bucket:
        weight = 1
        action_terms = []
        for term in _ACTION.findall(text):
            name, value = split_setting(term)
            if name == "weight":
                weight = parse_number(name, value, 0xFFFF)
            elif name in ("actions", "action"):
                action_terms += [value] if value else []
            elif name not in ("bucket_id", "watch_port", "watch_group"):
                action_terms.append(term)
        actions = self._actions(action_terms, table=None)
        if len(actions) > 1:
            raise InputError("a bucket runs only one of its actions; give each its own bucket")
        return Bucket(actions, weight if kind == "select" else 1)

    def _actions(self, action_terms: list[str], table: int | None) -> Actions:
        action_terms = [term for term in action_terms if term not in VERIFY_ACTIONS]
        if [term.lower() for term in action_terms] == ["drop"]:
            return ()
        actions = tuple(map(self._action, action_terms))
        for index, (term, action) in enumerate(zip(action_terms, actions, strict=True)):
            if not term.lower().startswith("goto_table"):
                continue
            if table is None or index < len(actions) - 1:
                raise InputError("goto_table can only be the last action of a rule")
            if action.target <= table:
                raise InputError(f"goto_table must go to a table after {table}")
        return actions

    def _action(self, term: str) -> Action:
        name, argument = split_setting(term)
        verb = name.lower()
        if verb == "output" and argument and not re.search(r"[\[=,]", argument):
            term, verb, argument = argument, argument.lower(), ""
            if verb not in ("controller", "in_port"):
                return Action(Verb.OUTPUT, parse_port(term, self.port_names))
        if verb == "controller" and "pause" not in argument:
            return Action(Verb.CONTROLLER)
        if verb == "in_port" and not argument:
            return Action(Verb.IN_PORT)
        if verb == "group":
            return Action(Verb.GROUP, parse_number(name, argument, MAX_GROUP))
        if verb == "goto_table":
            return Action(Verb.TABLE, parse_number(name, argument, MAX_TABLE))
        if resubmit := _RESUBMIT.fullmatch(term):
            return Action(Verb.TABLE, parse_number(name, resubmit[1], MAX_TABLE))
        if verb == "drop":
            raise InputError("drop cannot stand beside other actions")
        if term.isdigit() or ports_named(term, self.port_names) or term.startswith('"'):
            return Action(Verb.OUTPUT, parse_port(term, self.port_names))
        raise InputError(
            f"the action {term[:60]!r} is unknown or outside the model, which has"
            " output, in_port, drop, controller, group, goto_table and resubmit(,TABLE)"
        )


def format_actions(actions: Actions) -> str:
    forms = {
        Verb.OUTPUT: "output:{}",
        Verb.IN_PORT: "in_port",
        Verb.CONTROLLER: "controller",
        Verb.GROUP: "group:{}",
        Verb.TABLE: "resubmit(,{})",
    }
    return ",".join(forms[verb].format(target) for verb, target in actions) or "drop"


def format_rule_key(rule: Rule) -> str:
    """What `ovs-ofctl --strict` needs to pick the rule out."""
    table = f"table={rule.table}" if rule.table else ""
    return ",".join(filter(None, (table, f"priority={rule.priority}", format_match(rule.match))))


def format_rule(rule: Rule) -> str:
    cookie = f"cookie={rule.cookie:#x}," if rule.cookie else ""
    return f"{cookie}{format_rule_key(rule)},actions={format_actions(rule.actions)}"


def format_group(group: Group) -> str:
    parts = [f"group_id={group.id},type={group.kind}"]
    for bucket in group.buckets:
        weight = f"weight:{bucket.weight}," if bucket.weight != 1 else ""
        parts.append(f"bucket={weight}actions={format_actions(bucket.actions)}")
    return ",".join(parts)
