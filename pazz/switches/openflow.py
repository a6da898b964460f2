"""OpenFlow 1.5 messages for rules and groups, with the verify actions added.

These are packed directly: os-ken's message objects take ten times as long, which at 100,000 rules
is most of a trial. os-ken runs the connection. All but plain forwarding goes to `by_ofctl.py`.
"""

from __future__ import annotations

import re
import struct
import zlib
from collections.abc import Container, Iterable, Sequence
from functools import lru_cache

from pazz.network import fields as f
from pazz.network.fields import Field, Match
from pazz.network.model import (
    MAX_PORT,
    Action,
    Actions,
    BucketChoice,
    Group,
    OwnSettings,
    Rule,
    Verb,
    flattened,
    wire_number,
)
from pazz.switches import by_ofctl
from pazz.switches.framing import (
    NICIRA,
    OWN_XID,
    POP_VERIFY,
    PUSH_VERIFY,
    SET_VERIFY_PORT,
    SET_VERIFY_RULE,
    message,
    tunnel_actions,
)
from pazz.switches.setup import Places, setup_request

ADD, DELETE_STRICT = 0, 4

_VERSION = 6
_PACKET_OUT, _FLOW_MOD, _GROUP_MOD, _SET_ASYNC, _METER_MOD = 13, 14, 15, 28, 29
_BUNDLE_CONTROL, _BUNDLE_ADD = 33, 34
_OPEN, _COMMIT, _ATOMIC_AND_ORDERED = 0, 4, 3
_NONE = 0xFFFFFFFF
_IN_PORT, _CONTROLLER = 0xFFFFFFF8, 0xFFFFFFFD
_ALL_TABLES, _ALL_GROUPS, _MODIFY_GROUP, _DELETE_GROUP = 0xFF, 0xFFFFFFFC, 1, 2
_MULTIPART_REQUEST, _FLOW_DESCRIPTIONS, _GROUP_DESCRIPTIONS = 18, 1, 7
_GROUP_TYPES = {"all": 0, "select": 1, "indirect": 2, "ff": 3}
_NETRONOME = 0x154D
_RESUBMIT_TABLE = 14
_FLAGS_AT = 44  # Of a flow-mod. Its importance follows.
_EXPERIMENTER, _TLV_TABLE_MOD = 4, 24
_TUNNEL_OPTION = re.compile(r"tun_metadata(\d+)", re.IGNORECASE)
_OPTIONS_BYTES, _MAX_OPTION_BYTES = 252, 124  # Geneve's limits. Each option has 4 more.

_flow_mod = struct.Struct(">BBHIQQBBHHHIIIHH").pack


def _oxm(number: int) -> int:
    return 0x8000 << 7 | number


# Class and number of each field. The whole VLAN tag has no standard one, so it takes Nicira's.
_FIELD_CODES = {
    f.IN_PORT: _oxm(0), f.DL_DST: _oxm(3), f.DL_SRC: _oxm(4), f.DL_TYPE: _oxm(5), f.VLAN_TCI: 4,
    f.NW_PROTO: _oxm(10), f.NW_SRC: _oxm(11), f.NW_DST: _oxm(12), f.IPV6_SRC: _oxm(26),
    f.IPV6_DST: _oxm(27),
}  # fmt: skip
_PLAIN_BITS = sum(field.mask for field in (*_FIELD_CODES, f.TP_SRC, f.TP_DST))
_ARP_CODES = {f.NW_PROTO: _oxm(21), f.NW_SRC: _oxm(22), f.NW_DST: _oxm(23)}
_SOURCE_PORT_NUMBERS = {f.TCP: 13, f.UDP: 15, f.SCTP: 17, f.ICMP: 19, f.ICMPV6: 29}


