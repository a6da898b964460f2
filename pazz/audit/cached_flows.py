"""The entries of a datapath's flow cache, and headers as the keys by which they are traced."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import NamedTuple

from pazz.errors import InputError
from pazz.network import fields as f
from pazz.network import values
from pazz.network.fields import Field, Match

_ENTRY = re.compile(r"^(.*?), packets:.*?, actions:(.*)", re.MULTILINE)
_ATTRIBUTE = re.compile(r"(\w+)\(((?:[^()]++|\((?:[^()]++|\([^()]*+\))*+\))*+)\)")
# Numbers that the switch hands out anew, and a flag that only real packets clear.
_INCIDENTAL = re.compile(r"(?<=recirc\()\w+|\b(?:pid|dont_send|recirc_id)=\w+")
_LEAST_ETHERTYPE = 0x600
_PRESENT = f.VLAN_TCI.at(f.VLAN_PRESENT)

_NUMBER, _MAC, _ADDRESS = values.NUMBER, values.MAC, values.ADDRESS
_PORTS = {"src": (f.TP_SRC, _NUMBER), "dst": (f.TP_DST, _NUMBER)}
_ICMP = {"type": (f.TP_SRC.part(0, 8), _NUMBER), "code": (f.TP_DST.part(0, 8), _NUMBER)}
_IP = {"proto": (f.NW_PROTO, _NUMBER)}
_FRAGMENT = {"frag": (f.NW_FRAG.part(0, 2), values.FRAGMENT)}
# For each attribute of a key, its settings in their order. A lone value has no name.
_ATTRIBUTES: dict[str, dict[str, tuple[Field, values.Codec]]] = {
    "ct_state": {"": (f.CT_STATE, values.CT_STATE)},
    "ct_zone": {"": (f.CT_ZONE, values.HEX)},
    "ct_mark": {"": (f.CT_MARK, values.HEX)},
    "ct_label": {"": (f.CT_LABEL, values.HEX)},
    "eth": {"src": (f.DL_SRC, _MAC), "dst": (f.DL_DST, _MAC)},
    "eth_type": {"": (f.DL_TYPE, values.HEX)},
    "vlan": {"vid": (f.VLAN_TCI.part(0, 12), _NUMBER), "pcp": (f.VLAN_TCI.part(13, 3), _NUMBER)},
    "ipv4": {
        "src": (f.NW_SRC, _ADDRESS), "dst": (f.NW_DST, _ADDRESS), **_IP,
        "tos": (f.NW_TOS, _NUMBER), "ttl": (f.NW_TTL, _NUMBER), **_FRAGMENT,
    },
    "ipv6": {
        "src": (f.IPV6_SRC, _ADDRESS), "dst": (f.IPV6_DST, _ADDRESS),
        "label": (f.IPV6_LABEL.part(0, 20), _NUMBER), **_IP,
        "tclass": (f.NW_TOS, _NUMBER), "hlimit": (f.NW_TTL, _NUMBER), **_FRAGMENT,
    },
    "arp": {
        "sip": (f.NW_SRC, _ADDRESS), "tip": (f.NW_DST, _ADDRESS), "op": (f.NW_PROTO, _NUMBER),
        "sha": (f.ARP_SHA, _MAC), "tha": (f.ARP_THA, _MAC),
    },
    "tcp": _PORTS, "udp": _PORTS, "sctp": _PORTS, "icmp": _ICMP, "icmpv6": _ICMP,
    "tcp_flags": {"": (f.TCP_FLAGS, values.TCP_FLAGS)},
    "nd": {"target": (f.ND_TARGET, _ADDRESS), "sll": (f.ARP_SHA, _MAC), "tll": (f.ARP_THA, _MAC)},
}  # fmt: skip
_CONNECTION = ("ct_state", "ct_zone", "ct_mark", "ct_label")
_TRANSPORT = {f.TCP: ["tcp", "tcp_flags"], f.UDP: ["udp"], f.SCTP: ["sctp"]}
_BEHIND_ETHERNET = ("mpls", "nsh", "nd_ext")  # Their place in a key is not before `eth`.
_FRAGMENT_NAMES = ("no", "first", "later", "later")

# The bits in which the headers of one entry can be told to differ.
KEY_BITS = f.FRAME_BITS | f.CT_BITS
# Open vSwitch does not rewrite a packet of protocol 0, so that is no typical one.
_TYPICAL = (
    f.NW_TTL.at(f.NW_TTL.usual) | f.TCP_FLAGS.at(f.SYN) | f.TP_SRC.at(8) | f.TP_DST.at(9)
)  # fmt: skip


class CachedFlow(NamedTuple):
    """One entry: a set of headers, with the actions that their packets really get."""

    datapath: str
    key: str
    actions: str

    @property
    def is_slow_path(self) -> bool:
        """Whether its packets go to the tables each time, so that it cannot be wrong."""
        return "slow_path(" in self.actions


class Key(NamedTuple):
    """An entry's key, as far as the model has its fields, and the rest as text."""

    match: Match
    before: str  # The in-port, the tunnel, the recirculation and the like.
    behind: str
    is_ethernet: bool

    def typical_header(self, within: Match | None = None) -> int:
        """A header of the entry, and of a match that overlaps it, as real traffic might have it."""
        value, mask = self.match.both(within) if within else self.match
        is_arp = f.DL_TYPE.of(value) in (f.ARP, f.RARP)
        return value | (_TYPICAL | f.NW_PROTO.at(1 if is_arp else f.UDP)) & ~mask

    def text(self, header: int) -> str:
        """The key of one header of this entry."""
        parts = [self.before]
        if header & f.CT_BITS:
            parts += (_attribute(name, header) for name in _CONNECTION)
        if self.is_ethernet:
            parts.append(_attribute("eth", header))
        inner = [*(_attribute(name, header) for name in _layers_of(header)), self.behind]
        inner_text = ",".join(filter(None, inner))
        if header & _PRESENT:
            inner_text = f"eth_type(0x8100),{_attribute('vlan', header)},encap({inner_text})"
        return ",".join(filter(None, (*parts, inner_text)))


