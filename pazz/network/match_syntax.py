"""Matches and headers in `ovs-ofctl` syntax."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from functools import lru_cache

from pazz.errors import InputError
from pazz.network import fields as f
from pazz.network import values
from pazz.network.fields import Field, Match
from pazz.network.values import PortNames

_PROTOCOLS: dict[str, tuple[int, int | None]] = {
    "tcp": (f.IPV4, f.TCP), "udp": (f.IPV4, f.UDP), "sctp": (f.IPV4, f.SCTP),
    "icmp": (f.IPV4, f.ICMP), "tcp6": (f.IPV6, f.TCP), "udp6": (f.IPV6, f.UDP),
    "sctp6": (f.IPV6, f.SCTP), "icmp6": (f.IPV6, f.ICMPV6), "ip": (f.IPV4, None),
    "ipv6": (f.IPV6, None), "arp": (f.ARP, None), "rarp": (f.RARP, None),
    "mpls": (0x8847, None), "mplsm": (0x8848, None),
}  # fmt: skip
_PROTOCOL_NAMES = {numbers: name for name, numbers in _PROTOCOLS.items()}
_PROTOCOLS |= {"ipv4": (f.IPV4, None), "ip4": (f.IPV4, None), "ip6": (f.IPV6, None)}

_ICMP_FIELDS = {
    "icmp_type": f.TP_SRC, "icmpv6_type": f.TP_SRC, "icmp_code": f.TP_DST, "icmpv6_code": f.TP_DST,
}  # fmt: skip
_FIELDS = {field.name: field for field in f.HEADER_FIELDS} | _ICMP_FIELDS | {
    "eth_type": f.DL_TYPE, "eth_src": f.DL_SRC, "eth_dst": f.DL_DST,
    "ip_src": f.NW_SRC, "ip_dst": f.NW_DST, "ip_proto": f.NW_PROTO,
    "arp_spa": f.NW_SRC, "arp_tpa": f.NW_DST, "arp_op": f.NW_PROTO,
    "tcp_src": f.TP_SRC, "udp_src": f.TP_SRC, "sctp_src": f.TP_SRC,
    "tcp_dst": f.TP_DST, "udp_dst": f.TP_DST, "sctp_dst": f.TP_DST,
}  # fmt: skip
_NEEDS = {
    f.NW_DST: "ip or arp", f.NW_SRC: "ip or arp", f.NW_PROTO: "ip, ipv6 or arp",
    f.IPV6_DST: "ipv6", f.IPV6_SRC: "ipv6",
    f.TP_DST: "tcp, udp, sctp or icmp", f.TP_SRC: "tcp, udp, sctp or icmp",
}  # fmt: skip

_Codec = tuple[Callable[[str, str, int], tuple[int, int]], Callable[[int, int, int], str]]
_NUMBER: _Codec = (values.parse_masked_number, values.format_number)
_CODECS: dict[Field, _Codec] = dict.fromkeys(
    (f.NW_DST, f.NW_SRC, f.IPV6_DST, f.IPV6_SRC),
    (values.parse_masked_address, values.format_address),
) | dict.fromkeys((f.DL_SRC, f.DL_DST), (values.parse_masked_mac, values.format_mac))
_PRINT_ORDER = (
    f.IN_PORT, f.VLAN_TCI, f.DL_SRC, f.DL_DST, f.NW_SRC, f.NW_DST, f.IPV6_SRC, f.IPV6_DST,
    f.NW_PROTO, f.TP_SRC, f.TP_DST,
)  # fmt: skip
_SETTING = re.compile(r"[^=:(]*")
_PORT_BITS, _VLAN_BITS = f.TP_SRC.mask | f.TP_DST.mask, f.VLAN_TCI.mask
_ABOVE_ICMP = f.TP_SRC.at(0xFF00) | f.TP_DST.at(0xFF00)


def terms(text: str) -> list[str]:
    return text.replace(",", " ").split()


def parse_match(match_terms: Iterable[str], port_names: PortNames) -> Match:
    value = mask = 0
    for term in match_terms:
        part = _parse_in_port(term, port_names) if term[:7] == "in_port" else _parse_term(term)
        if mask & part.mask or not part.mask:
            _check_repeat(term, Match(value, mask), part)
        value |= part.value
        mask |= part.mask
    match = Match(value, _checked_mask(value & f.PROTOCOL_BITS, mask))
    if mask & _PORT_BITS and value & _ABOVE_ICMP and f.is_icmp(*f.protocols_of(match)):
        raise InputError("an ICMP type or code is at most 255")
    return _with_plain_vlan(match) if mask & _VLAN_BITS else match


def _parse_in_port(term: str, port_names: PortNames) -> Match:
    name, text = split_setting(term)
    if name not in ("in_port", "in_port_oxm"):
        return _parse_term(term)
    return Match(f.IN_PORT.at(values.parse_port(text, port_names)), f.IN_PORT.mask)


def _check_repeat(term: str, earlier: Match, part: Match) -> None:
    """Open vSwitch lets the last of two values win, where a reader would expect both to hold."""
    field = _FIELDS.get(split_setting(term)[0])
    masks_differ = field and field.of(earlier.mask) not in (0, field.of(part.mask))
    if masks_differ or not earlier.overlaps(part):
        raise InputError(f"{term[:60]} contradicts an earlier part of the match")


def _with_plain_vlan(match: Match) -> Match:
    """One spelling for a VLAN match that OpenFlow 1.0 and 1.3 dumps spell differently."""
    value, mask = f.VLAN_TCI.of(match.value), f.VLAN_TCI.of(match.mask)
    if value and not value & f.VLAN_PRESENT and mask & f.VLAN_PRESENT:
        raise InputError(f"no packet has this VLAN tag without 0x1000; try dl_vlan={value & 0xFFF}")
    return Match(match.value, match.mask | _VLAN_BITS) if (value, mask) == (0, 0x1FFF) else match


def split_setting(term: str) -> tuple[str, str]:
    """`name=value`, `name:value` or `name(value)`."""
    found = _SETTING.match(term)
    assert found
    name, rest = found[0], term[found.end() :]
    return name, rest[1:-1] if rest[:1] == "(" and rest[-1] == ")" else rest[1:]


def parse_header(text: str) -> int:
    """One packet's header. Fields that the text leaves out are 0."""
    match = parse_match(terms(text), {})
    if not match.mask:
        raise InputError("expected fields, such as tcp,nw_dst=198.18.0.9")
    if match.mask & f.IN_PORT.mask:
        raise InputError("a header has no in_port; name the port as the source instead")
    for field in f.HEADER_FIELDS:
        if field is not f.VLAN_TCI and match.mask & field.mask not in (0, field.mask):
            raise InputError(f"a header is one packet, so {field.name} takes no mask")
    return match.value


