"""Where each field lies. `field_names.py` has what rules call them.

A header is one integer with every field at a fixed place, and a match is a value and a mask over
that integer. The commonest fields are lowest, which keeps the integers of plain routes small.
"""

from __future__ import annotations

from typing import NamedTuple


class Field(NamedTuple):
    name: str
    shift: int
    width: int
    usual: int = 0  # Its value in a header that does not give it.

    @property
    def mask(self) -> int:
        return ((1 << self.width) - 1) << self.shift

    def of(self, header: int) -> int:
        return (header & self.mask) >> self.shift

    def at(self, value: int) -> int:
        return value << self.shift

    def equal(self, value: int) -> Match:
        return Match(value << self.shift, self.mask)

    def part(self, first: int, width: int) -> Field:
        return Field(self.name, self.shift + first, width)


class Match(NamedTuple):
    value: int = 0
    mask: int = 0

    def covers(self, header: int) -> bool:
        return header & self.mask == self.value

    def overlaps(self, other: Match) -> bool:
        return not (self.value ^ other.value) & self.mask & other.mask

    def both(self, other: Match) -> Match:
        """The packets that are in both of two overlapping matches."""
        return Match(self.value | other.value, self.mask | other.mask)

    def without(self, bits: int) -> Match:
        return Match(self.value & ~bits, self.mask & ~bits)


NW_DST = Field("nw_dst", 0, 32)
DL_TYPE = Field("dl_type", 32, 16)
NW_PROTO = Field("nw_proto", 48, 8)
TP_DST = Field("tp_dst", 56, 16)
TP_SRC = Field("tp_src", 72, 16)
NW_SRC = Field("nw_src", 88, 32)
VLAN_TCI = Field("vlan_tci", 120, 16)
IN_PORT = Field("in_port", 136, 16)
DL_DST = Field("dl_dst", 152, 48)
DL_SRC = Field("dl_src", 200, 48)
IPV6_DST = Field("ipv6_dst", 248, 128)
IPV6_SRC = Field("ipv6_src", 376, 128)

NW_TTL = Field("nw_ttl", 504, 8, usual=64)
NW_TOS = Field("nw_tos", 512, 8)
NW_FRAG = Field("nw_frag", 520, 8)
TCP_FLAGS = Field("tcp_flags", 528, 16, usual=2)
IPV6_LABEL = Field("ipv6_label", 544, 24)
ARP_SHA = Field("arp_sha", 568, 48)  # Also neighbour discovery's link-layer addresses.
ARP_THA = Field("arp_tha", 616, 48)
ND_TARGET = Field("nd_target", 664, 128)
# A packet may enter with these, but no frame shows them.
TUN_ID = Field("tun_id", 792, 64)
TUN_SRC = Field("tun_src", 856, 32)
TUN_DST = Field("tun_dst", 888, 32)
# These exist only inside one switch, and start as 0.
INNER_VLAN = Field("inner_vlan", 920, 16)  # The tag that a push has covered.
METADATA = Field("metadata", 936, 64)
REGISTERS = Field("registers", 1000, 512)  # reg0 is highest, as it is within xreg0.
CT_STATE = Field("ct_state", 1512, 32)
CT_ZONE = Field("ct_zone", 1544, 16)
CT_MARK = Field("ct_mark", 1560, 32)
CT_LABEL = Field("ct_label", 1592, 128)
PKT_MARK = Field("pkt_mark", 1720, 32)
CONJ_ID = Field("conj_id", 1752, 32)
# Stands for all that the model cannot know. A rule that looks here may match or not.
OPAQUE = Field("opaque", 1784, 32)

# What a packet enters with, in the order of the BDD's variables. The in-port is not among them.
HEADER_FIELDS = (
    DL_TYPE, NW_DST, IPV6_DST, NW_SRC, IPV6_SRC, NW_PROTO, TP_DST, TP_SRC, VLAN_TCI, DL_DST, DL_SRC,
    NW_TOS, NW_FRAG, TCP_FLAGS, IPV6_LABEL, ARP_SHA, ARP_THA, ND_TARGET, TUN_ID, TUN_SRC, TUN_DST,
    NW_TTL,
)  # fmt: skip
ALL_BITS = (1 << OPAQUE.shift + OPAQUE.width) - 1
HEADER_BITS = sum(field.mask for field in HEADER_FIELDS)
TUNNEL_BITS = TUN_ID.mask | TUN_SRC.mask | TUN_DST.mask
FRAME_BITS = HEADER_BITS & ~TUNNEL_BITS
LINK_LAYER_BITS = VLAN_TCI.mask | DL_DST.mask | DL_SRC.mask
PROTOCOL_BITS = DL_TYPE.mask | NW_PROTO.mask
ND_BITS = ND_TARGET.mask | ARP_SHA.mask | ARP_THA.mask
CT_BITS = CT_STATE.mask | CT_ZONE.mask | CT_MARK.mask | CT_LABEL.mask

