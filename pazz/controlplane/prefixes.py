"""A header set's IPv4 and IPv6 destinations, written out."""

from __future__ import annotations

from collections.abc import Iterator
from ipaddress import IPv4Address, IPv6Address
from itertools import islice

from pazz.controlplane.header_space import VARIABLE_BITS, HeaderSet, HeaderSpace
from pazz.network import fields as f

MAX_PREFIXES = 1 << 16


def destination_prefixes(space: HeaderSpace, headers: HeaderSet) -> tuple[str, ...]:
    """The fewest prefixes, in order. Where those would be too many, addresses with masks."""
    found: list[str] = []
    for dl_type, field in ((f.IPV4, f.NW_DST), (f.IPV6, f.IPV6_DST)):
        if (of_type := headers & space.cube(*f.protocol_match(dl_type))).satisfiable():
            addresses = space.ignoring(of_type, f.HEADER_BITS & ~field.mask)
            blocks = list(islice(_blocks(addresses, field), MAX_PREFIXES + 1))
            if sum(1 << _gaps(mask, field).bit_count() for _, mask in blocks) <= MAX_PREFIXES:
                blocks = sorted(
                    prefix for block in blocks for prefix in _as_prefixes(*block, field)
                )
            found += (_text(*block, field) for block in blocks[:MAX_PREFIXES])
            if len(blocks) > MAX_PREFIXES:
                found.append("...")
    return tuple(found)


def _blocks(addresses: HeaderSet, field: f.Field) -> Iterator[tuple[int, int]]:
    pending = [(addresses, 0, 0)]
    while pending:
        rest, value, mask = pending.pop()
        if (branches := rest.cofactors()) and (variable := rest.node_var()) is not None:
            bit = 1 << VARIABLE_BITS[variable] - field.shift
            pending += (branches[0], value | bit, mask | bit), (branches[1], value, mask | bit)
        elif rest.satisfiable():
            yield value, mask


def _gaps(mask: int, field: f.Field) -> int:
    """The open bits above a mask's last."""
    return ~mask & -(mask & -mask) & (1 << field.width) - 1


def _as_prefixes(value: int, mask: int, field: f.Field) -> Iterator[tuple[int, int]]:
    part = gaps = _gaps(mask, field)
    for _ in range(1 << gaps.bit_count()):
        yield value | part, mask | gaps
        part = part - 1 & gaps


def _text(value: int, mask: int, field: f.Field) -> str:
    address = IPv4Address if field is f.NW_DST else IPv6Address
    return f"{address(value)}/{address(mask) if _gaps(mask, field) else mask.bit_count()}"