@lru_cache(1 << 16)
def _parse_term(term: str) -> Match:
    if term in _PROTOCOLS:
        dl_type, nw_proto = _PROTOCOLS[term]
        mask = f.DL_TYPE.mask if nw_proto is None else f.PROTOCOL_BITS
        return Match(f.DL_TYPE.at(dl_type) | f.NW_PROTO.at(nw_proto or 0), mask)
    name, text = split_setting(term)
    if term == "eth":
        return Match()
    if name in ("dl_vlan", "vlan_vid", "dl_vlan_pcp", "vlan_pcp"):
        field, (value, mask) = f.VLAN_TCI, _parse_vlan(name, text)
    elif name not in _FIELDS:
        raise InputError(f"the match field {name[:60]!r} is unknown or outside the model")
    elif text == "*":
        return Match()
    else:
        field = _FIELDS[name]
        value, mask = _CODECS.get(field, _NUMBER)[0](name, text, field.width)
        if "/" in text and (field.mask & f.PROTOCOL_BITS or name in _ICMP_FIELDS):
            raise InputError(f"{name} takes no mask")
    return Match(field.at(value & mask), field.at(mask))


def _parse_vlan(name: str, text: str) -> tuple[int, int]:
    if name == "vlan_vid":
        return values.parse_masked_number(name, text, 13)
    if name != "dl_vlan":
        return f.VLAN_PRESENT | values.parse_number(name, text, 7) << 13, 0xF000
    if text.lower() in ("0xffff", "65535"):
        return 0, 0xFFFF
    return f.VLAN_PRESENT | values.parse_number(name, text, 0xFFF), 0x1FFF