@lru_cache(1 << 12)
def _layout(protocols: int, mask: int) -> list[tuple[Field, bytes, int, bytes]]:
    """For each matched field: what goes before its value, the value's size, and its mask."""
    dl_type, nw_proto = f.protocols_of(Match(protocols, mask))
    codes = _FIELD_CODES | (_ARP_CODES if dl_type in (f.ARP, f.RARP) else {})
    sizes = {f.IN_PORT: 4} | ({f.NW_PROTO: 2} if dl_type in (f.ARP, f.RARP) else {})
    if number := _SOURCE_PORT_NUMBERS.get(nw_proto or 0):
        codes |= {f.TP_SRC: _oxm(number), f.TP_DST: _oxm(number + 1)}
    if f.is_icmp(dl_type, nw_proto):
        sizes |= {f.TP_SRC: 1, f.TP_DST: 1}
    layout = []
    for field, code in codes.items():
        if mask & field.mask:
            size = sizes.get(field, field.width // 8)
            partial = b"" if mask & field.mask == field.mask else field.of(mask).to_bytes(size)
            head = code << 9 | bool(partial) << 8 | size + len(partial)
            layout.append((field, head.to_bytes(4), size, partial))
    return layout


def _match(value: int, mask: int) -> bytes:
    body = b"".join(
        head + field.of(value).to_bytes(size) + partial
        for field, head, size, partial in _layout(value & f.PROTOCOL_BITS, mask)
    )
    return struct.pack(">HH", 1, 4 + len(body)) + body + bytes(-(4 + len(body)) % 8)


def _message(kind: int, body: bytes, xid: int = 0) -> bytes:
    return message(_VERSION, kind, body, xid)


NO_PACKET_INS = _message(_SET_ASYNC, struct.pack(">HHI", 1, 8, 0))


def bundle(messages: list[bytes]) -> list[bytes]:
    """The messages as one change, which a packet meets whole or not at all."""
    opening, commit = (
        struct.pack(">IHH", 1, step, _ATOMIC_AND_ORDERED) for step in (_OPEN, _COMMIT)
    )
    added = (_message(_BUNDLE_ADD, opening + message) for message in messages)
    return [_message(_BUNDLE_CONTROL, opening), *added, _message(_BUNDLE_CONTROL, commit)]


def may_be_refused(message: bytes) -> bool:
    """Whether a switch's refusal of this message is harmless.

    The rules may give a probe up, as in a loop. A meter or a tunnel option may be there already.
    """
    return len(message) > 1 and message[1] in (_PACKET_OUT, _METER_MOD, _EXPERIMENTER)


def rule_in(message: bytes) -> tuple[int, int, int] | None:
    """The table, priority and cookie of a flow-mod, by itself or in a bundle."""
    if message[1:2] == bytes([_BUNDLE_ADD]):
        message = message[16:]
    if message[1:2] != bytes([_FLOW_MOD]) or len(message) < 32:
        return None
    cookie, table, priority = struct.unpack_from(">8xQ8xB5xH", message)
    return table, priority, cookie


def tunnel_option_mods(lists: Iterable[Actions]) -> list[bytes]:
    """The messages that map a made-up Geneve option to each `tun_metadata` field in use."""
    texts = {action.text for actions in lists for action in actions}
    if not (fields := sorted({int(n) for text in texts for n in _TUNNEL_OPTION.findall(text)})):
        return []
    size = max(min(_OPTIONS_BYTES // len(fields) // 4 * 4 - 4, _MAX_OPTION_BYTES), 4)
    head = struct.pack(">IIH6x", NICIRA, _TLV_TABLE_MOD, ADD)
    maps = (struct.pack(">HBBH2x", 0xFFFF, field % 256, size, field % 256) for field in fields)
    return [_message(_EXPERIMENTER, head + mapping) for mapping in maps]


def meter_mods(lists: Iterable[Actions]) -> list[bytes]:
    """The messages that add the meters which these actions name.

    A rule needs its meter to exist. A testbed's switch gets one without a limit.
    """
    texts = {
        action.text for actions in lists for action in actions if action.text.startswith("meter")
    }
    band = struct.pack(">HHII4x", 1, 16, 10**9, 0)
    meters = (struct.pack(">HHI", ADD, 2, int(text[6:].strip("()"), 0)) for text in sorted(texts))
    return [_message(_METER_MOD, meter + band) for meter in meters]


def is_plain(rule: Rule) -> bool:
    is_plain_match = not rule.mask & ~_PLAIN_BITS and f.IN_PORT.of(rule.value) <= MAX_PORT
    return is_plain_match and _are_plain(rule.actions)


@lru_cache(1 << 12)
def _are_plain(actions: Actions) -> bool:
    return not any(action.text for action in actions)


def reenters_first_table(lists: Iterable[Actions]) -> bool:
    return any(
        action.verb is Verb.TABLE and action.target == 0
        for actions in lists
        for action in flattened(actions)
    )


def _output(port: int) -> bytes:
    return struct.pack(">HHIH6x", 0, 16, port, 0xFFFF if port == _CONTROLLER else 0)


def _action(action: Action) -> bytes:
    if action.verb is Verb.GROUP:
        return struct.pack(">HHI", 22, 8, action.target)
    if action.verb is Verb.TABLE:
        in_port = _IN_PORT & 0xFFFF
        return struct.pack(">HHIHHB3x", 0xFFFF, 16, NICIRA, _RESUBMIT_TABLE, in_port, action.target)
    reserved = {Verb.IN_PORT: _IN_PORT, Verb.CONTROLLER: _CONTROLLER}
    return _output(reserved.get(action.verb, wire_number(action.target)))


def _with_flags(flow_mod: bytes, flags: int, importance: int) -> bytes:
    return flow_mod[:_FLAGS_AT] + struct.pack(">HH", flags, importance) + flow_mod[_FLAGS_AT + 4 :]


class SwitchEncoder:
    """Messages for one switch."""

    def __init__(self, dpid: int, exits: Container[int]) -> None:
        self._exits = exits
        # The bucket's id salts the hash. With equal ids every switch would choose alike.
        self._first_bucket_id = zlib.crc32(dpid.to_bytes(8)) >> 1
        self._known: dict[tuple[int, Actions, bool], bytes] = {}
        self.may_pop = True  # Not if a rule resubmits to the first table, and then needs the tags.
        self.own_settings: OwnSettings | None = None  # On someone's own switch, these are kept.

    def flow_mods(self, rules: Sequence[Rule], command: int = ADD) -> list[bytes]:
        """A message for each rule, those of the plain rules first."""
        plain, others = list[Rule](), list[Rule]()
        for rule in rules:
            (plain if is_plain(rule) else others).append(rule)
        messages = [self._flow_mod(rule, command) for rule in plain]
        messages += by_ofctl.flow_mods(others, is_deletion=command != ADD)
        if self.own_settings and command == ADD:
            for place, rule in enumerate(plain + others):
                if upkeep := self.own_settings.rules.get(rule.key):
                    messages[place] = _with_flags(messages[place], *upkeep)
        return messages

    def _flow_mod(self, rule: Rule, command: int) -> bytes:
        table, priority, value, mask, actions, cookie = rule
        tail = _match(value, mask)
        if command == ADD:
            if (key := (table, actions, self.may_pop)) not in self._known:
                self._known[key] = self._instructions(table, actions)
            tail += self._known[key]
        head = (_VERSION, _FLOW_MOD, 48 + len(tail), 0)
        return (
            _flow_mod(*head, cookie, 0, table, command, 0, 0, priority, _NONE, _NONE, _NONE, 0, 0)
            + tail
        )

    def group_mod(self, group: Group) -> bytes:
        if self.own_settings is not None:
            return by_ofctl.group_mod(group, self.own_settings.groups[group.id])
        if any(
            bucket.watch_port is not None
            or bucket.watch_group is not None
            or not _are_plain(bucket.actions)
            for bucket in group.buckets
        ):
            method = "selection_method=hash" if group.kind == "select" else ""
            ids = range(self._first_bucket_id, self._first_bucket_id + len(group.buckets))
            return by_ofctl.group_mod(group, BucketChoice(method, tuple(ids)))
        buckets = b""
        for index, bucket in enumerate(group.buckets):
            actions = self._actions(bucket.actions, may_pop=True)
            weight = struct.pack(">HHH2x", 0, 8, bucket.weight) if group.kind == "select" else b""
            length = 8 + len(actions) + len(weight)
            buckets += struct.pack(">HHI", length, len(actions), self._first_bucket_id + index)
            buckets += actions + weight
        # The default, dp_hash, recirculates once a group, and the datapath stops after eight.
        by_hash = struct.pack(">HHII4x16s8x", 0xFFFF, 40, _NETRONOME, 1, b"hash")
        head = struct.pack(
            ">HBxIH2xI", ADD, _GROUP_TYPES[group.kind], group.id, len(buckets), _NONE
        )
        return _message(_GROUP_MOD, head + buckets + (by_hash if group.kind == "select" else b""))

    def _instructions(self, table: int, actions: Actions) -> bytes:
        goto = b""
        # A later table, or the rule that resubmitted here, may still need the tags.
        may_pop = (
            self.may_pop and not table and all(action.verb is not Verb.TABLE for action in actions)
        )
        if actions and actions[-1].verb is Verb.TABLE and actions[-1].target > table:
            actions, goto = actions[:-1], struct.pack(">HHB3x", 1, 8, actions[-1].target)
        tags = (PUSH_VERIFY + SET_VERIFY_PORT if table == 0 else b"") + SET_VERIFY_RULE
        applied = tags + self._actions(actions, may_pop)
        return struct.pack(">HH4x", 4, 8 + len(applied)) + applied + goto

    def _actions(self, actions: Actions, may_pop: bool) -> bytes:
        """Encodes a list of actions.

        An exit port strips the shim in any case, so pop_verify goes only where it is safe.
        """
        encoded = list(map(_action, actions))
        leaving = [
            action.verb is Verb.OUTPUT and action.target in self._exits for action in actions
        ]
        if may_pop and leaving and all(leaving):
            encoded.insert(0, POP_VERIFY)
        return b"".join(encoded)


def group_deletion(group_id: int) -> bytes:
    return _message(_GROUP_MOD, struct.pack(">HBxIH2xI", _DELETE_GROUP, 0, group_id, 0, _NONE))


def as_modification(group_mod: bytes) -> bytes:
    return group_mod[:8] + _MODIFY_GROUP.to_bytes(2) + group_mod[10:]


def survey() -> list[bytes]:
    """Requests for the set-up, which only the fork answers, and for all rules and groups."""
    rules = struct.pack(">H6xB3xII20xHH4x", _FLOW_DESCRIPTIONS, _ALL_TABLES, _NONE, _NONE, 1, 4)
    groups = struct.pack(">H6xI4x", _GROUP_DESCRIPTIONS, _ALL_GROUPS)
    requests = (_message(_MULTIPART_REQUEST, body, OWN_XID) for body in (rules, groups))
    return [ask_setup(), *requests]


def ask_setup(places: Places | None = None) -> bytes:
    return setup_request(_VERSION, places)


def packet_out(in_port: int, out_port: int, frame: bytes, tunnel: int = 0) -> bytes:
    actions = tunnel_actions(_VERSION, tunnel) + _output(wire_number(out_port))
    return _packet_out(wire_number(in_port), actions, frame)


def _packet_out(in_port: int, action: bytes, frame: bytes) -> bytes:
    match = struct.pack(">HHII4x", 1, 12, _FIELD_CODES[f.IN_PORT] << 9 | 4, in_port)
    body = struct.pack(">IH2x", _NONE, len(action)) + match + action + frame
    return _message(_PACKET_OUT, body)
