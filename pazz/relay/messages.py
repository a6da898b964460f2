"""The little of OpenFlow 1.0 and 1.3 that the relay reads and writes as messages pass."""

from __future__ import annotations

import struct
from collections.abc import Iterator

from pazz.switches.condition import PortState, port_state
from pazz.switches.framing import NICIRA, message, tunnel_actions

V10, V13 = 1, 4
ERROR, VENDOR, FEATURES_REQUEST, FEATURES_REPLY = 1, 4, 5, 6
PACKET_IN, FLOW_REMOVED, PORT_STATUS, PACKET_OUT, FLOW_MOD = 10, 11, 12, 13, 14
GROUP_MOD, GET_ASYNC_REPLY, SET_ASYNC, METER_MOD = 15, 27, 28, 29  # Of 1.3 alone.
PORT_MOD = {V10: 15, V13: 16}
STATS_REQUEST, STATS_REPLY = {V10: 16, V13: 18}, {V10: 17, V13: 19}
BARRIER_REQUEST, BARRIER_REPLY = {V10: 18, V13: 20}, {V10: 19, V13: 21}
FLOW_STATS, AGGREGATE_STATS, METER_CONFIG, PORT_DESCRIPTIONS, VENDOR_STATS = 1, 2, 10, 13, 0xFFFF

NX_FLOW_MOD, NX_FLOW_REMOVED, NX_GROUP_MOD = (struct.pack(">II", NICIRA, n) for n in (13, 14, 31))
NX_PACKET_IN, NX_SET_ASYNC = (struct.pack(">II", NICIRA, n) for n in (17, 19))
BUNDLE_CONTROL, BUNDLE_ADD = (struct.pack(">II", 0x4F4E4600, n) for n in (2300, 2301))
COMMIT, DISCARD = 4, 6
SEND_FLOW_REMOVED = 1
CONTROLLER = 0xFFFD

# Where the refused request begins in an error, by the types that vendors have.
_QUOTED_AT = {b"\xff\xff": 16, b"\xb0\xc2": 20}

# Cookie, priority and idle timeout. In 1.0 the switch may give a rule another priority, so it is 0.
RuleKind = tuple[int, int, int]


def flow_mod_fields(data: bytes) -> tuple[RuleKind, bool, int]:
    """Reads what the relay needs of a flow change.

    With whether the rule can expire, and where the low byte of its flags is.
    """
    if data[1] == VENDOR:
        cookie, idle, hard, priority = struct.unpack_from(">Q2xHHH", data, 16)
        return (cookie, 0 if data[0] == V10 else priority, idle), bool(idle or hard), 39
    if data[0] == V10:
        cookie, idle, hard = struct.unpack_from(">Q2xHH", data, 48)
        return (cookie, 0, idle), bool(idle or hard), 71
    cookie, idle, hard, priority = struct.unpack_from(">Q10xHHH", data, 8)
    return (cookie, priority, idle), bool(idle or hard), 45


def out_group_of(data: bytes) -> int | None:
    """The group that a flow change is limited to. `ovs-ofctl` does not print it."""
    group = int.from_bytes(data[40:44])
    return group if data[:2] == bytes((V13, FLOW_MOD)) and group != 0xFFFFFFFF else None


def flow_removed_fields(data: bytes) -> tuple[RuleKind, int]:
    """Reads what the relay needs of a flow's removal, with the reason."""
    if data[1] == VENDOR:
        (cookie, reason, idle), priority = struct.unpack_from(">Q2xB9xH", data, 16), 0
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
    layout = struct.Struct(">H6s16sII16x" if data[0] == V10 else ">I4x6s2x16sII24x")
    for start in range(at, len(data) - layout.size + 1, layout.size):
        number, address, name, config, state = layout.unpack_from(data, start)
        yield port_state(number, name, address, config, state, tells_liveness=data[0] != V10)


def packet_in_reason(data: bytes) -> int | None:
    """None for another kind of message, or for Nicira's second form, which has no fixed place."""
    if data[1] == PACKET_IN:
        return data[16 if data[0] == V10 else 14]
    return data[22] if data[8:16] == NX_PACKET_IN else None


def quoted_in(error: bytes) -> bytes:
    """The start of the request that an error refuses."""
    at = _QUOTED_AT.get(error[8:10], 12)
    return error[at : at + 64]


def rule_count(reply: bytes) -> int:
    at = 28 if reply[0] == V10 else 32
    return int.from_bytes(reply[at : at + 4])


def rules_request(version: int, what: int, xid: int) -> bytes:
    """For `FLOW_STATS` or `AGGREGATE_STATS` of every table."""
    if version == V10 and what == FLOW_STATS:  # Only Nicira's form shows every match in full.
        body = struct.pack(">HHII4xHHB3x", VENDOR_STATS, 0, NICIRA, 0, 0xFFFF, 0, 0xFF)
    elif version == V10:
        body = struct.pack(">HHI36xBxH", what, 0, (1 << 22) - 1, 0xFF, 0xFFFF)
    else:
        body = struct.pack(">H6xB3xII20xHH4x", what, 0xFF, 0xFFFFFFFF, 0xFFFFFFFF, 1, 4)
    return message(version, STATS_REQUEST[version], body, xid)


def meters_request(xid: int) -> bytes:
    return message(V13, STATS_REQUEST[V13], struct.pack(">H6xI4x", METER_CONFIG, 0xFFFFFFFF), xid)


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
) -> bytes:
    actions = tunnel_actions(version, tunnel)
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
