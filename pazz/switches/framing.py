"""What all versions of OpenFlow share: the header, and vendor actions."""

from __future__ import annotations

import struct

from pazz.network.fields import TUN_DST, TUN_ID, TUN_SRC

NICIRA = 0x2320
PUSH_VERIFY, SET_VERIFY_PORT, SET_VERIFY_RULE, POP_VERIFY = (
    struct.pack(">HHIH6x", 0xFFFF, 16, NICIRA, subtype) for subtype in (200, 201, 202, 203)
)
# For the requests whose replies PAZZ keeps to itself.
OWN_XID = 0xFA22FA22
_REG_LOAD, _SET_FIELD = 7, 25
_TUNNEL_FIELDS = {TUN_ID: 0x00012008, TUN_SRC: 0x00013E04, TUN_DST: 0x00014004}  # Nicira's codes.


class MalformedStream(ValueError):
    pass


def message(version: int, kind: int, body: bytes, xid: int = 0) -> bytes:
    return struct.pack(">BBHI", version, kind, 8 + len(body), xid) + body


def tunnel_actions(version: int, header: int) -> bytes:
    """The actions that give a packet the header's tunnel fields."""
    actions = b""
    for field, code in _TUNNEL_FIELDS.items() if header else ():
        if version == 1:  # OpenFlow 1.0 has no `set_field`, and 1.5 no `load`.
            head = struct.pack(">HHIHHI", 0xFFFF, 24, NICIRA, _REG_LOAD, field.width - 1, code)
            actions += head + field.of(header).to_bytes(8)
        else:
            value = field.of(header).to_bytes(field.width // 8).ljust(8, b"\0")
            actions += struct.pack(">HHI", _SET_FIELD, 16, code) + value
    return actions


def begins_tls(data: bytes) -> bool:
    """Whether a connection's first bytes are those of a TLS handshake."""
    return data.startswith(b"\x16\x03")


def xid_of(data: bytes) -> int:
    return int.from_bytes(data[4:8])


def with_xid(data: bytes, xid: int) -> bytes:
    return data[:4] + xid.to_bytes(4) + data[8:]


def split(data: bytes) -> tuple[list[bytes], bytes]:
    """The whole messages, and the start of the next."""
    messages, at = [], 0
    while len(data) - at >= 8:
        if (length := data[at + 2] << 8 | data[at + 3]) < 8:
            raise MalformedStream("a message is shorter than its header")
        if at + length > len(data):
            break
        messages.append(data[at : (at := at + length)])
    return messages, data[at:]
