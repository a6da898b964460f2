"""Rules, actions and groups in `ovs-ofctl` syntax."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from pazz.errors import InputError
from pazz.network.action_sets import final_actions
from pazz.network.action_syntax import (
    MAX_GROUP,
    Scope,
    format_actions,
    format_as_written,
    parse_actions,
    split_terms,
)
from pazz.network.dumps import FileFormError
from pazz.network.fields import OPAQUE
from pazz.network.match_syntax import (
    Doubt,
    format_match,
    is_opaque,
    parse_match,
    refuse,
    split_setting,
    terms,
)
from pazz.network.model import (
    DEFAULT_PRIORITY,
    MAX_TABLE,
    Action,
    Actions,
    Bucket,
    BucketChoice,
    Group,
    Rule,
    RuleUpkeep,
    Topology,
    Verb,
)
from pazz.network.values import Octal, PortNames, format_port, parse_any_port, parse_number

_LIMITS = {"table": MAX_TABLE, "priority": 0xFFFF, "cookie": (1 << 64) - 2}
# What a dump says about a rule's history and upkeep. None of it changes forwarding.
_BOOKKEEPING = frozenset((
    "duration", "n_packets", "n_bytes", "idle_age", "hard_age", "idle_timeout", "hard_timeout",
    "importance", "send_flow_rem", "check_overlap", "reset_counts", "no_packet_counts",
    "no_byte_counts", "n_offload_packets", "n_offload_bytes",
))  # fmt: skip
_ACTIONS_START = re.compile(r"(?:^|[\s,])actions?=")
_NAMED_TABLE = re.compile(
    r'(\btable=|\bgoto_table:|\bresubmit\([^,()]*,)("[^"]+"|[A-Za-z_][\w.-]*)'
)
_TIMEOUT = re.compile(r"\b(?:idle|hard)_timeout[=:](?!0+\b)")
_BUCKET_START = re.compile(r"[\s,]bucket=")
_CHOICE_SETTINGS = ("selection_method", "selection_method_param", "fields")
_GROUP_SETTINGS = ("group_id", "type", *_CHOICE_SETTINGS)
_RULE_FLAGS = (
    "send_flow_rem", "check_overlap", "reset_counts", "no_packet_counts", "no_byte_counts",
)  # fmt: skip
_UPKEEP = re.compile("|".join((*_RULE_FLAGS, "importance")))
_GROUP_TYPES = ("select", "all", "indirect", "ff")
_OPAQUE = OPAQUE.mask


@dataclass
class FlowParser:
    """Parses the lines of one switch. Rules with the same actions share one tuple."""

    port_names: PortNames = field(default_factory=dict)
    doubt: Doubt = refuse
    table_names: Mapping[str, int] = field(default_factory=dict)
    _parsed: dict[tuple[str, int], Actions] = field(default_factory=dict, init=False)

    @classmethod
    def of_switch(cls, topology: Topology, switch: str, doubt: Doubt = refuse) -> FlowParser:
        return cls(topology.port_names.get(switch, {}), doubt, topology.table_names.get(switch, {}))

    def rule(self, line: str) -> Rule:
        try:
            return self._rule_with_numbers(line)
        except InputError:
            if (numbered := self._with_table_numbers(line)) == line:
                raise
        return self._rule_with_numbers(numbered)

    def _with_table_numbers(self, line: str) -> str:
        def numbered(found: re.Match[str]) -> str:
            if (name := found[2].strip('"')) not in self.table_names:
                raise FileFormError(
                    f"the table name {name[:60]!r} is not known; dump the flows with --no-names,"
                    f" or give the switch `tables: {{{name[:60]}: NUMBER}}` in topology.yaml"
                )
            return f"{found[1]}{self.table_names[name]}"

        return _NAMED_TABLE.sub(numbered, line)

    def _rule_with_numbers(self, line: str) -> Rule:
        for _ in range(line.count("0")):
            try:
                return self._rule(line)
            except Octal as octal:
                self.doubt(octal.cause)
                number = rf"(?<=[=:/(])(?<!\b\w\w:){octal.text}(?![\w.:])"
                line = re.sub(number, str(int(octal.text, 8)), line)
        return self._rule(line)

    def _rule(self, line: str) -> Rule:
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
            actions = parse_actions(split_terms(parts[1]), Scope(self.port_names, table))
            if (
                len(
                    {
                        action.verb is Verb.CONJUNCTION
                        for action in actions
                        if not action.text.startswith("note")
                    }
                )
                > 1
            ):
                raise InputError("conjunction cannot stand beside other actions")
            self._parsed[parts[1], table] = actions
        value, mask = parse_match(match_terms, self.port_names, self.doubt)
        if mask & _OPAQUE:
            text = ",".join(filter(is_opaque, match_terms))
            actions = (Action(Verb.OPAQUE_MATCH, text=text), *actions)
        priority = settings.get("priority", DEFAULT_PRIORITY)
        return Rule(table, priority, value, mask, actions, settings.get("cookie", 0))

    def group(self, line: str) -> Group:
        head, *bucket_texts = _BUCKET_START.split(self._with_table_numbers(line))
        settings = dict(map(split_setting, split_terms(head.removeprefix("add "))))
        for name in settings:
            # How a bucket is chosen does not matter, since any choice is accepted.
            if name not in _GROUP_SETTINGS:
                raise InputError(f"the group setting {name[:60]!r} is unknown")
        if "group_id" not in settings or "type" not in settings:
            raise InputError("a group needs `group_id=` and `type=`")
        if (kind := settings["type"].replace("fast_failover", "ff")) not in _GROUP_TYPES:
            raise InputError(f"the group type {kind[:60]!r} is not {', '.join(_GROUP_TYPES)}")
        if kind == "indirect" and len(bucket_texts) != 1:
            raise InputError("an indirect group has exactly one bucket")
        buckets = tuple(self._bucket(text, kind) for text in bucket_texts)
        return Group(parse_number("group_id", settings["group_id"], MAX_GROUP), kind, buckets)

    def _bucket(self, text: str, kind: str) -> Bucket:
        bucket, action_terms = Bucket(()), []
        for term in split_terms(text):
            name, value = split_setting(term)
            if name == "weight" and kind == "select":
                bucket = bucket._replace(weight=parse_number(name, value, 0xFFFF))
            elif name == "watch_port" and value.upper() not in ("ANY", "4294967295"):
                bucket = bucket._replace(watch_port=parse_any_port(value, self.port_names))
            elif name == "watch_group" and value.upper() not in ("ANY", "4294967295"):
                bucket = bucket._replace(watch_group=parse_number(name, value, MAX_GROUP))
            elif name in ("actions", "action"):
                action_terms += [value] if value else []
            elif name not in ("bucket_id", "weight", "watch_port", "watch_group"):
                action_terms.append(term)
        if kind == "ff" and bucket.watch_port is bucket.watch_group is None:
            raise InputError("a fast-failover bucket needs watch_port or watch_group")
        actions = parse_actions(action_terms, Scope(self.port_names, None))
        if len(final_actions(actions)) > 1:
            self.doubt("a bucket runs only one of its outputs; give each its own bucket")
        return (
            Bucket(actions, bucket.weight)
            if kind in ("all", "indirect")
            else bucket._replace(actions=actions)
        )


def has_timeout(line: str) -> bool:
    """Whether the rule on this line can expire."""
    return "_timeout" in line and bool(_TIMEOUT.search(_ACTIONS_START.split(line)[0]))


def upkeep_of(line: str) -> RuleUpkeep | None:
    """The flags and the importance of the rule on this line, if it has any."""
    if not _UPKEEP.search(line):
        return None
    settings = dict(map(split_setting, terms(_ACTIONS_START.split(line)[0].removeprefix("add "))))
    flags = sum(1 << place for place, name in enumerate(_RULE_FLAGS) if name in settings)
    return RuleUpkeep(flags, parse_number("importance", settings.get("importance", "0"), 0xFFFF))


def bucket_choice_of(line: str) -> BucketChoice:
    """How the group on this line picks its bucket."""
    head, *buckets = _BUCKET_START.split(line)
    method = (term for term in split_terms(head) if split_setting(term)[0] in _CHOICE_SETTINGS)
    ids = (dict(map(split_setting, split_terms(text))).get("bucket_id") for text in buckets)
    numbers = (None if text is None else parse_number("bucket_id", text, MAX_GROUP) for text in ids)
    return BucketChoice(",".join(method), tuple(numbers))


def format_rule_key(rule: Rule) -> str:
    """What `ovs-ofctl --strict` needs to pick the rule out."""
    table = f"table={rule.table}" if rule.table else ""
    opaque = (action.text for action in rule.actions[:1] if action.verb is Verb.OPAQUE_MATCH)
    parts = table, f"priority={rule.priority}", format_match(rule.match), *opaque
    return ",".join(filter(None, parts))


def format_rule(rule: Rule) -> str:
    cookie = f"cookie={rule.cookie:#x}," if rule.cookie > 0 else ""
    return f"{cookie}{format_rule_key(rule)},actions={format_as_written(rule.actions)}"


def as_in_dump(line: str) -> str:
    """A line of `format_rule`, spaced as `ovs-ofctl dump-flows --no-stats` prints it."""
    head, _, actions = line.partition(",actions=")
    head = re.sub(rf"\bpriority={DEFAULT_PRIORITY}\b,?", "", head)
    head = re.sub(r"\b((?:cookie|table)=\w+),", r"\1, ", head)
    return f"{head.rstrip()} actions={actions}".lstrip()


def format_group(group: Group) -> str:
    parts = [f"group_id={group.id},type={group.kind}"]
    for bucket in group.buckets:
        settings = [] if bucket.weight == 1 else [f"weight:{bucket.weight},"]
        if bucket.watch_port is not None:
            settings.append(f"watch_port:{format_port(bucket.watch_port)},")
        if bucket.watch_group is not None:
            settings.append(f"watch_group:{bucket.watch_group},")
        parts.append(f"bucket={''.join(settings)}actions={format_actions(bucket.actions)}")
    return ",".join(parts)
