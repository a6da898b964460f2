"""Reading a header out of a frame, as Open vSwitch does, and the trailer that numbers a frame."""

from __future__ import annotations

import struct
from collections.abc import Callable
from enum import IntEnum

from pazz.network import fields as f

TRAILER_BYTES = 6

_NO_ETHERTYPE = 0x05FF  # What OpenFlow calls an 802.3 frame without a SNAP header.
_SNAP = b"\xaa\xaa\x03\x00\x00\x00"
_HOP_BY_HOP, _ROUTING, _FRAGMENT, _AUTHENTICATION, _DESTINATION = 0, 43, 44, 51, 60
IPV6_EXTENSIONS = (_HOP_BY_HOP, _ROUTING, _FRAGMENT, _AUTHENTICATION, _DESTINATION)
_LEAST_BYTES = {f.TCP: 20, f.UDP: 8, f.SCTP: 12}
_ICMP_BYTES = 8
_ND_OPTIONS = {1: f.ARP_SHA, 2: f.ARP_THA}
# Looked up once, as the tester reads every sample's frame.
_DL_TYPE, _NW_SRC, _NW_PROTO = f.DL_TYPE.shift, f.NW_SRC.shift, f.NW_PROTO.shift
_NW_TTL, _TCP_FLAGS = f.NW_TTL.shift, f.TCP_FLAGS.shift
_TP_SRC, _TP_DST = f.TP_SRC.shift, f.TP_DST.shift

_Unpack = Callable[[bytes, int], tuple[int, ...]]
_bytes: _Unpack = struct.Struct("BB").unpack_from
_pair: _Unpack = struct.Struct(">HH").unpack_from
_tcp: _Unpack = struct.Struct(">HH8xH").unpack_from
_word: _Unpack = struct.Struct(">H").unpack_from
_ipv4: _Unpack = struct.Struct(">BBH2xHBB2xII").unpack_from
_ipv6 = struct.Struct(">IHBB16s16s").unpack_from
_arp = struct.Struct(">HHBBH6sI6sI").unpack_from
_PLAIN, _PLAIN_IPV4 = struct.Struct(">3sBH2xHBB2x4s4s4s8xH"), b"\x08\x00\x45"
_pack_header = struct.Struct(">HxBB32x6s6s4x4s4sB2s4s").pack  # As `fields.py` lays them out.


class Stream(IntEnum):
    """The first two bytes of the trailer. The other four count the stream's packets."""

    PRODUCTION = 0x5A50
    FUZZ = 0x5A46
    WARM_UP = 0x5A57
    MARKED = 0x5A52  # The fork reports these in full.


def trailer(stream: Stream, index: int) -> bytes:
    return struct.pack(">HI", stream, index)


# No other frame holds these by chance, so a relay can keep probes from the controller.
SIGNATURE = b"pazz"
SIGNED_PROBE = SIGNATURE + Stream.MARKED.to_bytes(2)
DISCOVERY_MARK = b"\x20\x81" + SIGNATURE
_NEAREST_BRIDGE = bytes.fromhex("0180c200000e")


def discovery_frame(port_address: bytes, payload: bytes) -> bytes:
    """An exit port reports it, and a switch that tags by itself hands it to its controller.

    Like LLDP it has the port's own address, and no other switch passes it on.
    """
    frame = _NEAREST_BRIDGE + port_address + DISCOVERY_MARK + payload
    return frame.ljust(54, b"\0") + trailer(Stream.MARKED, 0)


def to_signed_number(start: bytes) -> bytes:
    """The start of a probe up to its first trailer. Of any other frame, nothing."""
    at = start.find(SIGNED_PROBE)
    end = at + len(SIGNATURE) + TRAILER_BYTES
    return start[:end] if at > 0 and end <= len(start) else b""


def probe_number(message: bytes) -> int | None:
    """The number of the probe that a message carries, if it does."""
    start = to_signed_number(message)
    return read_trailer(start)[1] if start else None


def read_trailer(frame: bytes) -> tuple[int, int]:
    """A frame's stream and number. Other frames give whatever they end in."""
    return int.from_bytes(frame[-6:-4]), int.from_bytes(frame[-4:])


def header_of(frame: bytes) -> int:
    """The header of a whole frame without a shim, as a switch with default settings reads it."""
    return readings(frame, 12, len(frame))[0]


def readings(frame: bytes, start: int, length: int) -> tuple[int, ...]:
    """Each header that a switch may read in a frame, the one under default settings first.

    `vlan-limit` decides if it looks behind a second VLAN tag, and the fragment mode if it sees the
    ports of a first fragment. The first EtherType is at `start`. `frame` may be only the beginning
    of `length` bytes; `struct.error` if it ends inside a header.
    """
    if len(frame) >= start + _PLAIN.size:  # Nearly all are TCP or UDP on IPv4 without options.
        kind, tos, total, fragment, ttl, protocol, source, destination, ports, flags = (
            _PLAIN.unpack_from(frame, start)
        )
        if kind == _PLAIN_IPV4 and not fragment & 0x3FFF and total <= length - start - 2:
            is_tcp = protocol == f.TCP and 20 <= (flags >> 12) * 4 <= total - 20
            if is_tcp or (protocol == f.UDP and total >= 28):
                flags = flags & 0xFFF if is_tcp else 0
                packed = _pack_header(
                    flags, tos, ttl, frame[6:12], frame, source, ports, protocol, kind, destination
                )
                return (int.from_bytes(packed),)
    header = (
        int.from_bytes(frame[:6]) << f.DL_DST.shift | int.from_bytes(frame[6:12]) << f.DL_SRC.shift
    )
    (dl_type,) = _word(frame, start)
    if dl_type not in f.VLAN_TYPES:
        return _from_ethertype(frame, start + 2, length, header, dl_type)
    tci, dl_type = _pair(frame, start + 2)
    header |= f.VLAN_TCI.at(tci | f.VLAN_PRESENT)
    found = _from_ethertype(frame, start + 6, length, header, dl_type)
    if dl_type in f.VLAN_TYPES:
        found += _from_ethertype(frame, start + 10, length, header, _word(frame, start + 8)[0])
    return found


