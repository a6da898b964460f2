"""Watching numbered frames cross the testbed's cables."""

from __future__ import annotations

import mmap
import socket
import struct
from collections.abc import Iterator
from typing import NamedTuple

from pazz.errors import PazzError
from pazz.network.frames import probe_number, readings
from pazz.network.model import Port
from pazz.network.tags import SHIM_BYTES, VERIFY_ETHERTYPE
from pazz.testbed.seal import require_seal
from pazz.testbed.wiring import Wiring

# From linux/if_packet.h. A ring, unlike a socket's buffer, may be large without root.
_SOL_PACKET, _RX_RING, _STATISTICS, _VERSION, _TPACKET_V2 = 263, 5, 6, 10, 1
_EVERY_PROTOCOL = 3
_SLOT_BYTES, _SLOTS, _BLOCK_BYTES = 256, 1 << 17, 1 << 16
# A slot's status; its frame's length, the part kept and where; the interface; the direction.
_SLOT = struct.Struct("=IIIH22xi2xB")
_SHIM_TYPE = VERIFY_ETHERTYPE.to_bytes(2)


class TappedHop(NamedTuple):
    """A frame on one cable."""

    left: Port | None  # None if it came from a host.
    arrived: Port | None  # None if it went to a host, or was lost on the way.
    header: int | None  # As it left a switch.


class Taps:
    """Listens at every port of the switches. A patch link has no frames, so links must be veth."""

    def __init__(self, wiring: Wiring) -> None:
        require_seal()
        self._wiring = wiring
        self._names = dict(socket.if_nameindex())
        self._socket = socket.socket(
            socket.AF_PACKET, socket.SOCK_RAW, socket.htons(_EVERY_PROTOCOL)
        )
        size = _SLOT_BYTES * _SLOTS
        layout = struct.pack("4I", _BLOCK_BYTES, size // _BLOCK_BYTES, _SLOT_BYTES, _SLOTS)
        self._socket.setsockopt(_SOL_PACKET, _VERSION, _TPACKET_V2)
        self._socket.setsockopt(_SOL_PACKET, _RX_RING, layout)
        self._ring = mmap.mmap(self._socket.fileno(), size)
        self._next_slot = 0

    def take(self) -> dict[int, list[TappedHop]]:
        """The hops of each numbered frame since the last call, in the order of their leaving."""
        ports = {name: port for port, name in self._wiring.interfaces.items()}
        hops: dict[int, list[TappedHop]] = {}
        for interface, is_outgoing, frame, length in self._frames():
            if interface not in ports or (number := probe_number(frame)) is None:
                continue
            port, so_far = ports[interface], hops.setdefault(number, [])
            # The switch's side of a tap device is the other way round from a veth's.
            if is_outgoing != self._wiring.is_tap(port):
                so_far.append(TappedHop(port, None, _header(frame, length)))
            else:
                _note_arrival(so_far, port, ports.get(self._wiring.far_end(interface)))
        _, missed = struct.unpack("2I", self._socket.getsockopt(_SOL_PACKET, _STATISTICS, 8))
        if missed:
            raise PazzError(f"the taps on the cables missed {missed:,} frames, as in a flood")
        return hops

    def close(self) -> None:
        self._ring.close()
        self._socket.close()

    def _frames(self) -> Iterator[tuple[str, bool, bytes, int]]:
        for _ in range(_SLOTS):  # Frames in a loop may never stop coming.
            at = self._next_slot * _SLOT_BYTES
            status, length, kept, start, index, direction = _SLOT.unpack_from(self._ring, at)
            if not status:
                return
            frame = self._ring[at + start : at + start + kept]
            struct.pack_into("=I", self._ring, at, 0)
            self._next_slot = (self._next_slot + 1) % _SLOTS
            yield self._names.get(index, ""), direction == socket.PACKET_OUTGOING, frame, length


def _note_arrival(hops: list[TappedHop], port: Port, sender: Port | None) -> None:
    for place, hop in enumerate(hops):
        if sender and hop.left == sender and not hop.arrived:
            hops[place] = hop._replace(arrived=port)
            return
    hops.append(TappedHop(sender, port, None))


def _header(frame: bytes, length: int) -> int:
    start = 12 + SHIM_BYTES if frame[12:14] == _SHIM_TYPE else 12
    return readings(frame, start, length)[0]
