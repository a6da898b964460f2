"""Reading OpenFlow messages as `ovs-ofctl` prints them, since it knows every field and action."""

from __future__ import annotations

import re
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from pazz.switches.framing import with_xid
from pazz.switches.ovs_build import build_dir
from pazz.switches.ovs_tools import OvsTools

_START = re.compile(r"^(?:OFP|NX|ONF)\w+ .*?\(xid=0x(\w+)\):", re.MULTILINE)
_DUMPED = re.compile(r"^ cookie=(\w+), .*?table=(\d+), (.*?) ?actions=(.*)", re.MULTILINE)
_ADDITION = re.compile(r"\(xid=\w+\): (ADD .*)")
_FLAGS = ("send_flow_rem", "check_overlap", "reset_counts", "no_packet_counts", "no_byte_counts")
_SETTING = re.compile(r"(table|cookie|idle|hard|importance|pri|buf|out_port):(.*)")
_TIMEOUT = 300


class FlowMod(NamedTuple):
    command: str  # ADD, MOD, MOD_STRICT, DEL or DEL_STRICT
    match: str  # With the priority.
    actions: str
    settings: dict[str, str]  # A cookie with a mask is under `cookies`.

    @property
    def table(self) -> int:
        return int(self.settings.get("table", "0"))

    @property
    def cookie(self) -> int:
        return int(self.settings.get("cookie", "0"), 16)


class DumpedRule(NamedTuple):
    table: int
    match: str
    cookie: int
    actions: str
    timeouts: str = ""

    def __str__(self) -> str:
        parts = f"cookie={self.cookie:#x},table={self.table}", self.timeouts, self.match
        return f"{','.join(filter(None, parts))},actions={self.actions}"


def printed(messages: Sequence[bytes]) -> list[str]:
    """Each message's text, without its header. Empty for one that cannot be read."""
    texts = [""] * len(messages)
    if messages:
        numbered = b"".join(with_xid(message, number) for number, message in enumerate(messages))
        command = OvsTools(build_dir(), Path()).find("ovs-ofctl"), "--no-names", "ofp-parse", "-"
        done = subprocess.run(command, input=numbered, capture_output=True, timeout=_TIMEOUT)
        parts = _START.split(done.stdout.decode(errors="replace"))
        for number, text in zip(parts[1::2], parts[2::2], strict=True):
            texts[int(number, 16)] = text
    return texts


def flow_mod(text: str) -> FlowMod:
    head, _, actions = text.strip().partition("actions=")
    command, *words = head.split() or [""]
    settings, match = {}, ""
    for word in words:
        if found := _SETTING.fullmatch(word):
            name, value = found[1], found[2]
            settings[f"{name}s" if "/" in value else name] = value
        elif word not in _FLAGS:
            match = word
    return FlowMod(command, match, actions, settings)


def additions(text: str) -> list[FlowMod]:
    """The rules in what `ovs-ofctl parse-flows` has printed."""
    return list(map(flow_mod, _ADDITION.findall(text)))


def dumped_rules(text: str) -> list[DumpedRule]:
    rules = []
    for cookie, table, middle, actions in _DUMPED.findall(text):
        words = middle.split()
        timeouts = ",".join(word.rstrip(",") for word in words if "_timeout=" in word)
        match = "" if words[-1].endswith(",") or words[-1] in _FLAGS else words[-1]
        rules.append(DumpedRule(int(table), match, int(cookie, 16), actions, timeouts))
    return rules
