"""`topology.yaml`."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from ipaddress import IPv4Address, IPv4Interface
from pathlib import Path
from typing import TypeVar

from pazz.errors import InputError
from pazz.network.model import LOCAL, MAX_PORT, MAX_TABLE, Host, Port, PortFlag, Topology
from pazz.network.values import MAC, parse_number, parse_port
from pazz.yaml_file import YamlValue, read_yaml, unknown

T = TypeVar("T")
_Names = dict[str, Mapping[str, int]]  # Of ports or of tables, by switch.

FORMAT = 1
MAX_SWITCHES = 10_000
SETTABLE_FLAGS = tuple(flag.value for flag in PortFlag if flag is not PortFlag.BLOCKED)
SWITCH_NAME = re.compile(r"\w[\w.-]{0,63}", re.ASCII)


def read_topology(path: Path) -> Topology:
    top = read_yaml(path).fields(["switches", "edges"], ["links", "hosts", "flags", "format"])
    if "format" in top and top["format"].integer() != FORMAT:
        top["format"].fail(f"this PAZZ reads format {FORMAT}; a newer one wrote the file")
    dpids, port_names, table_names = _read_switches(top["switches"])
    used: set[Port] = set()

    def find_port(value: YamlValue) -> Port:
        switch, colon, number = map(str.strip, value.text().partition(":"))
        if not colon:
            value.fail(f"expected SWITCH:PORT, not {value.text()[:60]!r}")
        if switch not in dpids:
            value.fail(unknown("switch", switch, dpids))
        try:
            return Port(switch, parse_port(number, port_names.get(switch, {})))
        except InputError as error:
            value.fail(error.cause)

    def read_port(value: YamlValue) -> Port:
        if (port := find_port(value)) in used:
            value.fail(f"{port} is already an edge or the end of a link")
        used.add(port)
        return port

    links = []
    for link in top["links"].items() if "links" in top else ():
        if len(ends := link.items()) != 2:
            link.fail('a link has two ends, such as ["s1:2", "s2:1"]')
        links.append((read_port(ends[0]), read_port(ends[1])))
        if any(end.number == LOCAL for end in links[-1]):
            link.fail("LOCAL can be an edge, but not the end of a link")
    if not (edges := tuple(map(read_port, top["edges"].items()))):
        top["edges"].fail("name at least one edge port")
    topology, hosts = Topology(dpids, tuple(links), edges, port_names), {}
    for number, (key, value) in enumerate(top["hosts"].entries() if "hosts" in top else (), 1):
        try:
            port = topology.edge(key.text())
        except InputError as error:
            key.fail(error.cause)
        hosts[port] = _read_host(value, number)
    flags = {}
    for key, value in top["flags"].entries() if "flags" in top else ():
        if (port := find_port(key)) not in used:
            key.fail(f"{port} is neither an edge nor the end of a link")
        flags[port] = frozenset(map(_port_flag, value.items()))
    return replace(topology, hosts=hosts, table_names=table_names, port_flags=flags)


def _port_flag(value: YamlValue) -> PortFlag:
    if value.text() not in SETTABLE_FLAGS:
        value.fail(unknown("port flag", value.text(), SETTABLE_FLAGS))
    return PortFlag(value.text())


def _read_host(value: YamlValue, number: int) -> Host:
    settings = value.fields(["ip"], ["mac", "gateway", "vlan"])

    def read(name: str, parse: Callable[[str], T]) -> T | None:
        try:
            return parse(settings[name].text()) if name in settings else None
        except InputError as error:
            settings[name].fail(error.cause)
        except ValueError:
            settings[name].fail(f"{settings[name].text()[:60]!r} is not an IPv4 address")

    address = read("ip", lambda text: IPv4Interface(text if "/" in text else f"{text}/24"))
    assert address
    mac = read("mac", lambda text: MAC.parse("mac", text, 48)[0]) or host_mac(number)
    vlan = read("vlan", lambda text: parse_number("vlan", text, 4094))
    return Host(address, mac, read("gateway", IPv4Address), vlan)


def host_mac(number: int) -> int:
    return 0x020000010000 + number


def _read_switches(switches: YamlValue) -> tuple[dict[str, int], _Names, _Names]:
    owners: dict[int, str] = {}
    port_names: _Names = {}
    table_names: _Names = {}
    entries = switches.entries()
    if not 1 <= len(entries) <= MAX_SWITCHES:
        switches.fail(f"a network has 1 to {MAX_SWITCHES:,} switches, not {len(entries):,}")
    for key, value in entries:
        if not SWITCH_NAME.fullmatch(name := key.text()):
            key.fail(f"the switch name {name[:70]!r} is not 1 to 64 letters, digits, `_`, `.`, `-`")
        settings = value.fields(["dpid"], ["ports", "tables"])
        if not 0 < (dpid := _dpid(settings["dpid"])) < 1 << 64:
            settings["dpid"].fail("a dpid is between 1 and 2^64 - 1")
        if owners.setdefault(dpid, name) != name:
            settings["dpid"].fail(f"{owners[dpid]} already has dpid {dpid}")
        if "ports" in settings:
            port_names[name] = {k.text(): _port_number(v) for k, v in settings["ports"].entries()}
        if "tables" in settings:
            tables = settings["tables"].entries()
            table_names[name] = {table.text(): _table_number(number) for table, number in tables}
    return {name: dpid for dpid, name in owners.items()}, port_names, table_names


def _dpid(value: YamlValue) -> int:
    """A number, or 16 hex digits as Open vSwitch prints them."""
    text = value.text()
    if re.fullmatch(r"(?:[0-9a-fA-F]{2}:?){8}", text) and (text[0] == "0" or not text.isdigit()):
        return int(text.replace(":", ""), 16)
    return value.integer()


def _port_number(value: YamlValue) -> int:
    if not 1 <= value.integer() <= MAX_PORT:
        value.fail(f"a port is between 1 and {MAX_PORT}")
    return value.integer()


def _table_number(value: YamlValue) -> int:
    if not 0 <= value.integer() <= MAX_TABLE:
        value.fail(f"a table is between 0 and {MAX_TABLE}")
    return value.integer()


def format_topology(topology: Topology) -> str:
    lines = ["switches:"]
    for switch, dpid in topology.dpids.items():
        names = topology.port_names.get(switch)
        ports = f", ports: {json.dumps(names)}" if names else ""
        lines.append(f"  {switch}: {{dpid: {dpid}{ports}}}")
    lines.append("links:" if topology.links else "links: []")
    lines += [f'  - ["{near}", "{far}"]' for near, far in topology.links]
    lines.append(f"edges: {json.dumps(list(map(str, topology.edges)))}")
    if topology.port_flags:
        flags = {str(port): sorted(some) for port, some in topology.port_flags.items()}
        lines.append(f"flags: {json.dumps(flags)}")
    return "\n".join(lines) + "\n"
