"""Matches and headers in `ovs-ofctl` syntax."""

from __future__ import annotations

import re
import zlib
from collections.abc import Callable, Iterable
from functools import lru_cache

from pazz.errors import InputError
from pazz.network import fields as f
from pazz.network import values
from pazz.network.field_names import FIELDS, NamedField, field_named, fields_for
from pazz.network.fields import Field, Match
from pazz.network.values import PortNames

Doubt = Callable[[str], None]

_PROTOCOLS: dict[str, tuple[int, int | None]] = {
    "tcp": (f.IPV4, f.TCP), "udp": (f.IPV4, f.UDP), "sctp": (f.IPV4, f.SCTP),
    "icmp": (f.IPV4, f.ICMP), "tcp6": (f.IPV6, f.TCP), "udp6": (f.IPV6, f.UDP),
    "sctp6": (f.IPV6, f.SCTP), "icmp6": (f.IPV6, f.ICMPV6), "ip": (f.IPV4, None),
    "ipv6": (f.IPV6, None), "arp": (f.ARP, None), "rarp": (f.RARP, None),
    "mpls": (0x8847, None), "mplsm": (0x8848, None),
}  # fmt: skip
_PROTOCOL_NAMES = {numbers: name for name, numbers in _PROTOCOLS.items()}
_PROTOCOLS |= {"ipv4": (f.IPV4, None), "ip4": (f.IPV4, None), "ip6": (f.IPV6, None)}

_SETTING = re.compile(r"[^=:(]*")
_TERM = re.compile(r'(?:"[^"]*"|[^\s,(]|\([^()]*\)|\()+')
_SUBFIELD = re.compile(r"(\w+)(?:\[(?:(\d{1,4})(?:\.\.(\d{1,4}))?)?\])?")
_VLAN_NAMES = ("dl_vlan", "vlan_vid", "dl_vlan_pcp", "vlan_pcp")
_PORT_BITS, _VLAN_BITS = f.TP_SRC.mask | f.TP_DST.mask, f.VLAN_TCI.mask
_ABOVE_ICMP = f.TP_SRC.at(0xFF00) | f.TP_DST.at(0xFF00)
_UNMASKABLE = f.PROTOCOL_BITS | f.NW_TTL.mask | f.NW_TOS.mask | f.CT_ZONE.mask | f.CONJ_ID.mask
_NEEDING_PROTOCOL = f.FRAME_BITS & ~f.LINK_LAYER_BITS & ~f.DL_TYPE.mask


def terms(text: str) -> list[str]:
    return _TERM.findall(text) if "(" in text or '"' in text else text.replace(",", " ").split()


def refuse(cause: str) -> None:
    raise InputError(cause)


def parse_match(match_terms: Iterable[str], port_names: PortNames, doubt: Doubt = refuse) -> Match:
    """Reads the terms of a match.

    `doubt` hears of what Open vSwitch accepts, and reads otherwise than a person would.
    """
    value = mask = 0
    for term in match_terms:
        is_port = term.startswith("in_port")
        part, bits = _parse_in_port(term, port_names) if is_port else _parse_term(term)
        if mask & bits and (mask & bits != part.mask or value & bits != part.value):
            if bits == f.OPAQUE.mask:
                value ^= part.value
                continue
            if mask & bits & ~part.mask or not part.overlaps(Match(value, mask)) or "/" in term:
                doubt(f"{term[:60]} contradicts an earlier part of the match; the last one wins")
            value, mask = value & ~bits, mask & ~bits
        value |= part.value
        mask |= part.mask
    if stray := _stray_bits(
        value & (f.PROTOCOL_BITS | (f.TP_SRC.mask if mask & f.ND_BITS else 0)), mask
    ):
        name = next(field.name for field in f.HEADER_FIELDS if field.mask & stray)
        doubt(f"{name} needs a protocol in the same match; without, Open vSwitch ignores it")
        value, mask = value & ~stray, mask & ~stray
    match = Match(value, mask)
    if mask & _PORT_BITS and f.is_icmp(*f.protocols_of(match)):
        if value & _ABOVE_ICMP:
            raise InputError("an ICMP type or code is at most 255")
        if {f.TP_SRC.of(mask), f.TP_DST.of(mask)} - {0, 0xFFFF}:
            raise InputError("an ICMP type or code takes no mask")
    return _with_plain_vlan(match, doubt) if mask & _VLAN_BITS else match


