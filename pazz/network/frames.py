"""Reading a header out of a frame, as Open vSwitch does, and the trailer that numbers a frame."""

from __future__ import annotations

import struct
from collections.abc import Callable
from enum import IntEnum

from pazz.network import fields as f

TRAILER_BYTES = 6

_VLAN_TYPES = (0x8100, 0x88A8)
_NO_ETHERTYPE = 0x05FF  # What OpenFlow calls an 802.3 frame without a SNAP header.
_SNAP = b"\xaa\xaa\x03\x00\x00\x00"
_HOP_BY_HOP, _ROUTING, _FRAGMENT, _AUTHENTICATION, _DESTINATION = 0, 43, 44, 51, 60
IPV6_EXTENSIONS = (_HOP_BY_HOP, _ROUTING, _FRAGMENT, _AUTHENTICATION, _DESTINATION)
_LEAST_BYTES = {f.TCP: 20, f.UDP: 8, f.SCTP: 12}
_ICMP_BYTES = 8

_Unpack = Callable[[bytes, int], tuple[int, ...]]
_bytes: _Unpack = struct.Struct("BB").unpack_from
_pair: _Unpack = struct.Struct(">HH").unpack_from
_tcp: _Unpack = struct.Struct(">HH8xB").unpack_from
_word: _Unpack = struct.Struct(">H").unpack_from
_ipv4: _Unpack = struct.Struct(">BxH2xHxB2xII").unpack_from
_ipv6 = struct.Struct(">4xHBx16s16s").unpack_from
_arp: _Unpack = struct.Struct(">HHBBH6xI6xI").unpack_from


class Stream(IntEnum):
    """The first two bytes of the trailer. The other four count the stream's packets."""

    PRODUCTION = 0x5A50
    FUZZ = 0x5A46
    WARM_UP = 0x5A57
    MARKED = 0x5A52  # The fork reports these in full.


def trailer(stream: Stream, index: int) -> bytes:
    return struct.pack(">HI", stream, index)


def read_trailer(frame: bytes) -> tuple[int, int]:
    """Stream and number. Other frames give whatever they end in."""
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
    header = (
        int.from_bytes(frame[:6]) << f.DL_DST.shift | int.from_bytes(frame[6:12]) << f.DL_SRC.shift
    )
    (dl_type,) = _word(frame, start)
    if dl_type not in _VLAN_TYPES:
        return _from_ethertype(frame, start + 2, length, header, dl_type)
    tci, dl_type = _pair(frame, start + 2)
    header |= f.VLAN_TCI.at(tci | f.VLAN_PRESENT)
    found = _from_ethertype(frame, start + 6, length, header, dl_type)
    if dl_type in _VLAN_TYPES:
        found += _from_ethertype(frame, start + 10, length, header, _word(frame, start + 8)[0])
    return found


def _from_ethertype(frame: bytes, at: int, end: int, header: int, dl_type: int) -> tuple[int, ...]:
    """A switch leaves a layer's fields 0 if its lengths do not fit."""
    if dl_type < 0x600:
        snap = frame[at : at + 6] == _SNAP
        dl_type = max(_word(frame, at + 6)[0], _NO_ETHERTYPE) if snap else _NO_ETHERTYPE
        at += 8
    header |= dl_type << f.DL_TYPE.shift
    if dl_type == f.IPV4:
        version_length, total, fragment, protocol, source, destination = _ipv4(frame, at)
        if not 20 <= (size := (version_length & 15) * 4) <= total <= end - at:
            return (header,)
        header |= destination | source << f.NW_SRC.shift
        at, end, is_later, is_first = at + size, at + total, fragment & 0x1FFF, fragment & 0x2000
    elif dl_type == f.IPV6:
        payload, protocol, source6, destination6 = _ipv6(frame, at)
        if at + 40 + payload > end:
            return (header,)
        header |= f.IPV6_DST.at(int.from_bytes(destination6))
        header |= f.IPV6_SRC.at(int.from_bytes(source6))
        end = at + 40 + payload
        protocol, at, is_later, is_first = _skip_extensions(frame, protocol, at + 40, end)
    else:
        return (header | _arp_fields(frame, at) if dl_type in (f.ARP, f.RARP) else header,)
    header |= protocol << f.NW_PROTO.shift
    if is_later:
        return (header,)
    if protocol == f.TCP and end - at >= _LEAST_BYTES[protocol]:
        tp_src, tp_dst, offset = _tcp(frame, at)
        if not 20 <= (offset >> 4) * 4 <= end - at:
            return (header,)
    elif protocol in _LEAST_BYTES and end - at >= _LEAST_BYTES[protocol]:
        tp_src, tp_dst = _pair(frame, at)
    elif f.is_icmp(dl_type, protocol) and end - at >= _ICMP_BYTES:
        tp_src, tp_dst = _bytes(frame, at)
    else:
        return (header,)
    with_ports = header | tp_src << f.TP_SRC.shift | tp_dst << f.TP_DST.shift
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
    *kind, operation, source, target = _arp(frame, at)
    if kind != [1, f.IPV4, 6, 4]:
        return 0
    return target | f.NW_SRC.at(source) | f.NW_PROTO.at(operation if operation < 256 else 0)
