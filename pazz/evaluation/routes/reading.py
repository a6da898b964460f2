"""Reading route files as people save them."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pazz.errors import InputError, PazzWarning, locate
from pazz.evaluation.routes.lines import ADDRESS, IPV6, FurtherHops, Route, read_line
from pazz.evaluation.routes.stanford import stanford_files
from pazz.evaluation.routes.synthetic import synthetic_tables
from pazz.evaluation.routes.tables import UNNAMED, NextHops, Prefix, RouteTable
from pazz.files import read_lines
from pazz.network.fields import prefix_mask
from pazz.network.values import parse_masked_address

# The pager's mark, with the backspaces and blanks that wipe it from a terminal.
_PAGER = re.compile(r" *(?:<--- More --->|--More--)[ \x08]*|\x08", re.IGNORECASE)
_HEADING = r"prefix\b\D*$|[-= ]+$|!.*|Hello, this is (FRRouting|Quagga).*|Copyright \d.*"
_PROMPT = r"(?:\(\S+\) )?(?:\[[^\]]+\]|[\w./:()@~-]*) ?[#>$%]"
_COMMAND = r" ?(sh|term|exit|quit|ip |sudo |vtysh|bgpdump |cat ).*"
_NOT_A_ROUTE = re.compile(rf"{_HEADING}|{_PROMPT}({_COMMAND})?$", re.IGNORECASE)


def route_tables(config: Mapping[str, Any], data: str) -> list[RouteTable]:
    """The tables of a plan whose data is `stanford`, `synthetic` or `own`."""
    if data == "synthetic":
        return synthetic_tables(config["seed"])
    files = stanford_files() if data == "stanford" else config["routes"]
    if not files:
        raise InputError("the plan was made with the Stanford tables, which are now missing")
    return [read_route_table(Path(file)) for file in files]


def read_route_table(path: Path) -> RouteTable:
    """Reads a router's IPv4 routes.

    The default route is left out: it covers everything, and leaves the fuzzer no area.
    """
    reader = _Reader()
    for number, raw in enumerate(read_lines(path), 1):
        try:
            reader.read(_PAGER.sub("", raw))
        except InputError as error:
            raise InputError(error.cause, path, number) from None
    table, count = reader.table(), reader.ipv6_routes
    left_out = f"{count:,} IPv6 route{' is' if count == 1 else 's are'} left out"
    if not any(table.values()):
        cause = "holds no IPv4 route but the default one"
        raise InputError(f"{cause}; {left_out}" if count else cause, path)
    if count:
        warnings.warn(locate(left_out, path), PazzWarning, stacklevel=2)
    return table


class _Reader:
    """Gathers each prefix's routes, line by line."""

    def __init__(self) -> None:
        self.ipv6_routes = 0
        self._routes: dict[Prefix, list[Route]] = {}
        self._last: list[Route] = []  # It ends in the route that further hops belong to.
        self._last_indent: int | None = None  # Of that route, if a next hop followed it.
        self._is_in_ipv6 = False

    def read(self, raw: str) -> None:
        line = raw.partition("#")[0].replace('"', "").strip()
        if not line or (not ADDRESS.match(line) and _NOT_A_ROUTE.match(raw.strip())):
            return
        indent = len(raw) - len(raw.lstrip())
        if self._is_in_ipv6 and indent > (self._last_indent or 0):
            return
        said = read_line(line)
        if isinstance(said, FurtherHops):
            self._add_hops(said.next_hops)
        elif said and said.may_be_next_hop:
            self._read_bare_address(said, is_alone=len(line.split()) == 1, indent=indent)
        elif said:
            self._add_route(said)
            has_next_hop = len(line.split()) > 1
            self._last_indent = indent if has_next_hop or self._is_in_ipv6 else None

    def table(self) -> RouteTable:
        best = (
            (prefix, min(routes, key=lambda route: route.rank or ()))
            for prefix, routes in self._routes.items()
            if routes and prefix.length
        )
        return {prefix: route.next_hops or () for prefix, route in best}

    def _read_bare_address(self, said: Route, is_alone: bool, indent: int) -> None:
        """After a route with a next hop it is one more of those, and else a host's route."""
        text = said.prefix
        if self._last_indent is not None and not self._is_in_ipv6:
            if is_alone and indent <= self._last_indent:
                raise InputError(f"{text} may be a next hop; if it is a route, add /32")
            self._add_hops(said.next_hops or ())
        elif not ADDRESS.match(text):
            raise InputError(f"expected an IPv4 prefix such as 198.18.0.0/16, not {text!r}")
        elif not is_alone or text.endswith(".0"):
            raise InputError(f"write {text} with its length, as {text}/LENGTH")
        else:
            self._add_route(Route(text, UNNAMED))
            self._last_indent = None

    def _add_route(self, route: Route) -> None:
        self._is_in_ipv6 = bool(IPV6.match(route.prefix))
        self._last = []
        if self._is_in_ipv6:
            self.ipv6_routes += 1
            return
        prefix = _parse_prefix(route.prefix)
        if not route.is_used:
            return
        self._last = routes = self._routes.setdefault(prefix, [])
        if route.origin:
            routes[:] = [known for known in routes if known.origin != route.origin]
        differs = any(bool(known.next_hops) != bool(route.next_hops) for known in routes)
        if route.rank is None and differs and prefix.length:
            raise InputError(f"{prefix} is both forwarded and discarded")
        if route.next_hops is not None:
            routes.append(route)

    def _add_hops(self, next_hops: NextHops) -> None:
        if self._last and next_hops and (route := self._last[-1]).next_hops:
            named = filter(None, route.next_hops + next_hops)
            self._last[-1] = route._replace(next_hops=tuple(dict.fromkeys(named)))


def _parse_prefix(text: str) -> Prefix:
    address, mask = parse_masked_address("prefix", text, 32)
    if mask != prefix_mask(mask.bit_count()) or address & ~mask:
        raise InputError(f"{text} is not a prefix: it has bits set past its length")
    return Prefix(address, mask.bit_count())
