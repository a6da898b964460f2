"""The table of fields: what rules call them, how their values are written, and what they need.

The parser, the printer, the rewriting actions and the manual all follow it.
"""

from __future__ import annotations

import re
from typing import NamedTuple

from pazz.errors import InputError
from pazz.network import fields as f
from pazz.network import values as v
from pazz.network.fields import Field, Match, protocol_match

_V4, _V6 = (protocol_match(f.IPV4),), (protocol_match(f.IPV6),)
_ARP = (protocol_match(f.ARP), protocol_match(f.RARP))
_ICMP, _ICMPV6 = (protocol_match(f.IPV4, f.ICMP),), (protocol_match(f.IPV6, f.ICMPV6),)
_ND = tuple(_ICMPV6[0].both(f.TP_SRC.equal(kind)) for kind in f.ND_TYPES)
_TAGGED = (Match(f.VLAN_TCI.at(f.VLAN_PRESENT), f.VLAN_TCI.at(f.VLAN_PRESENT)),)
_WITH_PORTS = Match(0, f.NW_FRAG.at(f.LATER_FRAGMENT))
_FLAGS = f.TCP_FLAGS.part(0, 12)
IP = _V4 + _V6


def _over_ip(*protocols: int) -> tuple[Match, ...]:
    pairs = ((dl_type, protocol) for protocol in protocols for dl_type in (f.IPV4, f.IPV6))
    return tuple(protocol_match(*pair).both(_WITH_PORTS) for pair in pairs)


_TCP, _UDP, _SCTP = _over_ip(f.TCP), _over_ip(f.UDP), _over_ip(f.SCTP)


class NamedField(NamedTuple):
    names: str  # The first is the one that is printed.
    bits: Field
    codec: v.Codec = v.NUMBER
    needs: tuple[Match, ...] = ()  # An action leaves it alone in a packet that is in none of these.
    is_writable: bool = True  # By the model.

    @property
    def name(self) -> str:
        return self.names.partition(" ")[0]


def _registers(name: str, width: int, code: str) -> list[NamedField]:
    count = f.REGISTERS.width // width
    return [
        NamedField(f"{name}{n} {code}{n}", f.REGISTERS.part((count - 1 - n) * width, width), v.HEX)
        for n in range(count)
    ]


