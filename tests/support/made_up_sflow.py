"""sFlow datagrams like the fork's, made without a switch."""

import struct

import pazz
from pazz.network.match_syntax import parse_header
from pazz.network.tags import shim
from pazz.switches.packets import frame_for


def _structure(kind, body):
    body += bytes(-len(body) % 4)
    return struct.pack(">II", kind, len(body)) + body


def sample(header, exit_port=None, tags=None):
    """Without an exit port, as (dpid, number), and tags, it is what stock sFlow sends."""
    return sample_of_frame(frame_for(parse_header(header)), exit_port, tags)


def sample_of_frame(frame, exit_port, tags):
    frame = frame[:12] + (shim(*tags) if tags else b"") + frame[12:]
    records = [_structure(1, struct.pack(">IIII", 1, len(frame) + 4, 4, len(frame)) + frame)]
    if exit_port:
        records.append(_structure(32473 << 12 | 1, struct.pack(">QI", *exit_port)))
    return _structure(1, struct.pack(">8I", 1, 1, 1, 1, 0, 0, 0, len(records)) + b"".join(records))


def expected_samples(network, source, header):
    """One consistent sample for each path of the header."""
    samples = []
    for path in pazz.expect(network, source, header).paths:
        switch, number = network.topology.edge(path.exit)
        exit_port = network.topology.dpids[switch], number
        samples.append(sample(header, exit_port, (path.verify_port, path.verify_rule)))
    return samples


def datagram(samples, sequence=1):
    return struct.pack(">7I", 5, 1, 0x7F000001, 0, sequence, 0, len(samples)) + b"".join(samples)
