"""Topology, rules and groups: what the controller believes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

from pazz.errors import InputError
from pazz.network.fields import Match
from pazz.yaml_file import unknown

MAX_PORT = 0xFEFF
MAX_TABLE = 253  # Open vSwitch keeps table 254 for itself.
DEFAULT_PRIORITY = 32768


class Port(NamedTuple):
    switch: str
    number: int

    def __str__(self) -> str:
        return f"{self.switch}:{self.number}"


class Verb(IntEnum):
    OUTPUT = 0
    IN_PORT = 1
    CONTROLLER = 2
    GROUP = 3
    TABLE = 4  # goto_table and resubmit, which differ only in where they may stand.


class Action(NamedTuple):
    verb: Verb
    target: int = 0


Actions = tuple[Action, ...]


def output(port: int) -> Actions:
    return (Action(Verb.OUTPUT, port),)


class Rule(NamedTuple):
    """A flow entry. A switch holds one rule for each table, priority, value and mask."""

    table: int
    priority: int
    value: int
    mask: int
    actions: Actions
    cookie: int = 0

    @property
    def match(self) -> Match:
        return Match(self.value, self.mask)

    @property
    def key(self) -> tuple[int, int, int, int]:
        return self[:4]


class Bucket(NamedTuple):
    actions: Actions
    weight: int = 1


class Group(NamedTuple):
    """A group of kind `select`, `all` or `indirect`."""

    id: int
    kind: str
    buckets: tuple[Bucket, ...]


@dataclass(frozen=True)
class Topology:
    dpids: Mapping[str, int]
    links: tuple[tuple[Port, Port], ...]
    edges: tuple[Port, ...]
    port_names: Mapping[str, Mapping[str, int]] = field(default_factory=dict)

    @cached_property
    def peers(self) -> dict[Port, Port]:
        return dict(self.links) | {far: near for near, far in self.links}

    @cached_property
    def ports(self) -> dict[str, list[int]]:
        """The port numbers of each switch."""
        numbers: dict[str, list[int]] = {switch: [] for switch in self.dpids}
        for port in sorted((*self.peers, *self.edges)):
            numbers[port.switch].append(port.number)
        return numbers

    @cached_property
    def by_dpid(self) -> dict[tuple[int, int], Port]:
        """Each port by the dpid and number that a sample gives."""
        ports = (*self.peers, *self.edges)
        return {(self.dpids[port.switch], port.number): port for port in ports}

    def edge(self, port: Port | str) -> Port:
        """The edge port that a user wrote as `switch:port`."""
        switch, _, name = str(port).partition(":")
        for edge in self.edges:
            if str(edge) == str(port) or edge == (
                switch,
                self.port_names.get(switch, {}).get(name),
            ):
                return edge
        raise InputError(unknown("edge port", str(port), map(str, self.edges)))


@dataclass(frozen=True)
class Network:
    topology: Topology
    rules: Mapping[str, tuple[Rule, ...]] = field(repr=False)
    groups: Mapping[str, Mapping[int, Group]] = field(default_factory=dict, repr=False)

    @property
    def rule_count(self) -> int:
        return sum(map(len, self.rules.values()))