def _from_ethertype(frame: bytes, at: int, end: int, header: int, dl_type: int) -> tuple[int, ...]:
    """A switch leaves a layer's fields 0 if its lengths do not fit."""
    if dl_type < 0x600:
        snap = frame[at : at + 6] == _SNAP
        dl_type = max(_word(frame, at + 6)[0], _NO_ETHERTYPE) if snap else _NO_ETHERTYPE
        at += 8
    header |= dl_type << _DL_TYPE
    if dl_type == f.IPV4:
        version_length, tos, total, fragment, ttl, protocol, source, destination = _ipv4(frame, at)
        if not 20 <= (size := (version_length & 15) * 4) <= total <= end - at:
            return (header,)
        header |= destination | source << _NW_SRC
        at, end, is_later, is_first = at + size, at + total, fragment & 0x1FFF, fragment & 0x2000
    elif dl_type == f.IPV6:
        first_word, payload, protocol, ttl, source6, destination6 = _ipv6(frame, at)
        if at + 40 + payload > end:
            return (header,)
        header |= f.IPV6_DST.at(int.from_bytes(destination6))
        header |= f.IPV6_SRC.at(int.from_bytes(source6))
        tos, end = first_word >> 20 & 255, at + 40 + payload
        protocol, at, is_later, is_first = _skip_extensions(frame, protocol, at + 40, end)
        if not protocol:  # An extension header is cut short.
            return (header,)
        header |= f.IPV6_LABEL.at(first_word & 0xFFFFF)
    else:
        return (header | _arp_fields(frame, at) if dl_type in (f.ARP, f.RARP) else header,)
    header |= protocol << _NW_PROTO | (ttl | tos << 8) << _NW_TTL  # The TOS lies just above.
    if is_later:
        return (header | f.NW_FRAG.at(f.FRAGMENT | f.LATER_FRAGMENT),)
    if is_first:
        header |= f.NW_FRAG.at(f.FRAGMENT)
    if protocol == f.TCP and end - at >= _LEAST_BYTES[protocol]:
        tp_src, tp_dst, flags = _tcp(frame, at)
        if not 20 <= (flags >> 12) * 4 <= end - at:
            return (header,)
        header |= (flags & 0xFFF) << _TCP_FLAGS
    elif protocol in _LEAST_BYTES and end - at >= _LEAST_BYTES[protocol]:
        tp_src, tp_dst = _pair(frame, at)
    elif f.is_icmp(dl_type, protocol) and end - at >= _ICMP_BYTES:
        tp_src, tp_dst = _bytes(frame, at)
        if protocol == f.ICMPV6 and tp_src in f.ND_TYPES and not tp_dst:
            header |= _nd_fields(frame, at + _ICMP_BYTES, end)
    else:
        return (header,)
    with_ports = header | tp_src << _TP_SRC | tp_dst << _TP_DST
    return (header, with_ports) if is_first else (with_ports,)


def _skip_extensions(frame: bytes, protocol: int, at: int, end: int) -> tuple[int, int, int, int]:
    """The protocol and where it starts; whether this is a later fragment, and whether the first."""
    is_first = 0
    while protocol in IPV6_EXTENSIONS:
        if end - at < 8:
            return 0, at, 0, 0
        following, length, fragment = struct.unpack_from(">BBH", frame, at)
        if protocol == _FRAGMENT and fragment & 0xFFF8:
            return protocol, at, 1, 0
        is_first |= fragment if protocol == _FRAGMENT else 0
        at += {_FRAGMENT: 8, _AUTHENTICATION: (length + 2) * 4}.get(protocol, (length + 1) * 8)
        protocol = following if at <= end else 0
    return protocol, at, 0, is_first


def _arp_fields(frame: bytes, at: int) -> int:
    *kind, operation, sender_mac, source, target_mac, target = _arp(frame, at)
    if kind != [1, f.IPV4, 6, 4]:
        return 0
    macs = f.ARP_SHA.at(int.from_bytes(sender_mac)) | f.ARP_THA.at(int.from_bytes(target_mac))
    return (
        int(target)
        | f.NW_SRC.at(source)
        | f.NW_PROTO.at(operation if operation < 256 else 0)
        | macs
    )


def _nd_fields(frame: bytes, at: int, end: int) -> int:
    if end - at < 16:
        return 0
    found, at = f.ND_TARGET.at(int.from_bytes(struct.unpack_from("16s", frame, at)[0])), at + 16
    while end - at >= 8:
        kind, words, address = struct.unpack_from("BB6s", frame, at)
        if not 0 < words * 8 <= end - at:
            break
        if words == 1 and (field := _ND_OPTIONS.get(kind)):
            if field.of(found):  # An address given twice voids them all.
                return 0
            found |= field.at(int.from_bytes(address))
        at += words * 8
    return found
