"""The little of OpenFlow 1.0 and 1.3 that the relay reads and writes as messages pass."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import NamedTuple

from pazz.switches.framing import NICIRA, PUSH_VERIFY, message, tunnel_actions

V10, V13 = 1, 4
ERROR, VENDOR, FEATURES_REQUEST, FEATURES_REPLY = 1, 4, 5, 6
PACKET_IN, FLOW_REMOVED, PORT_STATUS, PACKET_OUT, FLOW_MOD = 10, 11, 12, 13, 14
GROUP_MOD, GET_ASYNC_REPLY, SET_ASYNC, METER_MOD = 15, 27, 28, 29  # Of 1.3 alone.
PORT_MOD = {V10: 15, V13: 16}
STATS_REQUEST, STATS_REPLY = {V10: 16, V13: 18}, {V10: 17, V13: 19}
BARRIER_REQUEST, BARRIER_REPLY = {V10: 18, V13: 20}, {V10: 19, V13: 21}
FLOW_STATS, AGGREGATE_STATS, PORT_DESCRIPTIONS = 1, 2, 13

NX_FLOW_MOD, NX_FLOW_REMOVED, NX_GROUP_MOD = (struct.pack(">II", NICIRA, n) for n in (13, 14, 31))
BUNDLE_CONTROL, BUNDLE_ADD = (struct.pack(">II", 0x4F4E4600, n) for n in (2300, 2301))
COMMIT, DISCARD = 4, 6
SEND_FLOW_REMOVED = 1
CONTROLLER = 0xFFFD

_DOWN_OR_SHUT = 1 | 4 | 16 | 32  # Port down, no receiving, no flooding, no forwarding.
_LINK_DOWN, _LIVE = 1, 4

RuleKind = tuple[int, int, int]  # Cookie, priority and idle timeout.


class PortState(NamedTuple):
    number: int
    name: str
    is_live: bool  # As fast-failover groups see it.
    carries_all: bool


def flow_mod_fields(data: bytes) -> tuple[RuleKind, bool, int]:
    """Reads what the relay needs of a flow change.

    With whether the rule can expire, and where the low byte of its flags is.
    """
    if data[1] == VENDOR:
        cookie, idle, hard, priority = struct.unpack_from(">Q2xHHH", data, 16)
        return (cookie, priority, idle), bool(idle or hard), 39
    if data[0] == V10:  # The switch may give it another priority.
        cookie, idle, hard = struct.unpack_from(">Q2xHH", data, 48)
        return (cookie, 0, idle), bool(idle or hard), 71
    cookie, idle, hard, priority = struct.unpack_from(">Q10xHHH", data, 8)
    return (cookie, priority, idle), bool(idle or hard), 45


def flow_removed_fields(data: bytes) -> tuple[RuleKind, int]:
    """Reads what the relay needs of a flow's removal, with the reason."""
    if data[1] == VENDOR:
        cookie, priority, reason, idle = struct.unpack_from(">QHB9xH", data, 16)
    elif data[0] == V10:
        (cookie, reason, idle), priority = struct.unpack_from(">Q2xB9xH", data, 48), 0
    else:
        cookie, priority, reason, idle = struct.unpack_from(">QHB9xH", data, 8)
    return (cookie, priority, idle), reason


def flow_stats_fields(data: bytes) -> Iterator[tuple[RuleKind, int]]:
    """For each rule of a reply in 1.3, with where the low byte of its flags is."""
    at = 16
    while at < len(data):
        length, priority, idle, cookie = struct.unpack_from(">H10xHH8xQ", data, at)
        yield (cookie, priority, idle), at + 19
        at += max(length, 32)


def port_states(data: bytes, at: int) -> Iterator[PortState]:
    layout = struct.Struct(">H6x16sII16x" if data[0] == V10 else ">2xH12x16sII24x")
    for start in range(at, len(data) - layout.size + 1, layout.size):
        number, name, config, state = layout.unpack_from(data, start)
        is_up = not (state & _LINK_DOWN or config & 1)
        is_live = is_up if data[0] == V10 else bool(state & _LIVE)
        text = name.partition(b"\0")[0].decode(errors="replace")
        yield PortState(number, text, is_live, is_up and not config & _DOWN_OR_SHUT)


def packet_in_port(data: bytes) -> int:
    return int.from_bytes(data[14:16] if data[0] == V10 else data[34:36])


def rule_count(reply: bytes) -> int:
    at = 28 if reply[0] == V10 else 32
    return int.from_bytes(reply[at : at + 4])


def rules_request(version: int, what: int, xid: int) -> bytes:
    """For `FLOW_STATS` or `AGGREGATE_STATS` of every table."""
    if version == V10:
        body = struct.pack(">HHI36xBxH", what, 0, (1 << 22) - 1, 0xFF, 0xFFFF)
    else:
        body = struct.pack(">H6xB3xII20xHH4x", what, 0xFF, 0xFFFFFFFF, 0xFFFFFFFF, 1, 4)
    return message(version, STATS_REQUEST[version], body, xid)


def ports_request(version: int, xid: int) -> bytes:
    if version == V10:
        return message(version, FEATURES_REQUEST, b"", xid)
    return message(version, STATS_REQUEST[version], struct.pack(">H6x", PORT_DESCRIPTIONS), xid)


def packet_out(
    version: int,
    xid: int,
    in_port: int,
    out_port: int,
    frame: bytes,
    tunnel: int = 0,
    with_shim: bool = False,
) -> bytes:
    actions = (PUSH_VERIFY if with_shim else b"") + tunnel_actions(version, tunnel)
    if version == V10:
        actions += struct.pack(">HHHH", 0, 8, out_port, 0xFFFF)
        head = struct.pack(">IHH", 0xFFFFFFFF, in_port, len(actions))
    else:
        in_port, out_port = (
            port | 0xFFFF0000 if port >= 0xFF00 else port for port in (in_port, out_port)
        )
        actions += struct.pack(">HHIH6x", 0, 16, out_port, 0xFFFF)
        head = struct.pack(">IIH6x", 0xFFFFFFFF, in_port, len(actions))
    return message(version, PACKET_OUT, head + actions + frame, xid)
