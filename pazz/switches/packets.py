"""Frames for headers, and pcap streams of them in which every packet carries its number."""

from __future__ import annotations

import socket
import struct
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scapy.config import conf

from pazz.network import fields as f
from pazz.network.frames import TRAILER_BYTES, Stream, header_of, trailer

# Scapy would otherwise read the host's routes on import.
conf.route_autoload = conf.route6_autoload = False

from scapy.layers.inet import ICMP, IP, TCP, UDP  # noqa: E402
from scapy.layers.inet6 import ICMPv6Unknown, IPv6, IPv6ExtHdrFragment  # noqa: E402
from scapy.layers.l2 import ARP  # noqa: E402
from scapy.layers.sctp import SCTP  # noqa: E402

# With the trailer this is Ethernet's minimum, so the paper's 54-byte probe grows by no byte.
MIN_FRAME = 60 - TRAILER_BYTES

_PCAP_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 0xFFFF, 1)
_PACKETS_PER_CHUNK = 4096
# Where TCP's and UDP's fields lie in the IP packet, for each version.
_OFFSETS = {
    f.IPV4: {f.NW_SRC: 12, f.NW_DST: 16, f.TP_SRC: 20, f.TP_DST: 22},
    f.IPV6: {f.IPV6_SRC: 8, f.IPV6_DST: 24, f.TP_SRC: 40, f.TP_DST: 42},
}
_CHECKSUM_FROM_PORTS = {f.TCP: 16, f.UDP: 6}
_IN_TEMPLATE = (
    f.PROTOCOL_BITS | f.NW_TTL.mask | f.NW_TOS.mask | f.TCP_FLAGS.mask | f.IPV6_LABEL.mask
)


def frame_for(header: int, size: int = 0) -> bytes:
    """A valid frame with this header, padded so that a trailer brings it to `size` bytes."""
    dl_type, tci = f.DL_TYPE.of(header), f.VLAN_TCI.of(header)
    vlan = struct.pack(">HH", 0x8100, tci & ~f.VLAN_PRESENT) if tci else b""
    link = f.DL_DST.of(header).to_bytes(6) + f.DL_SRC.of(header).to_bytes(6) + vlan
    is_common = dl_type == f.IPV4 or (
        dl_type == f.IPV6 and f.NW_PROTO.of(header) in _CHECKSUM_FROM_PORTS
    )
    payload = (
        _from_template(header) if is_common and not f.NW_FRAG.of(header) else _from_scapy(header)
    )
    return (link + dl_type.to_bytes(2) + payload).ljust(max(MIN_FRAME, size - TRAILER_BYTES), b"\0")


def frame_of_error(header: int, quoted: int) -> bytes:
    """The frame of an ICMP error over IPv4, about a packet with the header `quoted`."""
    frame, at = frame_for(header), 18 if f.VLAN_TCI.of(header) else 14
    packet = IP(_from_scapy(header)) / _from_scapy(quoted)
    del packet.len, packet.chksum, packet[ICMP].chksum
    return frame[:at] + bytes(packet)


def start_of_large(header: int, size: int) -> bytes:
    """The headers of a frame of `size` bytes, all of which count as its IP packet's.

    The transport checksum leaves the rest out, so a host discards the packet.
    """
    frame, dl_type = bytearray(frame_for(header)), f.DL_TYPE.of(header)
    at = 18 if f.VLAN_TCI.of(header) else 14
    if dl_type == f.IPV4:
        (length,), (checksum,) = (struct.unpack_from(">H", frame, at + n) for n in (2, 10))
        struct.pack_into(">H", frame, at + 2, size - at)
        struct.pack_into(">H", frame, at + 10, (checksum + length - size + at) % 0xFFFF)
    elif dl_type == f.IPV6:
        struct.pack_into(">H", frame, at + 4, size - at - 40)
    return bytes(frame)


def as_read(header: int) -> int:
    """What a switch reads in the frame for a header, which may have fields that no frame can."""
    return header_of(frame_for(header) + bytes(TRAILER_BYTES))


