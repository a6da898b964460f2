"""Verify_Port and Verify_Rule, computed as the forked switch computes them."""

from __future__ import annotations

import struct
from binascii import crc_hqx
from functools import cache, lru_cache

from pazz.network import fields as f
from pazz.network.model import Rule, wire_number

VERIFY_ETHERTYPE = 0x2080
SHIM_BYTES = 8
INITIAL_VERIFY_PORT = 0
INITIAL_VERIFY_RULE = 1
EVERY_PORT_BIT = 0xFFFFFFFF

_pack_rule = struct.Struct(">QQHB").pack
_NO_RULE = bytes(19)
_WITH_MASKS, _WITHOUT_MASKS = (
    tuple((field.shift, (1 << field.width) - 1, field.width // 8) for field in fields)
    for fields in (
        (
            f.IN_PORT, f.DL_SRC, f.DL_DST, f.DL_TYPE, f.NW_SRC, f.NW_DST, f.IPV6_SRC, f.IPV6_DST,
            f.NW_PROTO, f.TP_SRC, f.TP_DST, f.METADATA, f.TUN_ID, f.REGISTERS,
        ),
        (f.VLAN_TCI, f.NW_TOS, f.NW_TTL, f.TCP_FLAGS, f.ND_TARGET),
    )
)  # fmt: skip


@lru_cache(1 << 13)
def port_bits(dpid: int, in_port: int) -> int:
    """The bits that `set_verify_port` sets in the Bloom filter."""
    high, low = divmod(_one_at_a_time(struct.pack(">QI", dpid, wire_number(in_port))), 1 << 16)
    bits = 0
    for i in range(3):
        bits |= 1 << ((high + i * low) % (1 << 16) >> 11)
    return bits


def chain_rule(verify_rule: int, dpid: int, rule: Rule) -> int:
    """Verify_Rule after `set_verify_rule`."""
    return crc_hqx(_pack_rule(dpid, rule.cookie, rule.priority, rule.table), verify_rule)


def rule_digest(dpid: int, rule: Rule) -> int:
    """A rule's own share of Verify_Rule: the CRC is linear, so a link is `shift(old) ^ digest`."""
    return chain_rule(0, dpid, rule)


class _CookieWithMatch(int):
    """A cookie into which a rule's match has been hashed.

    It prints as the controller's cookie, and is never taken for a missing one.
    """

    plain: int

    def __format__(self, spec: str) -> str:
        return format(self.plain, spec)

    def __bool__(self) -> bool:
        return True


def with_match_in_cookie(rule: Rule) -> Rule:
    """The rule as a bridge with `verify-auto` hashes it."""
    cookie = _CookieWithMatch(rule.cookie ^ match_crc(rule.match))
    cookie.plain = rule.cookie
    return Rule(rule.table, rule.priority, rule.value, rule.mask, rule.actions, cookie)


def match_crc(match: f.Match) -> int:
    """A checksum of a match's values and then its masks.

    Masks that OpenFlow versions spell differently are left out.
    """
    asks_for_tag = bool(f.VLAN_TCI.of(match.mask) & f.VLAN_PRESENT)
    values = _packed(match.value, _WITH_MASKS + _WITHOUT_MASKS)
    return crc_hqx(values + _packed_mask(match.mask) + bytes([asks_for_tag]), 0)


def _packed(bits: int, layout: tuple[tuple[int, int, int], ...]) -> bytes:
    return b"".join([(bits >> at & ones).to_bytes(size) for at, ones, size in layout])


@lru_cache(1 << 12)
def _packed_mask(mask: int) -> bytes:
    return _packed(mask, _WITH_MASKS)


def shift(verify_rule: int) -> int:
    return crc_hqx(_NO_RULE, verify_rule)


def unshift(verify_rule: int, links: int = 1) -> int:
    """Undo `shift` for that many links of the chain."""
    for _ in range(links):
        verify_rule = _unshifted()[verify_rule]
    return verify_rule


def shim(verify_port: int, verify_rule: int) -> bytes:
    return struct.pack(">HIH", VERIFY_ETHERTYPE, verify_port, verify_rule)


@cache
def _unshifted() -> list[int]:
    return sorted(range(1 << 16), key=shift)


def _one_at_a_time(data: bytes) -> int:
    word = 0xFFFFFFFF
    state = 0
    for byte in data:
        state = (state + byte) * 1025 & word
        state ^= state >> 6
    state = state * 9 & word
    state ^= state >> 11
    return state * 32769 & word
