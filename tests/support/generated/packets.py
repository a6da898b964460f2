"""Plain frames, and the odd ones that real links carry now and then."""

import random
import struct

from generated.networks import LINK_LAYER, PROTOCOLS, VALUES
from pazz.network.match_syntax import parse_header
from pazz.switches.packets import frame_for

_PLAIN_FRAMES, _ODD_FRAMES = 80, 60


def drawn_frames(seed):
    rng = random.Random(seed)
    plain = [plain_frame(rng) for _ in range(_PLAIN_FRAMES)]
    return plain + [odd_frame(rng) for _ in range(_ODD_FRAMES)]


def plain_frame(rng):
    protocol = rng.choice([*PROTOCOLS, "tcp", "tcp", "udp", "tcp6"])
    values = (f"{one}={rng.choice(VALUES[one][1])}" for one in PROTOCOLS[protocol] + LINK_LAYER)
    return frame_for(parse_header(",".join([protocol, *values])), 90)


def odd_frame(rng):
    frame = bytearray(plain_frame(rng))
    at = 18 if frame[12:14] == b"\x81\x00" else 14
    changes = [_second_tag, _snap, _llc, _any_byte, _any_byte]
    changes += {b"\x08\x00": _IPV4_CHANGES * 2, b"\x86\xdd": _IPV6_CHANGES * 3}.get(
        bytes(frame[at - 2 : at]), []
    )
    rng.choice(changes)(frame, at, rng)
    return bytes(frame)


def _second_tag(frame, at, rng):
    frame[12:12] = struct.pack(">HH", rng.choice([0x8100, 0x88A8]), rng.choice([10, 20, 99]))


def _snap(frame, at, rng):
    frame[at - 2 : at - 2] = struct.pack(">H", len(frame) - at + 8) + b"\xaa\xaa\x03\0\0\0"


def _llc(frame, at, rng):
    frame[at - 2 : at + 3] = b"\x00\x26\x42\x42\x03"


def _any_byte(frame, at, rng):
    frame[rng.randrange(at, min(at + 60, len(frame)))] = rng.choice([0, 255, rng.randrange(256)])


def _fragment(frame, at, rng):
    frame[at + 6 : at + 8] = rng.choice([0x2000, 0x2000, 0x2010, 0x0010]).to_bytes(2)


def _total_length(frame, at, rng):
    frame[at + 2 : at + 4] = rng.choice([0, 19, 20, 24, 27, 39, 200, 1500]).to_bytes(2)


def _header_length(frame, at, rng):
    frame[at] = 0x40 | rng.choice([0, 4, 6, 15])


def _options(frame, at, rng):
    frame[at], frame[at + 3] = 0x46, frame[at + 3] + 4
    frame[at + 20 : at + 20] = b"\x01" * 4


def _tcp_offset(frame, at, rng):
    frame[at + 32] = rng.choice([0, 4, 6, 15]) << 4


def _payload_length(frame, at, rng):
    frame[at + 4 : at + 6] = rng.choice([0, 4, 7, 19, 200]).to_bytes(2)


def _extension(frame, at, rng):
    kind = rng.choice([0, 43, 44, 44, 44, 51, 60])
    length, offset = rng.choice([0, 0, 0, 9]), rng.choice([0, 1, 1, 8, 9]) * (kind == 44)
    frame[at + 40 : at + 40] = struct.pack(">BBH4x", frame[at + 6], length, offset)
    frame[at + 5], frame[at + 6] = frame[at + 5] + 8, kind


_IPV4_CHANGES = [_fragment, _total_length, _header_length, _options, _tcp_offset]
_IPV6_CHANGES = [_payload_length, _extension, _extension]
