"""Reading the Stanford backbone's three files, as APKeep's authors publish them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from ipaddress import IPv4Address
from itertools import product
from pathlib import Path
from typing import NamedTuple

from pazz.files import read_lines

SELF = "self"  # A route to the router itself.

_LIST_IN_USE = re.compile(r"(\w+?_rtr)_([^_]+)_(.+)_(in|out)")
_LAST_PORT = 0xFFFF


class Interface(NamedTuple):
    router: str
    name: str


class Route(NamedTuple):
    router: str
    priority: int
    match: str
    interfaces: tuple[Interface, ...]  # Each gets a copy. None for a route to the router itself.


class Entry(NamedTuple):
    """One entry of an access list. A range of ports takes several."""

    router: str
    list_name: str
    priority: int
    match: str
    permits: bool


@dataclass
class Backbone:
    far_ends: dict[Interface, list[Interface]] = field(default_factory=dict)
    lists_in: dict[Interface, tuple[str, ...]] = field(default_factory=dict)  # In their order.
    lists_out: dict[Interface, tuple[str, ...]] = field(default_factory=dict)
    updates: list[tuple[bool, Route | Entry]] = field(default_factory=list)  # True if added.


def read_backbone(links: Path, vlans: Path, updates: Path) -> Backbone:
    backbone = _read_links(links)
    members = {(router, vlan): names for router, vlan, *names in _rows(vlans)}
    for sign, kind, owner, *words in _rows(updates):
        if kind == "acl":
            backbone.updates += ((sign == "+", entry) for entry in _entries(owner, *words[1:]))
            continue
        address, length, name, priority = words
        names = [] if name == SELF else members.get((owner, name), [name])
        match = f"ip,nw_dst={IPv4Address(int(address))}/{length}"
        interfaces = tuple(Interface(owner, name) for name in names)
        backbone.updates.append((sign == "+", Route(owner, int(priority), match, interfaces)))
    return backbone


def _rows(path: Path) -> Iterator[list[str]]:
    return filter(None, map(str.split, read_lines(path)))


def _read_links(path: Path) -> Backbone:
    """Reads the backbone's links.

    Each use of an access list is a node of its own there, on the way to or from its port.
    """
    backbone, after = Backbone(), dict[Interface, list[Interface]]()
    for row in _rows(path):
        after.setdefault(Interface(*row[:2]), []).append(Interface(*row[2:]))

    def past_lists(ends: list[Interface], way: str) -> tuple[tuple[str, ...], list[Interface]]:
        lists: tuple[str, ...] = ()
        while ends and (use := _LIST_IN_USE.fullmatch(ends[0].router)) and use[4] == way:
            lists, ends = (*lists, use[2]), after.get(Interface(ends[0].router, "permit"), [])
        return lists, ends

    for near, ends in after.items():
        if not (use := _LIST_IN_USE.fullmatch(near.router)):
            backbone.lists_out[near], ends = past_lists(ends, "out")
            backbone.far_ends[near] = [past_lists([end], "in")[1][0] for end in ends]
        elif use[4] == "in":
            lists, (port,) = past_lists([near], "in")
            backbone.lists_in[port] = max(lists, backbone.lists_in.get(port, ()), key=len)
    return backbone


def _entries(
    owner: str, name: str, verdict: str, protocol: str, last: str, *words: str
) -> Iterator[Entry]:
    source, destination, priority = words[:4], words[4:8], int(words[8])
    parts = [
        ["ip" if protocol != last else f"ip,nw_proto={protocol}"],
        _addresses("nw_src", *source[:2]),
        _addresses("nw_dst", *destination[:2]),
        _ports("tp_src", *source[2:]),
        _ports("tp_dst", *destination[2:]),
    ]
    for terms in product(*parts):
        match = ",".join(filter(None, terms))
        yield Entry(owner.removesuffix(f"_{name}"), name, priority, match, verdict == "permit")


def _addresses(field_name: str, address: str, wildcard: str) -> list[str]:
    if address == "any":
        return [""]
    mask = 0xFFFFFFFF ^ (0 if wildcard == "null" else int(IPv4Address(wildcard)))
    return [f"{field_name}={IPv4Address(int(IPv4Address(address)) & mask)}/{IPv4Address(mask)}"]


def _ports(field_name: str, first: str, last: str) -> list[str]:
    """A range as the fewest values with masks."""
    low, high = 0 if first == "null" else int(first), _LAST_PORT if last == "null" else int(last)
    if (low, high) == (0, _LAST_PORT):
        return [""]
    terms = []
    while low <= high:
        size = min(low & -low or _LAST_PORT + 1, 1 << (high - low + 1).bit_length() - 1)
        mask = f"/{-size & _LAST_PORT:#x}" if size > 1 else ""
        terms.append(f"{field_name}={low}{mask}")
        low += size
    return terms
