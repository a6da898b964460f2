"""Changes made behind the controller's back: to flows, groups, the flow cache and cables."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import NamedTuple

from pazz.errors import InputError, PazzWarning, locate
from pazz.files import content_lines
from pazz.network.fields import FRAME_BITS, IN_PORT, with_usual
from pazz.network.match_syntax import parse_match, terms
from pazz.network.model import Port, Topology
from pazz.network.values import parse_number, parse_port
from pazz.yaml_file import unknown

FLOW_COMMANDS = ("add-flow", "del-flows", "mod-flows")
GROUP_COMMANDS = ("add-group", "mod-group", "del-groups", "insert-buckets", "remove-buckets")
CACHE_COMMAND = "stale-flow"
CABLE_COMMANDS = ("swap-ports", "lose", "link-down")


class Injection(NamedTuple):
    switch: str
    command: str
    flow: str
    strict: bool = False
    path: Path | None = None
    line: int | None = None
    ports: tuple[Port, ...] = ()  # Of a cable command.
    percent: int = 0

    def __str__(self) -> str:
        return f"{self.switch} {self.command} {'--strict ' if self.strict else ''}{self.flow}"


def read_injections(path: Path, topology: Topology) -> list[Injection]:
    injections = []
    for number, line in content_lines(path):
        try:
            injections.append(parse_injection(line, topology)._replace(path=path, line=number))
        except InputError as error:
            raise InputError(error.cause, path, number) from None
    if not injections:
        warnings.warn(locate("holds no change", path, None), PazzWarning, stacklevel=2)
    return injections


def parse_injection(line: str, topology: Topology) -> Injection:
    """Reads one line of an inject file.

    `SWITCH add-flow|del-flows|mod-flows [--strict] FLOW`, or a group, cache or cable command.
    """
    switch, command, flow = [*line.split(maxsplit=2), "", "", ""][:3]
    if switch not in topology.dpids:
        raise InputError(unknown("switch", switch, topology.dpids))
    if command in CABLE_COMMANDS:
        return _with_cables(Injection(switch, command, flow), topology)
    if command not in (known := (*FLOW_COMMANDS, *GROUP_COMMANDS, CACHE_COMMAND)):
        raise InputError(unknown("command", command, known + CABLE_COMMANDS))
    strict = flow.startswith("--strict")
    flow = flow.removeprefix("--strict").strip()
    if len(flow) > 1 and flow[0] == flow[-1] and flow[0] in "'\"":
        flow = flow[1:-1]  # As it was quoted for a shell.
    if flow.startswith("-") or not (flow or command.startswith("del-")):
        raise InputError(
            f"expected a {'group' if command in GROUP_COMMANDS else 'flow'} after {command}"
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


def _with_cables(injection: Injection, topology: Topology) -> Injection:
    """Reads a command about cables.

    `SWITCH swap-ports PORT PORT`, `SWITCH lose PORT PERCENT%` or `SWITCH link-down PORT`.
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