@lru_cache(1 << 12)
def _checked_mask(protocols: int, mask: int) -> int:
    """Open vSwitch drops a field whose protocol is not given, which silently widens the rule."""
    dl_type, nw_proto = f.protocols_of(Match(protocols, mask))
    carried = f.fields_carried(dl_type, nw_proto)
    for field, needs in _NEEDS.items():
        if mask & field.mask and field not in carried:
            raise InputError(f"{field.name} needs a protocol in the same match: {needs}")
        if field.width == 16 and f.is_icmp(dl_type, nw_proto) and field.of(mask) not in (0, 0xFFFF):
            raise InputError("an ICMP type or code takes no mask")
    return mask


def format_match(match: Match) -> str:
    dl_type, nw_proto = f.protocols_of(match)
    parts = []
    shown = match.mask
    if (dl_type, nw_proto) in _PROTOCOL_NAMES or (dl_type, None) in _PROTOCOL_NAMES:
        named = nw_proto if (dl_type, nw_proto) in _PROTOCOL_NAMES else None
        parts.append(_PROTOCOL_NAMES[dl_type or 0, named])
        shown &= ~f.NW_PROTO.mask if named is not None else shown
    elif dl_type is not None:
        parts.append(f"dl_type={dl_type:#06x}")
    names = _names_for(dl_type, nw_proto)
    for field in _PRINT_ORDER:
        if not shown & field.mask:
            continue
        value, mask = field.of(match.value), field.of(shown)
        if field is f.VLAN_TCI and mask == 0x1FFF and value & f.VLAN_PRESENT:
            parts.append(f"dl_vlan={value & 0xFFF}")
        elif field is f.VLAN_TCI:
            parts.append(f"vlan_tci={value:#06x}" + ("" if mask == 0xFFFF else f"/{mask:#06x}"))
        else:
            text = _CODECS.get(field, _NUMBER)[1](value, mask, field.width)
            parts.append(f"{names.get(field, field.name)}={text}")
    return ",".join(parts)


def format_value(field: Field, header: int) -> tuple[str, str]:
    """The field's name in a header of this protocol, and its value."""
    names = _names_for(f.DL_TYPE.of(header), f.NW_PROTO.of(header))
    text = _CODECS.get(field, _NUMBER)[1](field.of(header), field.of(field.mask), field.width)
    return names.get(field, field.name), f"{int(text):#06x}" if field is f.DL_TYPE else text


def _names_for(dl_type: int | None, nw_proto: int | None) -> dict[Field, str]:
    if dl_type in (f.ARP, f.RARP):
        return {f.NW_SRC: "arp_spa", f.NW_DST: "arp_tpa", f.NW_PROTO: "arp_op"}
    if f.is_icmp(dl_type, nw_proto):
        protocol = "icmp" if dl_type == f.IPV4 else "icmpv6"
        return {f.TP_SRC: f"{protocol}_type", f.TP_DST: f"{protocol}_code"}
    if nw_proto in (f.UDP, f.SCTP):
        protocol = "udp" if nw_proto == f.UDP else "sctp"
        return {f.TP_SRC: f"{protocol}_src", f.TP_DST: f"{protocol}_dst"}
    return {}


def format_header(header: int) -> str:
    """The header's fields that are not 0, and its destination. `parse_header` reads it back."""
    carried = f.fields_carried(f.DL_TYPE.of(header), f.NW_PROTO.of(header))
    always = (f.DL_TYPE, f.NW_DST, f.IPV6_DST)
    mask = sum(field.mask for field in carried if field in always or field.of(header))
    return format_match(Match(header & mask, mask))
