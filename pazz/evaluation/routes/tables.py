"""Reading `show ip cef` output and plain prefix lists."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from pazz.errors import InputError
from pazz.files import read_lines
from pazz.network.fields import prefix_mask
from pazz.network.values import format_address, parse_masked_address

_ADDRESS = re.compile(r"\d+\.\d+\.\d+\.\d+")
# The pager's mark, with the backspaces and blanks that wipe it from a terminal.
_PAGER = re.compile(r" *(?:<--- More --->|--More--)[ \x08]*|\x08", re.IGNORECASE)
_NOT_A_ROUTE = re.compile(
    r"prefix\b\D*$|[-= ]+$|!.*|[\w./:()@~-]+ ?[#>$]( ?(sh|term|exit).*)?$",
    re.IGNORECASE,
)
_DISCARDED = re.compile(r"(drop|discard|deny|blackhole|multicast|no route)\b", re.IGNORECASE)
_FURTHER_HOP = re.compile(r"(\d+\.\d+\.\d+\.\d+|attached|receive|drop)(\s+[A-Za-z]\S*)?$")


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


# For each prefix of one router, whether its packets are forwarded rather than discarded.
RouteTable = dict[Prefix, bool]


def read_route_table(path: Path) -> RouteTable:
    """Reads a router's table.

    The default route is left out: it covers everything, and leaves the fuzzer no area.
    """
    table: RouteTable = {}
    route_indent = None  # Of the last route, if a next hop followed it.
    for number, raw in enumerate(read_lines(path), 1):
        raw = _PAGER.sub("", raw)
        line = raw.partition("#")[0].replace('"', "").strip()
        if not line or (not _ADDRESS.match(line) and _NOT_A_ROUTE.match(raw.strip())):
            continue
        first, *rest = line.split()
        indent = len(raw) - len(raw.lstrip())
        if route_indent is not None and _FURTHER_HOP.match(line):
            if rest or indent > route_indent:
                continue
            raise InputError(f"{first} may be a next hop; if it is a route, add /32", path, number)
        try:
            prefix = _parse_prefix(first, rest)
        except InputError as error:
            raise InputError(error.cause, path, number) from None
        route_indent = indent if rest else None
        is_forwarded = not (rest and _DISCARDED.match(" ".join(rest)))
        if prefix.length and table.setdefault(prefix, is_forwarded) != is_forwarded:
            raise InputError(f"{prefix} is both forwarded and discarded", path, number)
    if not any(table.values()):
        raise InputError("holds no route but the default one", path)
    return table


def _parse_prefix(text: str, rest: list[str]) -> Prefix:
    if not _ADDRESS.match(text):
        raise InputError(f"expected an IPv4 prefix such as 198.18.0.0/16, not {text[:60]!r}")
    if "/" not in text and (rest or text.endswith(".0")):
        raise InputError(f"write {text} with its length, as {text}/LENGTH")
    if any("/" in word and _ADDRESS.match(word) for word in rest):
        raise InputError("expected one prefix a line")
    address, mask = parse_masked_address("prefix", text, 32)
    if mask != prefix_mask(mask.bit_count()) or address & ~mask:
        raise InputError(f"{text} is not a prefix: it has bits set past its length")
    return Prefix(address, mask.bit_count())


def outermost(prefixes: Iterable[Prefix]) -> list[Prefix]:
    """The prefixes that no other one holds."""
    found: list[Prefix] = []
    for prefix in sorted(prefixes):
        if not (found and found[-1].holds(prefix)):
            found.append(prefix)
    return found


def pooled(tables: Iterable[RouteTable]) -> RouteTable:
    """Every prefix, forwarded if any router forwards it."""
    pool: RouteTable = {}
    for table in tables:
        for prefix, is_forwarded in table.items():
            pool[prefix] = is_forwarded or pool.get(prefix, False)
    return pool
