"""The sFlow datagrams in a saved capture."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pazz.errors import InputError
from pazz.network.fields import IPV4, IPV6, UDP
from pazz.tester.pcap import Frame, read_frames
from pazz.tester.sflow import received

SFLOW_PORT = 6343

# For each link type: where its EtherType is, if it has one, and where its payload starts.
_LINKS = {
    1: (12, 14),  # Ethernet, which is also Linux's loopback
    113: (14, 16), 276: (0, 20),  # Linux cooked, as `tcpdump -i any` writes
    0: (None, 4), 108: (None, 4),  # BSD loopback
    101: (None, 0), 228: (None, 0), 229: (None, 0),  # raw IP
}  # fmt: skip
_VLAN_TYPES = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
_IPV6_OPTIONS, _IPV6_FRAGMENT = (0, 43, 60), 44
_SFLOW_STARTS = (struct.pack(">II", 5, 1), struct.pack(">II", 5, 2))
_MAX_UNFINISHED = 1024


@dataclass
class CaptureCounts:
    packets: int = 0
    datagrams: int = 0
    cut_packets: int = 0  # By the snap length. They are sFlow, or too short to tell.
    incomplete_datagrams: int = 0  # A fragment is missing.


class Capture:
    """The sFlow datagrams of a capture file.

    sFlow is told by its first bytes, so any port will do.
    """

    def __init__(self, path: Path) -> None:
        self.counts = CaptureCounts()
        self._path = path
        self._source = b""  # Of the packet at hand.
        # For each datagram in pieces: by offset, the piece and whether more follow it.
        self._unfinished: dict[bytes, dict[int, tuple[bytes, bool]]] = {}

    def __iter__(self) -> Iterator[bytes]:
        for frame in read_frames(self._path):
            self.counts.packets += 1
            try:
                udp = self._udp(frame)
                if udp is not None and (datagram := self._sflow(udp)) is not None:
                    self.counts.datagrams += 1
                    yield received(datagram, (self._source, udp[:2]))
            except (struct.error, IndexError):
                self.counts.cut_packets += 1
        self.counts.incomplete_datagrams += len(self._unfinished)

    def _sflow(self, udp: bytes) -> bytes | None:
        port, length = struct.unpack_from(">2xHH2x", udp)
        payload = udp[8:length]
        is_cut = len(udp) < length
        if port == SFLOW_PORT or payload[:8] in _SFLOW_STARTS or (is_cut and len(payload) < 8):
            self.counts.cut_packets += is_cut
            return None if is_cut else payload
        return None

    def _udp(self, frame: Frame) -> bytes | None:
        if frame.link_type not in _LINKS:
            cause = f"link type {frame.link_type} is not Ethernet, loopback, Linux cooked or raw IP"
            raise InputError(cause, self._path)
        (type_at, at), data = _LINKS[frame.link_type], frame.data
        if type_at is None:
            dl_type = {4: IPV4, 6: IPV6}.get(data[at] >> 4)
        else:
            while data[type_at : type_at + 2] in _VLAN_TYPES:
                type_at, at = at + 2, at + 4
            (dl_type,) = struct.unpack_from(">H", data, type_at)
        if dl_type == IPV4:
            return self._from_ipv4(data[at:])
        if dl_type == IPV6:
            return self._from_ipv6(data[at:])
        return None

    def _from_ipv4(self, packet: bytes) -> bytes | None:
        first, length, fragment, protocol = struct.unpack_from(">BxH2xHxB", packet)
        if protocol != UDP:
            return None
        self._source = packet[12:16]
        payload = packet[(first & 15) * 4 : length or None]  # Offloading leaves the length 0.
        if not fragment & 0x3FFF:
            return payload
        key = packet[4:6] + packet[12:20]
        return self._join(key, (fragment & 0x1FFF) * 8, payload, bool(fragment & 0x2000))

    def _from_ipv6(self, packet: bytes) -> bytes | None:
        length, protocol = struct.unpack_from(">4xHB", packet)
        self._source = packet[8:24]
        payload = packet[40 : 40 + length]
        while protocol in _IPV6_OPTIONS:
            protocol, payload = payload[0], payload[(payload[1] + 1) * 8 :]
        if protocol == _IPV6_FRAGMENT and payload[0] == UDP:
            (fragment,) = struct.unpack_from(">2xH4x", payload)
            key = payload[4:8] + packet[8:40]
            return self._join(key, fragment & 0xFFF8, payload[8:], bool(fragment & 1))
        return payload if protocol == UDP else None

    def _join(self, key: bytes, offset: int, piece: bytes, has_more: bool) -> bytes | None:
        pieces = self._unfinished.setdefault(key, {})
        pieces[offset] = piece, has_more
        whole = b""
        while len(whole) in pieces and pieces[len(whole)][0]:
            piece, has_more = pieces[len(whole)]
            whole += piece
            if not has_more:
                del self._unfinished[key]
                return whole
        if len(self._unfinished) > _MAX_UNFINISHED:
            del self._unfinished[next(iter(self._unfinished))]
            self.counts.incomplete_datagrams += 1
        return None
