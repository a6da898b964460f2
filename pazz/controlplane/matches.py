"""A set of headers as a few matches, which a person can read."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from pazz.controlplane.header_space import VARIABLE_BITS, HeaderSet, HeaderSpace, minus
from pazz.network import fields as f
from pazz.network.fields import Match

_MAX_MATCHES = 64
_UNMASKABLE = (f.DL_TYPE, f.NW_PROTO, f.NW_TTL, f.NW_FRAG)


class Matches(NamedTuple):
    """The headers that are in one of `included`, and in none of `excluded`."""

    included: list[Match]
    excluded: list[Match]
    is_whole: bool  # Otherwise the set has more headers than these.


def matches_of(space: HeaderSpace, headers: HeaderSet) -> Matches:
    """The shorter of two forms: a union of matches, or one match with exceptions."""
    union = list(islice(_cover(space, headers), _MAX_MATCHES + 1))
    if len(union) > 2:
        hull = _hull(space, headers)
        outside = minus(space.matching(*hull) & space.possible, headers)
        exceptions = list(islice(_cover(space, outside, hull), len(union) - 1))
        if len(exceptions) < len(union) - 1:
            return Matches([hull], exceptions, True)
    return Matches(union[:_MAX_MATCHES], [], len(union) <= _MAX_MATCHES)


def _cover(space: HeaderSpace, headers: HeaderSet, within: Match | None = None) -> Iterator[Match]:
    """Wide matches that together hold the headers, and no others of those `within`."""
    others = minus(space.matching(*within or Match()) & space.possible, headers)
    while headers.satisfiable():
        match = _widened(space, space.example(headers), others, within or Match())
        yield match
        headers = minus(headers, space.matching(*match))


def _widened(space: HeaderSpace, header: int, others: HeaderSet, within: Match) -> Match:
    """A match around a header, with each field and then each bit left open that can be."""
    fields = [*f.fields_of(header), f.TUN_ID, f.TUN_SRC, f.TUN_DST]
    mask = sum(field.mask for field in fields)

    def open_if_possible(bits: int) -> None:
        nonlocal mask
        wider = Match(header, mask).without(bits & ~within.mask | ~mask)
        if _has_prerequisites(wider) and not (space.matching(*wider) & others).satisfiable():
            mask = wider.mask

    # A protocol can go only after the fields that need it.
    for field in (*reversed(fields), f.TP_SRC, f.NW_PROTO, f.DL_TYPE):
        open_if_possible(field.mask)
    for field in fields:
        if field.mask & mask and field not in _UNMASKABLE:
            for place in range(field.shift, field.shift + field.width):
                open_if_possible(1 << place)
    return Match(header & mask, mask)


def _has_prerequisites(match: Match) -> bool:
    icmp_type = f.TP_SRC.of(match.value) if match.mask & f.TP_SRC.mask else None
    carried = f.fields_carried(*f.protocols_of(match), icmp_type)
    return not match.mask & f.FRAME_BITS & ~sum(field.mask for field in carried)


def _hull(space: HeaderSpace, headers: HeaderSet) -> Match:
    """The narrowest match around the headers that a rule could have."""
    example, mask = space.example(headers), 0
    for bit, variable in zip(VARIABLE_BITS, space.variables, strict=True):
        value = variable if example >> bit & 1 else ~variable
        if not minus(headers, value).satisfiable():
            mask |= 1 << bit
    for field in _UNMASKABLE:
        if field.mask & ~mask:
            mask &= ~field.mask
    hull = Match(example & mask, mask)
    carried = f.fields_carried(*f.protocols_of(hull))
    return hull.without(f.FRAME_BITS & ~sum(field.mask for field in carried))
