"""One line of a route file, as Cisco's CEF, Linux, FRR or bgpdump prints it, or of a plain list."""

from __future__ import annotations

import re
from typing import NamedTuple

from pazz.errors import InputError
from pazz.evaluation.routes.tables import UNNAMED, NextHops

ADDRESS = re.compile(r"\d+\.\d+\.\d+\.\d+")
IPV6 = re.compile(r"[0-9a-f]{0,4}:[0-9a-f:.]*:[0-9a-f.]*(/\d+)?$", re.IGNORECASE)

_DISCARDED = re.compile(r"(drop|discard|deny|blackhole|multicast|no route)\b", re.IGNORECASE)
_CEF_HOP = re.compile(r"(\d+\.\d+\.\d+\.\d+|attached|receive|drop)(\s+[A-Za-z]\S*)?$")
_LINUX_ROUTE = re.compile(
    r"(?:(?P<type>unicast|blackhole|unreachable|prohibit|throw|local|broadcast|anycast|multicast)"
    r"\s+)?(?P<prefix>default|\S*[.:]\S*)(?P<rest>\s.*)?$"
)
_LINUX_WORD = re.compile(r"\s(via|dev|proto|metric|scope|nhid|table)\s")
_LINUX_HOP = re.compile(r"\bvia\s+(?:inet6?\s+)?(\S+)|\bdev\s+(\S+)")
_FRR_ROUTE = re.compile(
    r"[A-Za-z](?:\[\d+\])?(?P<flags>[>*=qrbto ]+)(?P<prefix>[\da-fA-F]*[.:]\S*/\d+)\s(?P<rest>.*)"
)
_FRR_FURTHER = re.compile(r"[*=qrbto ]*((?:via|is directly connected|unreachable)\b.*)")
_FRR_HOP = re.compile(r"(?:via|is directly connected,)\s+([^\s,]+)")
_FRR_LEGEND = re.compile(r"(Codes: )?\S{1,2} - \w|(IPv[46] unicast )?VRF \S+:$")
_USUAL_PREFERENCE = 100


class Route(NamedTuple):
    prefix: str
    next_hops: NextHops | None  # None withdraws what `origin` has said before.
    # Of a prefix's routes the lowest rank counts, and then the first. A route with no rank is from
    # a forwarding table, which holds one for each prefix.
    rank: tuple[int, ...] | None = None
    origin: str = ""  # The BGP peer and path that it came from.
    is_used: bool = True  # The router may list routes that it does not forward by.
    may_be_next_hop: bool = False  # It may also be a further hop of the route before it.


class FurtherHops(NamedTuple):
    """More next hops of the route before."""

    next_hops: NextHops


def read_line(line: str) -> Route | FurtherHops | None:
    """Reads a line without its comment and outer blanks. None for one that says nothing."""
    if line.startswith(("TABLE_DUMP", "BGP4MP")):
        return _bgpdump(line.split("|"))
    if line.startswith("nexthop "):
        return FurtherHops(_linux_hops(line))
    if found := _FRR_FURTHER.fullmatch(line):
        return FurtherHops(_named(_frr_hops(found[1])))
    if found := _FRR_ROUTE.fullmatch(line):
        is_selected = ">" in found["flags"]
        return Route(found["prefix"], _frr_hops(found["rest"]), rank=(), is_used=is_selected)
    if _FRR_LEGEND.match(line):
        return None
    found = _LINUX_ROUTE.match(line)
    if found and (found["type"] or _LINUX_WORD.search(line)):
        return _linux(found["type"], found["prefix"], found["rest"] or "")
    return _cef_or_list(line)


def _cef_or_list(line: str) -> Route:
    prefix, *rest = line.split()
    if IPV6.match(prefix):
        return Route(prefix, UNNAMED)
    if _CEF_HOP.match(line) and "/" not in prefix:
        return Route(prefix, _cef_hop(line.split()), may_be_next_hop=True)
    if not ADDRESS.match(prefix):
        raise InputError(
            f"expected an IPv4 prefix such as 198.18.0.0/16, not {prefix[:60]!r}{_hint(line)}"
        )
    if "/" not in prefix and rest:
        raise InputError(f"write {prefix} with its length, as {prefix}/LENGTH")
    if any("/" in word and ADDRESS.match(word) for word in rest):
        raise InputError("expected one prefix a line")
    return Route(prefix, _cef_hop(rest) if rest else UNNAMED)


def _cef_hop(words: list[str]) -> NextHops:
    if _DISCARDED.match(" ".join(words)):
        return ()
    return (words[0] if ADDRESS.match(words[0]) else " ".join(words),)


def _hint(line: str) -> str:
    if line.startswith(("TIME:", "TYPE:")):
        return "; save bgpdump's output with -m"
    if line.startswith(("[", "{")):
        return "; save the routes as text, and not as JSON"
    if line.startswith("Gateway of last resort"):
        return "; on a Cisco router, save `show ip cef`"
    return ""


def _linux(kind: str | None, prefix: str, rest: str) -> Route:
    if prefix == "default":
        prefix = "0.0.0.0/0"
    elif "/" not in prefix and not IPV6.match(prefix):
        prefix += "/32"
    metric = re.search(r"\bmetric (\d{1,10})\b", rest)
    rank = (int(metric[1]) if metric else 0,)
    if kind in ("blackhole", "unreachable", "prohibit"):
        return Route(prefix, (), rank)
    return Route(prefix, _linux_hops(rest) or UNNAMED, rank, is_used=kind in (None, "unicast"))


def _linux_hops(text: str) -> NextHops:
    """Each hop's gateway, or else its device. `ip -oneline` has several on a line."""
    found = (_LINUX_HOP.search(part) for part in text.split("nexthop"))
    return tuple(hop[1] or hop[2] for hop in found if hop)


def _frr_hops(text: str) -> NextHops:
    """A recursive or inactive hop is left unnamed, as the lines below it have the ones in use."""
    if re.search(r"\b(unreachable|Null0)\b", text):
        return ()
    if re.search(r"\(recursive\)|\binactive\b", text) or not (hop := _FRR_HOP.search(text)):
        return UNNAMED
    return (hop[1],)


def _named(next_hops: NextHops) -> NextHops:
    return tuple(filter(None, next_hops))


def _bgpdump(fields: list[str]) -> Route | None:
    """A line of `bgpdump -m`. The highest local preference wins, and then the shortest path."""
    cut_short = InputError("this line of bgpdump's is cut short")
    if len(fields) < 6:
        raise cut_short
    kind, _, what, peer, _, prefix, *rest = fields
    if what not in ("A", "B", "W"):
        return None
    if kind.endswith("_AP") and rest:  # With ADD-PATH, a peer numbers its paths.
        peer += f" {rest.pop(0)}"
    if what == "W":
        return Route(prefix, None, (), peer)
    if len(rest) < 4:
        raise cut_short
    path, _, next_hop, preference, *_ = rest
    liked = int(preference) if preference.isdecimal() and int(preference) else _USUAL_PREFERENCE
    return Route(prefix, (next_hop,), (-liked, len(path.split())), peer)