def cached_flows(datapath: str, dump: str) -> list[CachedFlow]:
    """The entries in the output of `dpctl/dump-flows`, once each."""
    entries = (CachedFlow(datapath, *found) for found in _ENTRY.findall(dump))
    return list(dict.fromkeys(entries))


def essence(actions: str) -> str:
    """Datapath actions, without what may differ between two translations of one packet."""
    return _INCIDENTAL.sub("", actions) if "(" in actions else actions


def parse_key(text: str) -> Key:
    """Raises `InputError` for a key of which no header can be written."""
    attributes = _ATTRIBUTE.findall(text)
    match, before, behind = Match(0, f.VLAN_TCI.mask), list[str](), list[str]()
    is_ethernet = "eth(" in text or "packet_type(ns=0," in text
    if text.count("vlan(") > 1 or "eth_type(0x88a8)" in text:
        raise InputError("it has a service VLAN tag")
    if "encap(" in text:
        match = Match(_PRESENT, _PRESENT)
        inner = _ATTRIBUTE.findall(dict(attributes)["encap"])
        outer = (pair for pair in attributes if pair[0] not in ("encap", "eth_type"))
        attributes = [*outer, *inner]
    for name, settings in attributes:
        if name in _ATTRIBUTES:
            match = match.both(_parse_attribute(name, settings))
        elif name.removeprefix("key").isdigit():  # The kernel knows it, and this release does not.
            if settings.partition("/")[2].strip("0 ") or "/" not in settings:
                raise InputError("it has a field that the switch's release has no name for")
        elif name == "tunnel" and "ttl=" not in settings:  # No key may leave this one open.
            before.append(f"tunnel(ttl={f.NW_TTL.usual},{settings})")
        elif name == "dp_hash":
            before.append(f"dp_hash({_nonzero_hash(settings):#x})")
        else:
            (behind if name in _BEHIND_ETHERNET else before).append(f"{name}({settings})")
    match = match.both(Match(0, f.DL_TYPE.mask))
    return Key(match, ",".join(before), ",".join(behind), is_ethernet)


@lru_cache(1 << 12)
def _parse_attribute(name: str, settings: str) -> Match:
    match = Match()
    for setting in filter(None, settings.split(",")):
        part, _, text = setting.rpartition("=")
        if part not in _ATTRIBUTES[name]:
            raise InputError(f"it has {name}({part})")
        field, codec = _ATTRIBUTES[name][part]
        value, mask = codec.parse(name, text, field.width)
        match = match.both(Match(field.at(value & mask), field.at(mask)))
    return match


def _nonzero_hash(text: str) -> int:
    """A hash within the entry's. To a select group, 0 means that none has been taken yet."""
    value, mask = values.parse_masked_number("dp_hash", text, 32)
    return value & mask | 1 << 31 & ~mask


def _layers_of(header: int) -> list[str]:
    dl_type, protocol = f.DL_TYPE.of(header), f.NW_PROTO.of(header)
    if dl_type in (f.ARP, f.RARP):
        return ["eth_type", "arp"]
    if dl_type not in (f.IPV4, f.IPV6):
        return ["eth_type"] if dl_type >= _LEAST_ETHERTYPE else []
    layers = ["eth_type", "ipv4" if dl_type == f.IPV4 else "ipv6"]
    if f.NW_FRAG.of(header) & f.LATER_FRAGMENT:
        return layers
    if not f.is_icmp(dl_type, protocol):
        return layers + _TRANSPORT.get(protocol, [])
    if dl_type == f.IPV4:
        return [*layers, "icmp"]
    is_discovery = f.TP_SRC.of(header) in f.ND_TYPES and not f.TP_DST.of(header) & 0xFF
    return [*layers, "icmpv6", "nd"] if is_discovery else [*layers, "icmpv6"]


_BITS = {
    name: sum(field.mask for field, _ in settings.values())
    for name, settings in _ATTRIBUTES.items()
}


def _attribute(name: str, header: int) -> str:
    return _formatted(name, header & _BITS[name])


@lru_cache(1 << 12)
def _formatted(name: str, header: int) -> str:
    settings = []
    for part, (field, codec) in _ATTRIBUTES[name].items():
        value, whole = field.of(header), (1 << field.width) - 1
        if codec is values.FRAGMENT:
            text = _FRAGMENT_NAMES[value]
        else:
            text = codec.format(value, whole, field.width) if part else f"{value:#x}"
        settings.append(f"{part}={text}" if part else text)
    return f"{name}({','.join(settings)})"
