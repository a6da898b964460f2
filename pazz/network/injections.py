"""Changes made behind the controller's back: to a switch's contents, its ports and cables."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from pazz.errors import InputError, PazzWarning, locate
from pazz.files import content_lines
from pazz.network.fields import FRAME_BITS, IN_PORT, with_usual
from pazz.network.match_syntax import parse_match, terms
from pazz.network.model import Port, Topology
from pazz.network.values import format_port, parse_number, parse_port
from pazz.yaml_file import unknown

FLOW_COMMANDS = ("add-flow", "del-flows", "mod-flows")
GROUP_COMMANDS = ("add-group", "mod-group", "del-groups", "insert-buckets", "remove-buckets")
METER_COMMANDS = ("add-meter", "mod-meter", "del-meter", "del-meters")
PORT_COMMAND = "mod-port"
CACHE_COMMAND = "stale-flow"
CABLE_COMMANDS = ("swap-ports", "lose", "link-down", "link-up")
_COMMANDS = (
    *FLOW_COMMANDS,
    *GROUP_COMMANDS,
    *METER_COMMANDS,
    PORT_COMMAND,
    CACHE_COMMAND,
    *CABLE_COMMANDS,
)
_PORT_FLAGS = ("forward", "receive", "receive-stp", "flood", "packet-in")
_PORT_SETTINGS = ("up", "down", *_PORT_FLAGS, *(f"no-{flag}" for flag in _PORT_FLAGS))
_SECONDS = re.compile(r"([0-9]{1,9}(?:\.[0-9]*)?|\.[0-9]+)s?:?")


class Injection(NamedTuple):
    switch: str
    command: str
    flow: str
    strict: bool = False
    path: Path | None = None
    line: int | None = None
    ports: tuple[Port, ...] = ()  # Of a cable command.
    percent: int = 0
    at: float = 0  # Seconds from the start of traffic. With 0, it is made before that.

    def __str__(self) -> str:
        return f"{self.switch} {self.command} {'--strict ' if self.strict else ''}{self.flow}"


def read_injections(path: Path, topology: Topology) -> list[Injection]:
    injections = parse_injections(content_lines(path), topology, path)
    if not injections:
        warnings.warn(locate("holds no change", path, None), PazzWarning, stacklevel=2)
    return injections


def parse_injections(
    lines: Iterable[tuple[int, str]], topology: Topology, path: Path
) -> list[Injection]:
    """Reads numbered lines. The changes are in the order of their times, and else of the lines."""
    injections = []
    for number, line in lines:
        try:
            injections.append(parse_injection(line, topology)._replace(path=path, line=number))
        except InputError as error:
            raise InputError(error.cause, path, number) from None
    is_timed = any(injection.at for injection in injections)
    for injection in injections:
        if is_timed and injection.command == CACHE_COMMAND:
            cause = f"{CACHE_COMMAND} freezes the flow cache for the whole trial"
            raise InputError(f"{cause}, so no line can have `at`", path, injection.line)
    return sorted(injections, key=lambda injection: injection.at)


def parse_injection(line: str, topology: Topology) -> Injection:
    """Reads one line of an inject file: a change, perhaps after `at SECONDS`."""
    first, second, rest = [*line.split(maxsplit=2), "", "", ""][:3]
    # A switch may be named `at`.
    if first.lower() != "at" or (first in topology.dpids and second in _COMMANDS):
        return _parse_change(line, topology)
    if not (seconds := _SECONDS.fullmatch(second)):
        raise InputError(f"expected seconds after `at`, such as 2 or 0.5, not {second[:60]!r}")
    if not rest:
        raise InputError(f"expected a change after `at {second}`, on the same line")
    return _parse_change(rest, topology)._replace(at=float(seconds[1]))


def _parse_change(line: str, topology: Topology) -> Injection:
    """`SWITCH add-flow|del-flows|mod-flows [--strict] FLOW`, or one of the other commands."""
    switch, command, flow = [*line.split(maxsplit=2), "", "", ""][:3]
    if switch not in topology.dpids:
        raise InputError(unknown("switch", switch, topology.dpids))
    if command in CABLE_COMMANDS:
        return _with_cables(Injection(switch, command, flow), topology)
    if command == PORT_COMMAND:
        return _with_port_setting(Injection(switch, command, flow), topology)
    if command not in _COMMANDS:
        raise InputError(unknown("command", command, _COMMANDS))
    strict = flow.startswith("--strict")
    flow = flow.removeprefix("--strict").strip()
    if len(flow) > 1 and flow[0] == flow[-1] and flow[0] in "'\"":
        flow = flow[1:-1]  # As it was quoted for a shell.
    if flow.startswith("-") or not (flow or command.startswith("del-")):
        what = "group" if command in GROUP_COMMANDS else "flow"
        raise InputError(
            f"expected a {'meter' if command in METER_COMMANDS else what} after {command}"
        )
    if strict and command not in FLOW_COMMANDS:
        raise InputError(f"{command} takes no --strict")
    if command == CACHE_COMMAND:
        stale_match(Injection(switch, command, flow), topology)
    return Injection(switch, command, flow, strict)


def stale_match(injection: Injection, topology: Topology) -> tuple[list[Port], int]:
    """The in-ports of a `stale-flow`, and one of its headers."""
    switch, (text, found, _) = injection.switch, injection.flow.partition("actions=")
    if not found or "priority" in text or "table" in text:
        raise InputError(f"expected {CACHE_COMMAND} MATCH,actions=..., with no table or priority")
    match = parse_match(terms(text), topology.port_names.get(switch, {}))
    ports = (Port(switch, number) for number in topology.ports[switch])
    if not (fitting := [port for port in ports if match.overlaps(IN_PORT.equal(port.number))]):
        raise InputError(f"the in_port is no port of {switch} in topology.yaml")
    return fitting, with_usual(match.without(~FRAME_BITS))


def _with_port_setting(injection: Injection, topology: Topology) -> Injection:
    """Reads `SWITCH mod-port PORT SETTING`, and gives the port by its number."""
    switch, words = injection.switch, injection.flow.rsplit(maxsplit=1)
    if len(words) != 2:
        raise InputError(f"expected {PORT_COMMAND} 2 no-forward or the like")
    port = Port(switch, parse_port(words[0], topology.port_names.get(switch, {})))
    if port.number not in topology.ports[switch]:
        raise InputError(f"{port} is no port in topology.yaml")
    if (setting := re.sub("^no-?", "no-", words[1].lower())) not in _PORT_SETTINGS:
        raise InputError(unknown("port setting", words[1], _PORT_SETTINGS))
    if setting in ("up", "down") and port in topology.peers:
        return _with_cables(Injection(switch, f"link-{setting}", str(port.number)), topology)
    return injection._replace(flow=f"{format_port(port.number)} {setting}")


def _with_cables(injection: Injection, topology: Topology) -> Injection:
    """Reads a command about cables.

    `SWITCH swap-ports PORT PORT`, `SWITCH lose PORT PERCENT%` or `SWITCH link-down|link-up PORT`.
    """
    switch, words = injection.switch, injection.flow.split()
    is_swap = injection.command == "swap-ports"
    is_loss = injection.command == "lose"
    if len(words) != 1 + (is_swap or is_loss) or (is_loss and not words[1].endswith("%")):
        example = "2 3" if is_swap else "2 30%" if is_loss else "2"
        raise InputError(f"expected {injection.command} {example} or the like")
    names = topology.port_names.get(switch, {})
    ports = tuple(Port(switch, parse_port(word, names)) for word in words[: 1 + is_swap])
    for port in ports:
        if port not in topology.peers:
            raise InputError(f"{port} is not the end of a link")
    percent = parse_number("the loss", words[1].removesuffix("%"), 100) if is_loss else 0
    return injection._replace(ports=ports, percent=percent)
