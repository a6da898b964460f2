"""The kinds of packet worth sending into a network.

Drawing headers uniformly would send nothing but tagged IPv6, as those outnumber the rest. So
header space is divided by EtherType, protocol and VLAN tag, and the kinds take turns.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from random import Random
from typing import NamedTuple

from pazz.controlplane.corpus import Corpus
from pazz.network import fields as f
from pazz.network.frames import IPV6_EXTENSIONS
from pazz.network.match_syntax import parse_header
from pazz.network.tags import VERIFY_ETHERTYPE

EXPERIMENTAL_ETHERTYPE = 0x88B5
EXPERIMENTAL_PROTOCOL = 253
_FRAGMENT_HEADER = 44
_NEVER_INNERMOST = (0x8100, 0x88A8, VERIFY_ETHERTYPE)
_EPHEMERAL_PORTS = range(49152, 65536)
_PORTS = f.TP_SRC.mask | f.TP_DST.mask
_WIDER_THAN_ICMP = f.TP_SRC.at(0xFF00) | f.TP_DST.at(0xFF00)  # Type and code are a byte each.
_ND_FIELDS = (f.ND_TARGET, f.ARP_SHA, f.ARP_THA)
_PER_PROTOCOL = f.PROTOCOL_BITS | _PORTS | f.TCP_FLAGS.mask | f.NW_FRAG.mask | f.ND_BITS
_ECHO_REQUESTS = {f.IPV4: 8, f.IPV6: 128}
_NO_ROOM = f.TCP_FLAGS.at(0xF000) | f.IPV6_LABEL.at(0xF00000)
_MAY_VARY = f.FRAME_BITS & ~(f.PROTOCOL_BITS | f.VLAN_TCI.mask | f.NW_FRAG.mask | _NO_ROOM)

# For the fields that no rule looks at: addresses set aside for benchmarks and documentation.
USUAL_HEADER = parse_header(
    "tcp,dl_src=02:00:00:00:00:01,dl_dst=02:00:00:00:00:02,nw_src=198.19.255.1,"
    "tp_src=49152,tp_dst=80"
) | f.IPV6_SRC.at(0x20010DB8 << 96 | 1)


class PacketKind(NamedTuple):
    fixed: int  # The header, with 0 in the free bits.
    free: int

    def fits(self, match: f.Match) -> bool:
        """Whether some packet of this kind is in the match."""
        return not (self.fixed ^ match.value) & match.mask & ~self.free

    def draw(self, rng: Random) -> int:
        return self.fixed | rng.getrandbits(self.free.bit_length()) & self.free


def packet_kinds(corpus: Corpus) -> list[PacketKind]:
    """The kinds of packet that the rules tell apart.

    Plain IPv4 routes give one kind: the paper's 54-byte TCP packet, any destination.
    """
    kinds = []
    for dl_type, nw_proto in _protocols(corpus):
        carried = sum(field.mask for field in f.fields_carried(dl_type, nw_proto))
        varied = corpus.bits | f.NW_DST.mask | f.IPV6_DST.mask
        free = sum(field.mask for field in f.HEADER_FIELDS if field.mask & varied) & _MAY_VARY
        if f.is_icmp(dl_type, nw_proto):
            carried &= ~_WIDER_THAN_ICMP
        fixed = (
            USUAL_HEADER
            & carried
            & ~(free | f.PROTOCOL_BITS | _PORTS * f.is_icmp(dl_type, nw_proto))
        )
        plain = PacketKind(fixed | f.protocol_match(dl_type, nw_proto).value, free & carried)
        for kind in (plain, *_special_kinds(plain, corpus.bits)):
            kinds.append(kind)
            if corpus.bits & f.VLAN_TCI.mask:
                present = f.VLAN_TCI.at(f.VLAN_PRESENT)
                kinds.append(
                    PacketKind(kind.fixed | present, kind.free | f.VLAN_TCI.mask & ~present)
                )
    return kinds


def _special_kinds(plain: PacketKind, bits: int) -> Iterator[PacketKind]:
    """Later fragments and neighbour discovery, which have other fields, if rules ask for them."""
    dl_type, nw_proto = f.DL_TYPE.of(plain.fixed), f.NW_PROTO.of(plain.fixed)
    if dl_type == f.IPV4 and bits & f.NW_FRAG.mask:
        absent = _PORTS | f.TCP_FLAGS.mask
        later = f.NW_FRAG.at(f.FRAGMENT | f.LATER_FRAGMENT)
        yield PacketKind(plain.fixed & ~absent | later, plain.free & ~absent)
    if (dl_type, nw_proto) == (f.IPV6, f.ICMPV6) and bits & f.ND_BITS:
        free = plain.free & ~_PORTS | sum(field.mask for field in _ND_FIELDS if field.mask & bits)
        yield from (PacketKind(plain.fixed | f.TP_SRC.at(kind), free) for kind in f.ND_TYPES)


def other_fragments(kinds: Iterable[PacketKind], with_first: bool) -> list[PacketKind]:
    """First fragments, whose ports a switch reads as 0, and IPv6's later ones, whose protocol it
    cannot see."""
    found, later = [], f.NW_FRAG.at(f.FRAGMENT | f.LATER_FRAGMENT)
    for fixed, free in kinds:
        if (dl_type := f.DL_TYPE.of(fixed)) in (f.IPV4, f.IPV6) and not f.NW_FRAG.of(fixed):
            kept = ~(_PORTS | f.ND_BITS)
            if with_first:
                found.append(PacketKind(fixed & kept | f.NW_FRAG.at(f.FRAGMENT), free & kept))
            if dl_type == f.IPV6:
                protocol = f.protocol_match(f.IPV6, _FRAGMENT_HEADER).value
                found.append(
                    PacketKind(fixed & ~_PER_PROTOCOL | protocol | later, free & ~_PER_PROTOCOL)
                )
    return list(dict.fromkeys(found))


def with_any_ttl(kinds: Iterable[PacketKind]) -> list[PacketKind]:
    """The kinds with their TTL left free, where they have one."""
    ttl = f.NW_TTL.mask
    having = (kind for kind in kinds if (kind.fixed | kind.free) & ttl)
    return [PacketKind(kind.fixed & ~ttl, kind.free | ttl) for kind in having]


def as_protocol(header: int, dl_type: int, nw_proto: int = 0) -> int:
    """A usual packet of this protocol, with as many of the header's addresses as it can hold."""
    if header & f.PROTOCOL_BITS == (protocol := f.protocol_match(dl_type, nw_proto).value):
        return header
    kept = sum(field.mask for field in f.fields_of(header)) & ~_PER_PROTOCOL
    packet = header & kept | USUAL_HEADER & ~(kept | f.PROTOCOL_BITS) | protocol
    if f.is_icmp(dl_type, nw_proto):
        packet = packet & ~_PORTS | f.TP_SRC.at(_ECHO_REQUESTS[dl_type])
    return packet & sum(field.mask for field in f.fields_of(packet))