def is_opaque(term: str) -> bool:
    """Whether the term is about a field outside the model."""
    return not term.startswith("in_port") and _parse_term(term)[1] == f.OPAQUE.mask


def _parse_in_port(term: str, port_names: PortNames) -> tuple[Match, int]:
    name, text = split_setting(term)
    if name not in ("in_port", "in_port_oxm"):
        return _parse_term(term)
    return f.IN_PORT.equal(values.parse_any_port(text, port_names)), f.IN_PORT.mask


def _with_plain_vlan(match: Match, doubt: Doubt) -> Match:
    """One spelling for a VLAN match that OpenFlow 1.0 and 1.3 dumps spell differently."""
    value, mask = f.VLAN_TCI.of(match.value), f.VLAN_TCI.of(match.mask)
    if value and not value & f.VLAN_PRESENT and mask & f.VLAN_PRESENT:
        doubt(f"this can never match, as a VLAN tag has 0x1000 set; try dl_vlan={value & 0xFFF}")
    return Match(match.value, match.mask | _VLAN_BITS) if (value, mask) == (0, 0x1FFF) else match


def split_setting(term: str) -> tuple[str, str]:
    """Splits `name=value`, `name:value` or `name(value)`."""
    found = _SETTING.match(term)
    assert found
    name, rest = found[0], term[found.end() :]
    return name, rest[1:-1] if rest[:1] == "(" and rest[-1] == ")" else rest[1:]


def parse_subfield(text: str) -> tuple[NamedField | None, Field]:
    """`name`, `name[]`, `name[bit]` or `name[first..last]`: the field, and those of its bits."""
    if not (found := _SUBFIELD.fullmatch(text)):
        raise InputError(f"{text[:60]!r} is not a field, such as reg0[0..15]")
    if not (field := field_named(found[1])):
        return None, f.OPAQUE
    bits = f.NW_TOS if field.codec is values.TOS else field.bits
    if not found[2]:
        return field, bits
    first, last = int(found[2]), int(found[3] or found[2])
    # OpenFlow has more room for some fields than a switch uses.
    if first > last or last >= (32 if bits in (f.IN_PORT, f.NW_PROTO) else bits.width):
        raise InputError(f"{text[:60]} is outside the {bits.width} bits of {field.name}")
    return field, bits.part(first, max(min(last + 1, bits.width) - first, 0))


def parse_header(text: str) -> int:
    """One packet's header. Fields that the text leaves out are 0, but for TTL and TCP flags."""
    match = parse_match(terms(text), {})
    if not match.mask:
        raise InputError("expected fields, such as tcp,nw_dst=198.18.0.9")
    if match.mask & f.IN_PORT.mask:
        raise InputError("a header has no in_port; name the port as the source instead")
    if match.mask & ~f.HEADER_BITS:
        raise InputError("a header has no registers, metadata or state, and no unmodelled field")
    for field in FIELDS:
        is_partial = match.mask & field.bits.mask not in (0, field.bits.mask)
        if is_partial and not field.bits.mask & (_VLAN_BITS | f.TCP_FLAGS.mask | f.NW_FRAG.mask):
            raise InputError(f"a header is one packet, so {field.name} takes no mask")
    return f.with_usual(match)


