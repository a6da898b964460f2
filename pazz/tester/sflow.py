"""Decoding the fork's sFlow v5 datagrams."""

from __future__ import annotations

import struct
from functools import partial
from typing import NamedTuple

from pazz.controlplane.reports import ActualReport
from pazz.network.fields import TUN_DST, TUN_ID, TUN_SRC
from pazz.network.frames import readings, to_signed_number
from pazz.network.tags import VERIFY_ETHERTYPE

FLOW_SAMPLE, _EXPANDED_FLOW_SAMPLE = 1, 3
RAW_HEADER = 1
EXIT_RECORD = 32473 << 12 | 1
# From the start of a sample's body to its count of records.
_RECORD_COUNT_AT = {FLOW_SAMPLE: 28, _EXPANDED_FLOW_SAMPLE: 40}
_ADDRESS_BYTES = {1: 4, 2: 16}

_one = struct.Struct(">I").unpack_from
_two = struct.Struct(">II").unpack_from
_four = struct.Struct(">IIII").unpack_from
_exit = struct.Struct(">QI").unpack_from
_tunnel = struct.Struct(">QII").unpack_from
_shim = struct.Struct(">HIH").unpack_from


class MalformedDatagram(ValueError):
    pass


class Received(bytes):
    """A datagram with its sender, since the agents of several hosts may share an address."""

    sender: object


def received(data: bytes, sender: object) -> Received:
    (datagram := Received(data)).sender = sender
    return datagram


_report = partial(tuple.__new__, ActualReport)  # Thrice as fast as the class's own.


class Datagram(NamedTuple):
    agent: bytes  # Address and sub-agent: whose sequence numbers these are.
    sequence: int
    samples: list[tuple[ActualReport, bytes]]  # Each with its frame, if that has its trailer.
    untagged: int  # Flow samples without shim or exit record, as stock sFlow sends them.
    unreadable: int  # Tagged samples whose frame ends inside its headers.


def decode(data: bytes) -> Datagram:
    try:
        return _decode(data)
    except struct.error:
        raise MalformedDatagram("the datagram ends inside a structure") from None


def _decode(data: bytes) -> Datagram:
    version, address_type = _two(data)
    if version != 5 or address_type not in _ADDRESS_BYTES:
        raise MalformedDatagram("not sFlow version 5")
    at = 8 + _ADDRESS_BYTES[address_type]
    _, sequence, _, count = _four(data, at)
    agent = data[8 : at + 4]
    at += 16
    samples = []
    untagged = unreadable = 0
    for _ in range(count):
        kind, length = _two(data, at)
        body, at = at + 8, at + 8 + length
        if at > len(data):
            raise MalformedDatagram("a sample runs past the datagram")
        if kind not in _RECORD_COUNT_AT:
            continue
        frame, frame_bytes, exit_port, tunnel = _records(data, body + _RECORD_COUNT_AT[kind], at)
        if (
            exit_port is None
            or len(frame) < 20
            or (shim := _shim(frame, 12))[0] != VERIFY_ETHERTYPE
        ):
            untagged += 1
            continue
        try:
            headers = readings(frame, 20, frame_bytes)
        except struct.error:
            unreadable += 1
        else:
            header = headers[0] | tunnel if tunnel else headers[0]
            report = _report((*exit_port, header, shim[1], shim[2], headers[1:]))
            samples.append(
                (report, frame if len(frame) >= frame_bytes else to_signed_number(frame))
            )
    return Datagram(agent, sequence, samples, untagged, unreadable)


def _records(data: bytes, at: int, end: int) -> tuple[bytes, int, tuple[int, int] | None, int]:
    """A sample's frame, its length, its exit, and the tunnel fields of a testbed's probe."""
    frame, frame_bytes, exit_port, tunnel = b"", 0, None, 0
    (count,) = _one(data, at)
    at += 4
    for _ in range(count):
        kind, length = _two(data, at)
        body = at + 8
        if (at := body + length) > end:
            raise MalformedDatagram("a record runs past its sample")
        if kind == RAW_HEADER:
            _, frame_length, stripped, size = _four(data, body)
            if 16 + size > length:
                raise MalformedDatagram("a frame runs past its record")
            frame = data[body + 16 : body + 16 + size]
            frame_bytes = frame_length - stripped if frame_length - stripped > size else size
        elif kind == EXIT_RECORD and length >= 12:
            exit_port = _exit(data, body)
            if length >= 28:
                key, source, destination = _tunnel(data, body + 12)
                tunnel = TUN_ID.at(key) | TUN_SRC.at(source) | TUN_DST.at(destination)
    return frame, frame_bytes, exit_port, tunnel