@lru_cache(1024)
def _from_scapy(header: int) -> bytes:
    dl_type, protocol = f.DL_TYPE.of(header), f.NW_PROTO.of(header)
    tp_src, tp_dst = f.TP_SRC.of(header), f.TP_DST.of(header)
    source, destination = (socket.inet_ntoa(a.of(header).to_bytes(4)) for a in (f.NW_SRC, f.NW_DST))
    packet: Any
    if dl_type in (f.ARP, f.RARP):
        sender, target = (mac.of(header).to_bytes(6).hex(":") for mac in (f.ARP_SHA, f.ARP_THA))
        return bytes(ARP(op=protocol, hwsrc=sender, psrc=source, hwdst=target, pdst=destination))
    ttl, tos, fragment = f.NW_TTL.of(header), f.NW_TOS.of(header), f.NW_FRAG.of(header)
    offset = 8 if fragment & f.LATER_FRAGMENT else 0
    if dl_type == f.IPV4:
        packet = IP(src=source, dst=destination, proto=protocol, ttl=ttl, tos=tos)
        packet.flags, packet.frag = "MF" if fragment else "", offset
    elif dl_type == f.IPV6:
        source, destination = (
            socket.inet_ntop(socket.AF_INET6, a.of(header).to_bytes(16))
            for a in (f.IPV6_SRC, f.IPV6_DST)
        )
        packet = IPv6(src=source, dst=destination, hlim=ttl, tc=tos, fl=f.IPV6_LABEL.of(header))
        if fragment:
            packet /= IPv6ExtHdrFragment(m=1, offset=offset)
        packet.lastlayer().nh = protocol
    else:
        return b""
    if protocol == f.TCP:
        packet /= TCP(sport=tp_src, dport=tp_dst, flags=(flags := f.TCP_FLAGS.of(header)) & 0x1FF)
        packet[TCP].reserved = flags >> 9
    elif transport := {f.UDP: UDP, f.SCTP: SCTP}.get(protocol):
        packet /= transport(sport=tp_src, dport=tp_dst)
    elif (dl_type, protocol) == (f.IPV4, f.ICMP):
        packet /= ICMP(type=tp_src & 255, code=tp_dst & 255)
    elif (dl_type, protocol) == (f.IPV6, f.ICMPV6):
        body = f.ND_TARGET.of(header).to_bytes(20)
        for kind, mac in enumerate((f.ARP_SHA.of(header), f.ARP_THA.of(header)), 1):
            body += bytes((kind, 1)) + mac.to_bytes(6) if mac else b""
        packet /= ICMPv6Unknown(type=tp_src & 255, code=tp_dst & 255, msgbody=body)
    return bytes(packet)


def _from_template(header: int) -> bytes:
    """What Scapy would build, fifty times sooner: its packet of zeros with the fields set."""
    offsets, protocol = _OFFSETS[f.DL_TYPE.of(header)], f.NW_PROTO.of(header)
    if protocol in _CHECKSUM_FROM_PORTS:
        packet = bytearray(_from_scapy(header & _IN_TEMPLATE))
        sums = {offsets[f.TP_SRC] + _CHECKSUM_FROM_PORTS[protocol]: tuple(offsets)}
    else:  # Only IPv4's own checksum covers the addresses.
        packet = bytearray(_from_scapy(header & (_IN_TEMPLATE | f.TP_SRC.mask | f.TP_DST.mask)))
        offsets, sums = {field: offsets[field] for field in (f.NW_SRC, f.NW_DST)}, {}
    for field, at in offsets.items():
        packet[at : at + field.width // 8] = field.of(header).to_bytes(field.width // 8)
    if f.NW_DST in offsets:
        sums[10] = (f.NW_SRC, f.NW_DST)
    for at, covered in sums.items():
        # One's-complement arithmetic is arithmetic modulo 65535.
        checksum = (
            int.from_bytes(packet[at : at + 2]) - sum(c.of(header) for c in covered)
        ) % 0xFFFF
        if not checksum and protocol == f.UDP and at != 10:  # To UDP, 0 means "no checksum".
            checksum = 0xFFFF
        packet[at : at + 2] = checksum.to_bytes(2)
    return bytes(packet)


def pcap_stream(
    frames: Sequence[bytes], stream: Stream, count: int, start: int = 0
) -> Iterator[bytes]:
    """A pcap file in pieces: `frames` over and over, at least `count` from number `start` on."""
    frames = [*frames[start % len(frames) :], *frames[: start % len(frames)]]
    records = [
        struct.pack("<IIII", 0, 0, *[len(frame) + TRAILER_BYTES] * 2) + frame + trailer(stream, 0)
        for frame in frames
    ] * -(-min(count, _PACKETS_PER_CHUNK) // len(frames))
    chunk = np.frombuffer(bytearray(b"".join(records)), np.uint8)
    number_at = np.cumsum([len(record) for record in records])[:, None] + np.arange(-4, 0)
    yield _PCAP_HEADER
    for first in range(start, start + count, len(records)):
        numbers = np.arange(first, first + len(records)).astype(">u4")
        chunk[number_at] = numbers.view(np.uint8).reshape(-1, 4)
        yield chunk.tobytes()
