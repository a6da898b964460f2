"""The packets of a connection: which part a header can play, and the ones that follow it."""

from __future__ import annotations

from enum import Enum, auto

from pazz.network import fields as f
from pazz.network.conntrack import NAT_BITS
from pazz.network.frames import IPV6_EXTENSIONS

FLOW_BITS = f.PROTOCOL_BITS | NAT_BITS
_ECHO_TYPES = {f.IPV4: (8, 0), f.IPV6: (128, 129)}  # The request's and the reply's.
_PORT_UNREACHABLE = f.TP_SRC.at(3) | f.TP_DST.at(3)
_PORTS = f.TP_SRC.mask | f.TP_DST.mask
_ADDRESS_PAIRS = ((f.NW_SRC, f.NW_DST), (f.IPV6_SRC, f.IPV6_DST))
_UNFOLLOWED_PROTOCOLS = {f.ICMP, f.ICMPV6, f.SCTP, *IPV6_EXTENSIONS}


class Role(Enum):
    """What a packet can be to connection tracking."""

    SYN = auto()
    DATAGRAM = auto()  # It can open a connection, and go on with it.
    ANSWER = auto()  # A SYN-ACK or an echo reply, which opens none.
    SEGMENT = auto()  # Any other valid TCP packet.
    ERROR = auto()  # ICMP about another packet.
    INVALID = auto()


def role_of(header: int) -> Role | None:
    """None for a packet whose tracking the model does not follow."""
    dl_type, protocol = f.DL_TYPE.of(header), f.NW_PROTO.of(header)
    if dl_type not in (f.IPV4, f.IPV6) or f.NW_FRAG.of(header):
        return None
    if f.is_icmp(dl_type, protocol):
        request, reply = map(f.TP_SRC.at, _ECHO_TYPES[dl_type])
        roles = {request: Role.DATAGRAM, reply: Role.ANSWER}
        if dl_type == f.IPV4:
            roles[_PORT_UNREACHABLE] = Role.ERROR
        return roles.get(header & _PORTS)
    if protocol not in (f.TCP, f.UDP):
        return None if protocol in _UNFOLLOWED_PROTOCOLS else Role.DATAGRAM
    if not (f.TP_SRC.of(header) and f.TP_DST.of(header)):
        return Role.INVALID
    return _role_by_flags(f.TCP_FLAGS.of(header)) if protocol == f.TCP else Role.DATAGRAM


def _role_by_flags(flags: int) -> Role:
    if not flags & f.ACK and flags & (f.FIN | f.PSH | f.URG):
        return Role.INVALID
    if not flags & f.SYN:
        return Role.SEGMENT if flags & (f.ACK | f.RST) else Role.INVALID
    if flags & (f.RST | f.FIN):
        return Role.INVALID
    return Role.ANSWER if flags & f.ACK else Role.SYN


def can_open(header: int) -> bool:
    return role_of(header) in (Role.SYN, Role.DATAGRAM)


def as_opening(header: int) -> int:
    """The header with the flags, ICMP type or ports that let it open a connection."""
    dl_type, protocol = f.DL_TYPE.of(header), f.NW_PROTO.of(header)
    if f.NW_FRAG.of(header) or can_open(header) or dl_type not in (f.IPV4, f.IPV6):
        return header
    if f.is_icmp(dl_type, protocol):
        request, _ = _ECHO_TYPES[dl_type]
        return header & ~(_PORTS | f.ND_BITS) | f.TP_SRC.at(request)
    if protocol in (f.TCP, f.UDP):
        for port in (f.TP_SRC, f.TP_DST):
            header |= 0 if port.of(header) else port.at(1)
    return _with_flags(header, f.SYN)


def as_invalid(header: int) -> int:
    """A header as like this one as may be, that connection tracking refuses."""
    if f.NW_PROTO.of(header) == f.UDP:
        return header & ~f.TP_SRC.mask
    if f.is_icmp(dl_type := f.DL_TYPE.of(header), f.NW_PROTO.of(header)):
        _, reply = _ECHO_TYPES[dl_type]
        return header & ~(_PORTS | f.ND_BITS) | f.TP_SRC.at(reply)
    return _with_flags(header, f.SYN | f.FIN)


def reversed_flow(header: int) -> int:
    """The header with the addresses and ports of the other direction."""
    for source, destination in _ADDRESS_PAIRS:
        header = _swapped(header, source, destination)
    if not f.is_icmp(dl_type := f.DL_TYPE.of(header), f.NW_PROTO.of(header)):
        return _swapped(header, f.TP_SRC, f.TP_DST)
    request, reply = _ECHO_TYPES[dl_type]
    return header ^ f.TP_SRC.at(request ^ reply)


def reply_to(header: int) -> int:
    """What a host sends back for an opening packet that has reached it with this header."""
    reply = _swapped(reversed_flow(header & f.FRAME_BITS), f.DL_SRC, f.DL_DST)
    return _with_flags(reply & ~f.NW_TTL.mask | f.NW_TTL.at(f.NW_TTL.usual), f.SYN | f.ACK)


def error_about(header: int) -> int:
    """The ICMP error by which a host refuses an IPv4 packet that has reached it."""
    kept = reply_to(header) & ~(_PORTS | f.TCP_FLAGS.mask | f.NW_PROTO.mask)
    return kept | f.NW_PROTO.at(f.ICMP) | _PORT_UNREACHABLE


def following(opening: int) -> int:
    """What the sender of an opening packet sends once it has the reply."""
    return _with_flags(opening, f.ACK)


def _with_flags(header: int, flags: int) -> int:
    if f.TCP_FLAGS not in f.fields_of(header):
        return header
    return header & ~f.TCP_FLAGS.mask | f.TCP_FLAGS.at(flags)


def _swapped(header: int, first: f.Field, second: f.Field) -> int:
    kept = header & ~(first.mask | second.mask)
    return kept | first.at(second.of(header)) | second.at(first.of(header))
