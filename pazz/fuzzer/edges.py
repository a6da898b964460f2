"""Headers made from the rules' values: just outside their edges, and at their destinations."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from pazz.controlplane.packet_kinds import PacketKind
from pazz.network import fields as f
from pazz.network.fields import Match

_ORDERED_FIELDS = (f.NW_DST, f.IPV6_DST, f.TP_DST, f.NW_SRC, f.IPV6_SRC, f.TP_SRC)
_DESTINATION = f.NW_DST.mask | f.IPV6_DST.mask


def edge_headers(
    matches: Iterable[Match], fillers: Sequence[tuple[PacketKind, int]]
) -> Iterator[int]:
    """One below and one above each range of addresses or ports, where an off-by-one or a flipped
    mask bit would show.

    The fields that a match leaves open come from the filler of the first kind that fits it.
    """
    for match in matches:
        match = match.without(~f.HEADER_BITS)
        for kind, filler in fillers:
            if kind.fits(match):
                yield from _around(match, filler & ~match.mask | match.value)
                break


def destination_headers(
    matches: Iterable[Match], fillers: Sequence[tuple[PacketKind, int]]
) -> Iterator[int]:
    """One of each kind to each destination, as a stray rule is likely to be for a prefix in use."""
    seen = set()
    for match in matches:
        match = match.without(~(_DESTINATION | f.DL_TYPE.mask))
        if match.mask & _DESTINATION and match not in seen:
            seen.add(match)
            fitting = (filler for kind, filler in fillers if kind.fits(match))
            yield from (filler & ~match.mask | match.value for filler in fitting)


def _around(match: Match, inside: int) -> Iterator[int]:
    is_icmp = f.is_icmp(f.DL_TYPE.of(inside), f.NW_PROTO.of(inside))
    is_nd = is_icmp and inside & f.ND_BITS  # No other type or code has those fields.
    for field in _ORDERED_FIELDS:
        if mask := field.of(match.mask):
            top = 255 if is_icmp and field.width == 16 else field.of(field.mask)
            first = field.of(match.value)
            for value in (first - 1, (first | top & ~mask) + 1):
                if 0 <= value <= top and not (is_nd and field.width == 16):
                    yield inside & ~field.mask | field.at(value)