@lru_cache(1 << 16)
def _parse_term(term: str) -> tuple[Match, int]:
    """Reads one term, with the bits that it replaces in the match so far."""
    if term in _PROTOCOLS:
        return (match := f.protocol_match(*_PROTOCOLS[term])), match.mask
    if term in ("eth", "packet_type=(0,0)"):
        return Match(), 0
    name, text = split_setting(term)
    if name in _VLAN_NAMES:
        value, mask = map(f.VLAN_TCI.at, _parse_vlan(name, text))
        return Match(value & mask, mask), mask & ~f.VLAN_TCI.at(
            f.VLAN_PRESENT if "pcp" in name else 0
        )
    field, bits = parse_subfield(name)
    if not field:
        return f.OPAQUE.equal(zlib.crc32(term.encode(errors="replace"))), bits.mask
    bits = bits if "[" in name else field.bits
    if text == "*":
        return Match(), bits.mask
    value, mask = field.codec.parse(name, text or ("1" if "[" in name else ""), bits.width)
    if "/" in text and (bits.mask & _UNMASKABLE or name.startswith("icmp")):
        raise InputError(f"{name} takes no mask")
    return Match(bits.at(value & mask), bits.at(mask)), bits.mask


def _parse_vlan(name: str, text: str) -> tuple[int, int]:
    if name == "vlan_vid":
        return values.parse_masked_number(name, text, 13)
    if name != "dl_vlan":
        return f.VLAN_PRESENT | values.parse_number(name, text, 7) << 13, 0xF000
    if text.lower() in ("0xffff", "65535"):
        return 0, 0xFFFF
    return f.VLAN_PRESENT | values.parse_number(name, text, 0xFFF), 0x1FFF


@lru_cache(1 << 12)
def _stray_bits(protocols: int, mask: int) -> int:
    carried = f.fields_carried(*f.protocols_of(Match(protocols, mask)), f.TP_SRC.of(protocols))
    return mask & _NEEDING_PROTOCOL & ~sum(field.mask for field in carried)


@lru_cache(1 << 12)
def _printed(protocols: int, mask: int) -> tuple[str, list[NamedField]]:
    """The protocol's name, and the other fields of such a match."""
    dl_type, nw_proto = f.protocols_of(match := Match(protocols, mask))
    name = "" if dl_type is None else f"dl_type={dl_type:#06x}"
    for numbers in ((dl_type, nw_proto), (dl_type, None)):
        if numbers in _PROTOCOL_NAMES:
            name = _PROTOCOL_NAMES[dl_type or 0, numbers[1]]
            mask &= ~f.NW_PROTO.mask if numbers[1] is not None else mask
            break
    return name, [field for field in fields_for(match) if field.bits.mask & mask & ~f.DL_TYPE.mask]


def format_match(match: Match) -> str:
    protocol, fields = _printed(match.value & f.PROTOCOL_BITS, match.mask)
    parts = [protocol] if protocol else []
    for field in fields:
        value, mask = field.bits.of(match.value), field.bits.of(match.mask)
        if field.bits is f.VLAN_TCI and mask == 0x1FFF and value & f.VLAN_PRESENT:
            parts.append(f"dl_vlan={value & 0xFFF}")
        elif field.bits is f.VLAN_TCI:
            parts.append(f"vlan_tci={value:#06x}" + ("" if mask == 0xFFFF else f"/{mask:#06x}"))
        else:
            parts.append(f"{field.name}={field.codec.format(value, mask, field.bits.width)}")
    return ",".join(parts)


def header_values(header: int) -> dict[str, str]:
    """Each field that the header carries, by its name in a header of this protocol."""
    carried = sum(field.mask for field in f.fields_of(header)) & ~_VLAN_BITS
    found = {
        name: codec.format(bits.of(header), bits.of(carried), bits.width)
        for field in fields_for(Match(header, f.PROTOCOL_BITS))
        for name, bits, codec in [(field.name, field.bits, field.codec)]
        if bits.mask & carried
    } | {"dl_type": f"{f.DL_TYPE.of(header):#06x}"}
    if tci := f.VLAN_TCI.of(header):
        return found | {"dl_vlan": str(tci & 0xFFF), "dl_vlan_pcp": str(tci >> 13)}
    return found | {"dl_vlan": "none"}


def format_header(header: int) -> str:
    """The destination, and each field whose value is not the usual. `parse_header` reads it."""
    always = (f.DL_TYPE, f.NW_DST, f.IPV6_DST)
    fields = (*f.fields_of(header), f.TUN_ID, f.TUN_SRC, f.TUN_DST)
    mask = sum(field.mask for field in fields if field in always or field.of(header) != field.usual)
    return format_match(Match(header & mask, mask))