_F = NamedField
# In the order of printing. Of several for the same bits, the first that suits the protocol is used.
FIELDS = (
    _F("conj_id NXM_NX_CONJ_ID", f.CONJ_ID, is_writable=False),
    _F("ct_state NXM_NX_CT_STATE", f.CT_STATE, v.CT_STATE, is_writable=False),
    _F("ct_zone NXM_NX_CT_ZONE", f.CT_ZONE, is_writable=False),
    _F("ct_mark NXM_NX_CT_MARK", f.CT_MARK, v.HEX, is_writable=False),
    _F("ct_label NXM_NX_CT_LABEL", f.CT_LABEL, v.HEX, is_writable=False),
    _F("pkt_mark NXM_NX_PKT_MARK", f.PKT_MARK, v.HEX),
    *_registers("reg", 32, "NXM_NX_REG"),
    *_registers("xreg", 64, "OXM_OF_PKT_REG"),
    *_registers("xxreg", 128, "NXM_NX_XXREG"),
    _F("metadata OXM_OF_METADATA", f.METADATA, v.HEX),
    _F("tun_id tunnel_id NXM_NX_TUN_ID OXM_OF_TUNNEL_ID", f.TUN_ID, v.HEX),
    _F("tun_src NXM_NX_TUN_IPV4_SRC", f.TUN_SRC, v.ADDRESS),
    _F("tun_dst NXM_NX_TUN_IPV4_DST", f.TUN_DST, v.ADDRESS),
    _F("in_port in_port_oxm NXM_OF_IN_PORT OXM_OF_IN_PORT", f.IN_PORT, v.PORT),
    _F("vlan_tci NXM_OF_VLAN_TCI", f.VLAN_TCI),
    _F("vlan_vid dl_vlan OXM_OF_VLAN_VID", f.VLAN_TCI.part(0, 12)),
    _F("vlan_pcp dl_vlan_pcp OXM_OF_VLAN_PCP", f.VLAN_TCI.part(13, 3), needs=_TAGGED),
    _F("dl_src eth_src NXM_OF_ETH_SRC OXM_OF_ETH_SRC", f.DL_SRC, v.MAC),
    _F("dl_dst eth_dst NXM_OF_ETH_DST OXM_OF_ETH_DST", f.DL_DST, v.MAC),
    _F("dl_type eth_type NXM_OF_ETH_TYPE OXM_OF_ETH_TYPE", f.DL_TYPE, is_writable=False),
    _F("nw_src ip_src NXM_OF_IP_SRC OXM_OF_IPV4_SRC", f.NW_SRC, v.ADDRESS, _V4),
    _F("nw_dst ip_dst NXM_OF_IP_DST OXM_OF_IPV4_DST", f.NW_DST, v.ADDRESS, _V4),
    _F("arp_spa NXM_OF_ARP_SPA OXM_OF_ARP_SPA", f.NW_SRC, v.ADDRESS, _ARP),
    _F("arp_tpa NXM_OF_ARP_TPA OXM_OF_ARP_TPA", f.NW_DST, v.ADDRESS, _ARP),
    _F("ipv6_src NXM_NX_IPV6_SRC OXM_OF_IPV6_SRC", f.IPV6_SRC, v.ADDRESS, _V6),
    _F("ipv6_dst NXM_NX_IPV6_DST OXM_OF_IPV6_DST", f.IPV6_DST, v.ADDRESS, _V6),
    _F("ipv6_label NXM_NX_IPV6_LABEL OXM_OF_IPV6_FLABEL", f.IPV6_LABEL.part(0, 20), v.HEX, _V6),
    _F("nw_proto ip_proto NXM_OF_IP_PROTO OXM_OF_IP_PROTO", f.NW_PROTO, v.NUMBER, IP, False),
    _F("arp_op NXM_OF_ARP_OP OXM_OF_ARP_OP", f.NW_PROTO, needs=_ARP),
    _F("arp_sha NXM_NX_ARP_SHA OXM_OF_ARP_SHA", f.ARP_SHA, v.MAC, _ARP),
    _F("arp_tha NXM_NX_ARP_THA OXM_OF_ARP_THA", f.ARP_THA, v.MAC, _ARP),
    _F("nw_tos NXM_OF_IP_TOS", f.NW_TOS.part(2, 6), v.TOS, IP),
    _F("ip_dscp OXM_OF_IP_DSCP", f.NW_TOS.part(2, 6), needs=IP),
    _F("nw_ecn ip_ecn NXM_NX_IP_ECN OXM_OF_IP_ECN", f.NW_TOS.part(0, 2), needs=IP),
    _F("nw_ttl NXM_NX_IP_TTL", f.NW_TTL, needs=IP),
    _F("nw_frag ip_frag NXM_NX_IP_FRAG", f.NW_FRAG.part(0, 2), v.FRAGMENT, IP, False),
    _F("icmp_type NXM_OF_ICMP_TYPE OXM_OF_ICMPV4_TYPE", f.TP_SRC, needs=_ICMP),
    _F("icmp_code NXM_OF_ICMP_CODE OXM_OF_ICMPV4_CODE", f.TP_DST, needs=_ICMP),
    _F("icmpv6_type NXM_NX_ICMPV6_TYPE OXM_OF_ICMPV6_TYPE", f.TP_SRC, v.NUMBER, _ICMPV6, False),
    _F("icmpv6_code NXM_NX_ICMPV6_CODE OXM_OF_ICMPV6_CODE", f.TP_DST, v.NUMBER, _ICMPV6, False),
    _F("udp_src NXM_OF_UDP_SRC OXM_OF_UDP_SRC", f.TP_SRC, needs=_UDP),
    _F("udp_dst NXM_OF_UDP_DST OXM_OF_UDP_DST", f.TP_DST, needs=_UDP),
    _F("sctp_src OXM_OF_SCTP_SRC", f.TP_SRC, needs=_SCTP),
    _F("sctp_dst OXM_OF_SCTP_DST", f.TP_DST, needs=_SCTP),
    _F("tp_src", f.TP_SRC, needs=_TCP + _UDP + _SCTP),
    _F("tp_dst", f.TP_DST, needs=_TCP + _UDP + _SCTP),
    _F("tcp_src NXM_OF_TCP_SRC OXM_OF_TCP_SRC", f.TP_SRC, needs=_TCP),
    _F("tcp_dst NXM_OF_TCP_DST OXM_OF_TCP_DST", f.TP_DST, needs=_TCP),
    _F("tcp_flags NXM_NX_TCP_FLAGS OXM_OF_TCP_FLAGS", _FLAGS, v.TCP_FLAGS, _TCP, False),
    _F("nd_target NXM_NX_ND_TARGET OXM_OF_IPV6_ND_TARGET", f.ND_TARGET, v.ADDRESS, _ND),
    _F("nd_sll NXM_NX_ND_SLL OXM_OF_IPV6_ND_SLL", f.ARP_SHA, v.MAC, _ND, False),
    _F("nd_tll NXM_NX_ND_TLL OXM_OF_IPV6_ND_TLL", f.ARP_THA, v.MAC, _ND, False),
)  # fmt: skip
BY_NAME = {name: field for field in FIELDS for name in field.names.split()}

# Open vSwitch's other fields. A rule may or may not match on these; an action on one is not judged.
_OTHER_FIELDS = re.compile(
    r"dp_hash|recirc_id|packet_type|actset_output|skb_priority|mpls_(label|tc|bos|ttl)"
    r"|tun_(ipv6_(src|dst)|flags|ttl|tos|metadata\d+|(gbp|erspan|gtpu)_\w+)"
    r"|ct_(nw_proto|(nw|ipv6|tp)_(src|dst))|nd_(reserved|options_type)"
    r"|nsh_(flags|mdtype|np|spi|si|c\d|ttl)|nsp|nsi|nshc\d|\w*(NXM|OXM)_\w+"
)


def field_named(name: str) -> NamedField | None:
    """The field of that name, or None for one that only Open vSwitch knows."""
    if name in BY_NAME or _OTHER_FIELDS.fullmatch(name):
        return BY_NAME.get(name)
    raise InputError(f"the field {name[:60]!r} is unknown")


def fields_for(match: Match) -> list[NamedField]:
    """One name for each bit, as suits the match's protocols."""
    found, taken = [], 0
    protocols = Match(match.value, match.mask & f.PROTOCOL_BITS)
    for field in FIELDS:
        suits = not field.needs or any(
            not (need.value ^ match.value) & need.mask & protocols.mask for need in field.needs
        )
        if suits and not taken & field.bits.mask:
            found.append(field)
            taken |= field.bits.mask
    return found
