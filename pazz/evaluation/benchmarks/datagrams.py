"""sFlow datagrams laid out as the fork sends them, to drive a tester without switches."""

from __future__ import annotations

import struct
from collections.abc import Sequence

from pazz.controlplane.reports import ActualReport
from pazz.network.frames import Stream, trailer
from pazz.network.tags import shim
from pazz.switches.packets import frame_for
from pazz.tester.sflow import EXIT_RECORD, FLOW_SAMPLE, RAW_HEADER

SAMPLES_PER_DATAGRAM = 8  # What fits in the agent's 1,400 bytes, for the shortest frames.

_ETHERNET, _FCS_BYTES, _LOOPBACK = 1, 4, 0x7F000001


def tagged_frame(report: ActualReport) -> bytes:
    frame = frame_for(report.header)
    return frame[:12] + shim(report.verify_port, report.verify_rule) + frame[12:]


def flow_sample(report: ActualReport, frame: bytes, number: int = 0) -> bytes:
    frame += trailer(Stream.PRODUCTION, number)
    sizes = struct.pack(">IIII", _ETHERNET, len(frame) + _FCS_BYTES, _FCS_BYTES, len(frame))
    records = _element(RAW_HEADER, sizes + frame)
    records += _element(EXIT_RECORD, struct.pack(">QI", report.dpid, report.port))
    return _element(FLOW_SAMPLE, struct.pack(">8I", number, 1, 1, number, 0, 0, 0, 2) + records)


def datagram(samples: Sequence[bytes], sequence: int = 1) -> bytes:
    return struct.pack(">7I", 5, 1, _LOOPBACK, 0, sequence, 0, len(samples)) + b"".join(samples)


def datagram_of(*reports: ActualReport, sequence: int = 1) -> bytes:
    return datagram([flow_sample(report, tagged_frame(report)) for report in reports], sequence)


def _element(kind: int, body: bytes) -> bytes:
    body += bytes(-len(body) % 4)
    return struct.pack(">II", kind, len(body)) + body
