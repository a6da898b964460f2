"""Rules and groups beyond plain forwarding, encoded by `ovs-ofctl`, which knows every action."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path

from pazz.errors import PazzError
from pazz.network.action_syntax import format_actions
from pazz.network.flow_syntax import format_group, format_rule_key
from pazz.network.model import Actions, BucketChoice, Group, Rule, Verb
from pazz.switches.framing import split, with_xid
from pazz.switches.ovs_build import build_dir
from pazz.switches.ovs_tools import OvsTools
from pazz.switches.printed import additions

_HEX_LINE = re.compile(r"^[0-9a-f]{8}  ([0-9a-f -]+)", re.MULTILINE)
_TAGGING = re.compile(r"\b(?:mod|set)_vlan_(vid|pcp)[:=(](\w+)\)?")
_UNTAGGING = re.compile(r"(write_actions\(.*)|\b(?:strip|pop)_vlan\b")
_COMMAND_AT, _DELETE_STRICT = 25, b"\4"
_METER = re.compile(r"meter[:=]\w+,?")


def flow_mods(rules: Sequence[Rule], is_deletion: bool = False) -> list[bytes]:
    if is_deletion:
        return deletions(list(map(format_rule_key, rules)))
    return _messages(_parse_flows(list(map(_line, rules)), "-mmmmm")) if rules else []


def deletions(keys: Sequence[str]) -> list[bytes]:
    """The messages that delete these rules.

    `ovs-ofctl` parses only additions, which differ from these in the command alone.
    """
    lines = [f"{key},actions=drop" for key in keys]
    additions = _messages(_parse_flows(lines, "-mmmmm")) if lines else []
    return [
        addition[:_COMMAND_AT] + _DELETE_STRICT + addition[_COMMAND_AT + 1 :]
        for addition in additions
    ]


def as_dumped(rules: Sequence[Rule]) -> list[str]:
    """Each rule as a switch that holds it prints it, with `actions=` and what follows."""
    printed = _parse_flows(list(map(_line, rules))) if rules else ""
    return [f"actions={addition.actions}" for addition in additions(printed)]


def group_mod(group: Group, choice: BucketChoice) -> bytes:
    head, *buckets = _in_every_version(format_group(group)).split(",bucket=")
    numbered = (
        f"bucket={bucket}" if number is None else f"bucket=bucket_id:{number},{bucket}"
        for bucket, number in zip_longest(buckets, choice.bucket_ids)
    )
    line = ",".join(filter(None, (head, choice.method, *numbered)))
    return b"".join(_messages(_ofctl("-mmmmm", "parse-group", line)))


def portable(actions: Actions) -> str:
    """The actions as every version of OpenFlow reads them alike, and accepts them.

    Only OpenFlow 1.0 may take a tag off a packet that need not have one. So one is put on first.
    """
    text = _in_every_version(format_actions(actions))
    return _UNTAGGING.sub(lambda found: found[1] or "load:1->vlan_tci[12],pop_vlan", text)


def _in_every_version(text: str) -> str:
    def load(found: re.Match[str]) -> str:
        first, mask = (0, 0x1FFF) if found[1] == "vid" else (13, 0xF000)
        return f"set_field:{int(found[2], 0) << first | 0x1000:#x}/{mask:#x}->vlan_tci"

    return _TAGGING.sub(load, text)


def _line(rule: Rule) -> str:
    text = portable(rule.actions)
    if not any(action.verb is Verb.CONJUNCTION for action in rule.actions):
        meter = found[0].rstrip(",") if (found := _METER.match(text)) else ""
        tags = "set_verify_rule" if rule.table else "push_verify,set_verify_port,set_verify_rule"
        rest = "" if text == "drop" else text.removeprefix(meter).lstrip(",")
        text = ",".join(filter(None, (meter, tags, rest)))
    return f"cookie={rule.cookie:#x},{format_rule_key(rule)},actions={text}"


def _parse_flows(lines: list[str], *options: str) -> str:
    try:
        return _ofctl(*options, "parse-flows", "/dev/stdin", stdin="\n".join(lines))
    except PazzError as error:
        if len(lines) == 1:
            cause = str(error).splitlines()[-1].rpartition("/dev/stdin:1: ")[2]
            raise PazzError(f"{lines[0]} cannot be installed by OpenFlow 1.5: {cause}") from None
        _parse_flows(lines[: len(lines) // 2])  # It does not always name the line.
        _parse_flows(lines[len(lines) // 2 :])
        raise


def _ofctl(*arguments: str, stdin: str = "") -> str:
    return OvsTools(build_dir(), Path()).ofctl(*arguments, stdin=stdin, versions="OpenFlow15")


def _messages(printed: str) -> list[bytes]:
    data = bytes.fromhex("".join(_HEX_LINE.findall(printed)).replace("-", " "))
    return [with_xid(part, 0) for part in split(data)[0]]  # A bundle's parts share its xid.
