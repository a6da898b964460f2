"""What the fuzzing scripts share: their arguments, their clock and a mutator of bytes."""

import argparse
import itertools
import time

_EDGE_VALUES = (0, 1, 3, 4, 0x7F, 0x80, 0xFF, 0x2080, 0x8100, 0xFFFF, 0x7FFFFFFF, 0xFFFFFFFF)


def arguments(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("seconds", type=float, help="how long to run")
    parser.add_argument("--seed", type=int, default=1)
    return parser.parse_args()


def rounds(seconds):
    """1, 2, 3 ... until the time is up."""
    end = time.monotonic() + seconds
    return itertools.takewhile(lambda _: time.monotonic() < end, itertools.count(1))


def mutate(data, rng, pieces):
    """`data` with a few changes. `pieces` are bytes that mean something in its format."""
    data = bytearray(data)
    for _ in range(rng.choice((1, 1, 1, 2, 3, 8))):
        at, change = rng.randrange(len(data) + 1), rng.randrange(7)
        if change == 0 and at < len(data):
            data[at] ^= 1 << rng.randrange(8)
        elif change == 1:
            width = rng.choice((1, 2, 4))
            at -= at % width
            data[at : at + width] = (rng.choice(_EDGE_VALUES) % 256**width).to_bytes(width)
        elif change == 2:
            del data[at:]
        elif change == 3:
            del data[at : at + rng.randrange(1, 9)]
        elif change == 4:
            data[at:at] = rng.randbytes(rng.randrange(1, 9))
        else:
            piece = rng.choice(pieces)
            data[at : at + len(piece) * (change == 5)] = piece
    return bytes(data)
