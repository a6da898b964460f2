"""Changes made behind the controller's back: to flows with `ovs-ofctl`, and to cables."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import NamedTuple

from pazz.errors import InputError, PazzWarning, locate
from pazz.files import content_lines
from pazz.network.model import Port, Topology
from pazz.network.values import parse_number, parse_port
from pazz.yaml_file import unknown

FLOW_COMMANDS = ("add-flow", "del-flows", "mod-flows")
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
        return f"{self.switch} {self.command} {'--strict ' * self.strict}{self.flow}"


def read_injections(path: Path, topology: Topology) -> list[Injection]:
    injections = []
    for number, line in content_lines(path):
        try:
            injections.append(parse_injection(line, topology)._replace(path=path, line=number))
        except InputError as error:
            raise InputError(error.cause, path, number) from None
    if not injections:
        warnings.warn(locate("holds no fault to inject", path, None), PazzWarning, stacklevel=2)
    return injections


def parse_injection(line: str, topology: Topology) -> Injection:
    """`SWITCH add-flow|del-flows|mod-flows [--strict] FLOW`, or a cable command."""
    switch, command, flow = [*line.split(maxsplit=2), "", "", ""][:3]
    if switch not in topology.dpids:
        raise InputError(unknown("switch", switch, topology.dpids))
    if command in CABLE_COMMANDS:
        return _with_cables(Injection(switch, command, flow), topology)
    if command not in FLOW_COMMANDS:
        raise InputError(unknown("command", command, FLOW_COMMANDS + CABLE_COMMANDS))
    strict = flow.startswith("--strict")
    flow = flow.removeprefix("--strict").strip()
    if len(flow) > 1 and flow[0] == flow[-1] and flow[0] in "'\"":
        flow = flow[1:-1]  # As it was quoted for a shell.
    if flow.startswith("-") or not (flow or command == "del-flows"):
        raise InputError(f"expected a flow after {command}")
    return Injection(switch, command, flow, strict)


def _with_cables(injection: Injection, topology: Topology) -> Injection:
    """`SWITCH swap-ports PORT PORT`, `SWITCH lose PORT PERCENT%` or `SWITCH link-down PORT`."""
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
