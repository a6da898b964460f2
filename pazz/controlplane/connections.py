"""One switch's connection tracking, for a probe whose connections no other packet shares.

It follows Open vSwitch's userspace datapath through the usual uses of `ct`. In any other case it
gives no answer, and the probe is then judged like a sample, in any state.
"""

from __future__ import annotations

from typing import NamedTuple

from pazz.controlplane.connection_packets import FLOW_BITS, Role, reversed_flow, role_of
from pazz.network import fields as f
from pazz.network.conntrack import MARK_BITS, Conntrack

_NAT_STATES = f.CT_SNAT | f.CT_DNAT
_ADDRESSES = f.NW_SRC.mask | f.NW_DST.mask


class Connection(NamedTuple):
    zone: int
    original: int  # The protocol, addresses and ports of its first packet,
    translated: int  # and what NAT made of those.
    nat_state: int
    marks: int  # Its mark and label, where a header has them.
    has_reply: bool = False


Connections = tuple[Connection, ...]


class Tracked(NamedTuple):
    """The outcome of a `ct` action."""

    header: int  # After any translation, and with the `ct_` fields.
    connections: Connections | None  # None if they are no longer known.


def track(connections: Connections, action: Conntrack, header: int) -> Tracked | None:
    """What a `ct` action does to a packet and to the connections. None if that is not known."""
    if not (role := role_of(header)):
        return None
    zone = f.CT_ZONE.of(action.zone.apply(header))
    was_translated = f.CT_STATE.of(header) & _NAT_STATES if f.CT_ZONE.of(header) == zone else 0
    in_zone = [connection for connection in connections if connection.zone == zone]
    packet = _Packet(header, role, zone, was_translated)
    if not (in_zone or was_translated):
        return _first(connections, action, packet)
    if role is Role.ERROR:
        return _related(connections, action, packet, in_zone)
    for connection in in_zone:
        forward, back = connection.original, reversed_flow(connection.translated)
        if was_translated:
            forward, back = connection.translated, reversed_flow(connection.original)
        if header & FLOW_BITS in (forward, back) and forward != back:
            return _later(connections, action, packet, connection, header & FLOW_BITS == back)
    # With NAT about, the datapath has other ways to find a connection, and avoids clashes.
    if was_translated or action.nat or any(connection.nat_state for connection in in_zone):
        return None
    return _first(connections, action, packet)


class _Packet(NamedTuple):
    header: int
    role: Role
    zone: int
    nat_state: int  # What an earlier `ct` in this zone has done to it.

    def in_state(self, state: int, marks: int = 0) -> int:
        tracking = f.CT_STATE.at(state | f.CT_TRACKED) | f.CT_ZONE.at(self.zone) | marks
        return self.header & ~f.CT_BITS | tracking

    def with_flow(self, flow: int) -> _Packet:
        return self._replace(header=self.header & ~FLOW_BITS | flow)

    def marks_after(self, action: Conntrack, marks: int) -> int:
        return action.marking.apply(self.header & ~MARK_BITS | marks) & MARK_BITS


def _first(connections: Connections, action: Conntrack, packet: _Packet) -> Tracked:
    """A packet that belongs to no connection."""
    if packet.role in (Role.INVALID, Role.ANSWER, Role.ERROR):
        return Tracked(packet.in_state(f.CT_INVALID), connections)
    if not action.commits:
        return Tracked(packet.in_state(f.CT_NEW), connections)
    nat, flow = action.nat, packet.header & FLOW_BITS
    translated, nat_state = (nat.apply(flow), nat.state) if nat else (flow, 0)
    new = Connection(packet.zone, flow, translated, nat_state, packet.marks_after(action, 0))
    header = packet.with_flow(translated).in_state(f.CT_NEW | nat_state, new.marks)
    # A bare `nat` with `commit` leaves the datapath a connection that no reply fits.
    return Tracked(header, None if nat and not nat_state else (*connections, new))


def _later(
    connections: Connections, action: Conntrack, packet: _Packet, old: Connection, is_reply: bool
) -> Tracked | None:
    """A packet of a known connection."""
    if is_reply and packet.role in (Role.ANSWER, Role.DATAGRAM) and not action.forces:
        state = f.CT_ESTABLISHED | f.CT_REPLY
    elif not is_reply and old.has_reply and packet.role in (Role.SEGMENT, Role.DATAGRAM):
        state = f.CT_ESTABLISHED
    elif not (is_reply or old.has_reply) and packet.role in (Role.SYN, Role.DATAGRAM):
        state = f.CT_NEW
    else:
        return None
    marks = packet.marks_after(action, old.marks)
    state |= packet.nat_state
    if action.nat and old.nat_state and not packet.nat_state:
        state |= old.nat_state ^ _NAT_STATES if is_reply else old.nat_state
        packet = packet.with_flow(reversed_flow(old.original) if is_reply else old.translated)
    new = old._replace(marks=marks, has_reply=old.has_reply or is_reply)
    updated = tuple(new if connection is old else connection for connection in connections)
    return Tracked(packet.in_state(state, marks), updated)


def _related(
    connections: Connections, action: Conntrack, packet: _Packet, in_zone: list[Connection]
) -> Tracked | None:
    """An ICMP error, which quotes the opening packet as it was sent."""
    if len(in_zone) != 1 or action.commits:
        return None
    (connection,) = in_zone
    if connection.nat_state or (packet.header ^ reversed_flow(connection.original)) & _ADDRESSES:
        return None
    return Tracked(packet.in_state(f.CT_RELATED | f.CT_REPLY, connection.marks), connections)