def as_carried(header: int) -> int:
    """The header without the bits that no frame of its protocol can have."""
    dl_type, nw_proto = f.DL_TYPE.of(header), f.NW_PROTO.of(header)
    header &= ~_NO_ROOM
    if f.is_icmp(dl_type, nw_proto):
        header &= ~_WIDER_THAN_ICMP
    if f.NW_FRAG.of(header):
        header &= ~_PORTS
    if f.NW_FRAG.of(header) & f.LATER_FRAGMENT:
        header &= ~f.TCP_FLAGS.mask
    if dl_type == f.IPV6 and f.TP_DST.of(header):
        header &= ~f.ND_BITS
    if f.VLAN_TCI.of(header):
        header |= f.VLAN_TCI.at(f.VLAN_PRESENT)
    return header & sum(field.mask for field in f.fields_of(header))


def with_random_source_port(header: int, rng: Random) -> int:
    """Draws another source port.

    Source ports spread packets over the buckets of select groups.
    """
    if f.NW_PROTO.of(header) not in (f.TCP, f.UDP, f.SCTP):
        return header
    if f.DL_TYPE.of(header) not in (f.IPV4, f.IPV6) or f.NW_FRAG.of(header):
        return header
    return header & ~f.TP_SRC.mask | f.TP_SRC.at(rng.choice(_EPHEMERAL_PORTS))


def _protocols(corpus: Corpus) -> list[tuple[int, int]]:
    """Each EtherType and protocol that a rule names, and at each level one that none names."""
    named = {dl_type for dl_type, _ in corpus.protocols if dl_type is not None}
    if len(named) > 1 or corpus.bits & f.LINK_LAYER_BITS:
        named.add(EXPERIMENTAL_ETHERTYPE)
    found = []
    for dl_type in sorted(named | {f.IPV4}):
        if dl_type < 0x600 or dl_type in _NEVER_INNERMOST:
            continue
        protocols = {p for t, p in corpus.protocols if t == dl_type and p is not None}
        if dl_type in (f.IPV4, f.IPV6):
            spare: tuple[int, ...] = (f.TCP, f.UDP, EXPERIMENTAL_PROTOCOL)
        else:
            spare = (1, 2, 3) if dl_type in (f.ARP, f.RARP) else (0,)
        protocols.update([protocol for protocol in spare if protocol not in protocols][:1])
        if dl_type == f.IPV6:
            protocols -= set(IPV6_EXTENSIONS)
        found += [(dl_type, protocol) for protocol in sorted(protocols)]
    return found
