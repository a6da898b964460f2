"""Reading what `ofproto/trace` says of a header."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from pazz.errors import InputError
from pazz.network import fields as f
from pazz.network.fields import Match
from pazz.network.flow_syntax import FlowParser
from pazz.network.match_syntax import format_match
from pazz.network.model import Rule

_ACTIONS = re.compile(r"^Datapath actions: (.*)", re.MULTILINE)
_STEP = re.compile(
    r'^ *(?:bridge\("(.*)"\)|(\d+)\. (?:No match|(?:(\S+), )?priority (\d+)))', re.MULTILINE
)
_FLOW = re.compile(r"^(?:Flow|Final flow): (.*)", re.MULTILINE)
_REGISTER = re.compile(r"\b(?:reg\d+|metadata)=\w+")
_IN_PORT = re.compile(r"\bin_port=(?:\d+|LOCAL)\b")
_TRANSPORT_NAMES = {f.TCP: "tcp", f.UDP: "udp", f.SCTP: "sctp"}


class Step(NamedTuple):
    """One lookup."""

    bridge: str
    table: int
    rule: Rule | None  # Only its key. None after a miss, or if its match cannot be read.


class Trace(NamedTuple):
    text: str

    @property
    def actions(self) -> str | None:
        """The datapath's actions up to the first recirculation. None if there is no answer."""
        found = _ACTIONS.search(self.text)
        if not found or "No recirculation context" in self.text.partition("\nrecirc(")[0]:
            return None
        # A trace does not run `learn`, so it lacks the result that a real packet gets from that.
        return None if "result_dst=" in self.text[: found.start()] else found[1]

    @property
    def bridge(self) -> str | None:
        """The one by which the packet comes in."""
        found = _STEP.search(self.text)
        return found[1] if found else None

    @property
    def is_resumed(self) -> bool:
        """Whether it begins in the middle of the tables, after a recirculation."""
        return "recirc_id=" in self.text.partition("\n")[0]

    def first_part(self) -> Trace:
        """The trace up to the first recirculation, which is what one cached flow stands for."""
        return Trace(self.text.partition("\nDatapath actions:")[0])

    def steps(self) -> Iterator[Step]:
        bridge = ""
        for name, table, match, priority in _STEP.findall(self.text):
            if name:
                bridge = name
            else:
                yield Step(bridge, int(table), _key(table, match, priority) if priority else None)

    def in_port(self) -> Match:
        found = _IN_PORT.search(self.text.partition("\n")[0])
        return _match(found[0]) if found else Match()

    def final_registers(self) -> int:
        return _match(",".join(_REGISTER.findall(_FLOW.findall(self.text)[-1]))).value


def flow_text(in_port: int, header: int) -> str:
    """A header as `ofproto/trace` takes it, which has no usual values and strict names."""
    fields = (*f.fields_of(header), f.TUN_ID, f.TUN_SRC, f.TUN_DST)
    mask = sum(field.mask for field in fields if header & field.mask) | f.IN_PORT.mask
    text = format_match(Match(header & mask | f.IN_PORT.at(in_port), mask))
    if transport := _TRANSPORT_NAMES.get(f.NW_PROTO.of(header)):
        return re.sub(r"\btp_", f"{transport}_", text)
    return text.replace("icmp_", "icmpv6_") if f.DL_TYPE.of(header) == f.IPV6 else text


@lru_cache(1 << 14)
def _key(table: str, match: str, priority: str) -> Rule | None:
    try:
        return _parse(f"table={table},priority={priority},{match}")
    except InputError:  # As in the switch's own table, 254.
        return None


@lru_cache(1 << 10)
def _match(text: str) -> Match:
    return _parse(text).match


def _parse(key: str) -> Rule:
    return FlowParser(doubt=lambda _: None).rule(f"{key},actions=drop")