IPV4, ARP, RARP, IPV6 = 0x0800, 0x0806, 0x8035, 0x86DD
VLAN_TYPES = (0x8100, 0x88A8)
ICMP, TCP, UDP, ICMPV6, SCTP = 1, 6, 17, 58, 132
ND_TYPES = (135, 136)
VLAN_PRESENT = 0x1000
FRAGMENT, LATER_FRAGMENT = 1, 2
FIN, SYN, RST, PSH, ACK, URG = 1, 2, 4, 8, 0x10, 0x20
CT_NEW, CT_ESTABLISHED, CT_RELATED, CT_REPLY, CT_INVALID, CT_TRACKED = 1, 2, 4, 8, 0x10, 0x20
CT_SNAT, CT_DNAT = 0x40, 0x80


def is_icmp(dl_type: int | None, nw_proto: int | None) -> bool:
    return (dl_type, nw_proto) in ((IPV4, ICMP), (IPV6, ICMPV6))


def fields_carried(
    dl_type: int | None, nw_proto: int | None, icmp_type: int | None = None
) -> tuple[Field, ...]:
    """The fields that exist in every frame of this EtherType and protocol."""
    fields: tuple[Field, ...] = (DL_TYPE, VLAN_TCI, DL_DST, DL_SRC)
    if dl_type in (ARP, RARP):
        return (*fields, NW_DST, NW_SRC, NW_PROTO, ARP_SHA, ARP_THA)
    if dl_type not in (IPV4, IPV6):
        return fields
    fields += (NW_DST, NW_SRC) if dl_type == IPV4 else (IPV6_DST, IPV6_SRC, IPV6_LABEL)
    fields += (NW_PROTO, NW_TTL, NW_TOS, NW_FRAG)
    if is_icmp(dl_type, nw_proto) or nw_proto in (TCP, UDP, SCTP):
        fields += (TP_SRC, TP_DST, TCP_FLAGS) if nw_proto == TCP else (TP_SRC, TP_DST)
    if (dl_type, nw_proto) == (IPV6, ICMPV6) and icmp_type in ND_TYPES:
        fields += (ND_TARGET, ARP_SHA, ARP_THA)
    return fields


def fields_of(header: int) -> tuple[Field, ...]:
    return fields_carried(DL_TYPE.of(header), NW_PROTO.of(header), TP_SRC.of(header))


def with_usual(match: Match) -> int:
    """The header of a match whose open fields have their usual values."""
    usual = sum(
        field.at(field.usual) for field in fields_of(match.value) if not field.mask & match.mask
    )
    if NW_FRAG.of(match.value) & LATER_FRAGMENT:
        usual &= ~TCP_FLAGS.mask
    return match.value | usual


def protocol_match(dl_type: int, nw_proto: int | None = None) -> Match:
    mask = DL_TYPE.mask if nw_proto is None else PROTOCOL_BITS
    return Match(DL_TYPE.at(dl_type) | NW_PROTO.at(nw_proto or 0), mask)


def protocols_of(match: Match) -> tuple[int | None, int | None]:
    """The EtherType and protocol that a match fixes."""
    return (
        DL_TYPE.of(match.value) if match.mask & DL_TYPE.mask else None,
        NW_PROTO.of(match.value) if match.mask & NW_PROTO.mask else None,
    )


def prefix_mask(length: int, width: int = 32) -> int:
    return ((1 << length) - 1) << (width - length)


def destination_match(address: int, length: int) -> Match:
    """The match of a route to an IPv4 prefix."""
    mask = prefix_mask(length)
    return Match(DL_TYPE.at(IPV4) | address & mask, DL_TYPE.mask | mask)
