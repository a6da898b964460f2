"""Prefixes, and routers' tables of them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from pazz.network.fields import prefix_mask
from pazz.network.values import format_address


class Prefix(NamedTuple):
    address: int
    length: int

    def __str__(self) -> str:
        return f"{format_address(self.address, 0xFFFFFFFF, 32)}/{self.length}"

    @property
    def size(self) -> int:
        return 1 << 32 - self.length

    def holds(self, other: Prefix) -> bool:
        return (
            self.length <= other.length and other.address & prefix_mask(self.length) == self.address
        )


NextHops = tuple[str, ...]  # As the router names them. A discarded prefix has none.
RouteTable = dict[Prefix, NextHops]
UNNAMED: NextHops = ("",)  # It is forwarded, and nothing says where.


def outermost(prefixes: Iterable[Prefix]) -> list[Prefix]:
    """The prefixes that no other one holds."""
    found: list[Prefix] = []
    for prefix in sorted(prefixes):
        if not (found and found[-1].holds(prefix)):
            found.append(prefix)
    return found


def pooled(tables: Iterable[RouteTable]) -> RouteTable:
    """Every prefix, with the next hops of the first router that forwards it."""
    pool: RouteTable = {}
    for table in tables:
        for prefix, next_hops in table.items():
            pool[prefix] = pool.get(prefix) or next_hops
    return pool
