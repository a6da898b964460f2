"""Topology, rules and groups: what the controller believes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import IntEnum, StrEnum
from functools import cached_property
from ipaddress import IPv4Address, IPv4Interface
from typing import Any, NamedTuple

from pazz.errors import InputError
from pazz.network.fields import Match
from pazz.yaml_file import unknown

MAX_PORT = 0xFEFF
CONTROLLER, LOCAL = 0xFFFD, 0xFFFE
MAX_TABLE = 253  # Open vSwitch keeps table 254 for itself.
DEFAULT_PRIORITY = 32768
_PORT_NAMES = {CONTROLLER: "CONTROLLER", LOCAL: "LOCAL"}


class Port(NamedTuple):
    switch: str
    number: int

    def __str__(self) -> str:
        return f"{self.switch}:{_PORT_NAMES.get(self.number, self.number)}"


class PortFlag(StrEnum):
    """A setting that keeps a port from carrying some packets, by its name in `ovs-ofctl`."""

    NO_FLOOD = "no-flood"
    NO_FORWARD = "no-forward"
    NO_RECEIVE = "no-receive"
    BLOCKED = "blocked"  # By a spanning tree. Only a running switch can have this.


PortFlags = Mapping[Port, frozenset[PortFlag]]


def wire_number(port: int) -> int:
    """A port's number as OpenFlow 1.1 and later, the tags and the samples have it."""
    return port if port <= MAX_PORT else port | 0xFFFF0000


class Verb(IntEnum):
    OUTPUT = 0
    IN_PORT = 1
    CONTROLLER = 2
    GROUP = 3
    TABLE = 4  # goto_table and resubmit, which differ only in where they may stand.
    EDIT = 5  # Operand: the rewrite, and the matches of which a packet must be in one.
    DEC_TTL = 6
    PUSH_VLAN = 7
    POP_VLAN = 8
    FLOOD = 9
    NORMAL = 10
    OUTPUT_FIELD = 11  # Operand: the field.
    SET_IN_PORT = 12
    CLONE = 13  # Operand: the actions.
    WRITE_ACTIONS = 14  # Likewise.
    CLEAR_ACTIONS = 15
    EXIT = 16
    CONJUNCTION = 17  # Target: the id. Operand: the clause, and how many there are.
    CONNTRACK = 18  # Target: the table, or -1. Operand: a `Conntrack`.
    LEARN = 19  # Operand: a rule that stands for all that it can add.
    OPEN = 20  # Operand: the bits that get a value which the model cannot know.
    NOTHING = 21  # It does not bear on forwarding.
    UNMODELLED = 22  # Operand: the bits that it may change.
    OPAQUE_MATCH = 23  # No action, but the part of the rule's match that is outside the model.


class Action(NamedTuple):
    verb: Verb
    target: int = 0
    operand: tuple[Any, ...] = ()  # Of TABLE, the in-port to look up with, if another.
    text: str = ""  # As written, unless the verb and the target say it all.


class Goto(Action):
    """A `goto_table`. It equals the `resubmit` to the same table, and only prints otherwise."""

    __slots__ = ()


Actions = tuple[Action, ...]


def flattened(actions: Actions) -> Iterator[Action]:
    for action in actions:
        yield action
        if action.verb in (Verb.CLONE, Verb.WRITE_ACTIONS):
            yield from flattened(action.operand)


def output(port: int) -> Actions:
    return (Action(Verb.OUTPUT, port),)


RuleKey = tuple[int, int, int, int]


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
    def key(self) -> RuleKey:
        return self.table, self.priority, self.value, self.mask


class Bucket(NamedTuple):
    actions: Actions
    weight: int = 1
    watch_port: int | None = None
    watch_group: int | None = None


class Group(NamedTuple):
    """A group of kind `select`, `all`, `indirect` or `ff`, which is fast failover."""

    id: int
    kind: str
    buckets: tuple[Bucket, ...]
    hashes_addresses: bool = True  # Another controller may have it choose by other fields.


class RuleUpkeep(NamedTuple):
    """The settings of a rule that do not bear on forwarding, as OpenFlow numbers them."""

    flags: int = 0
    importance: int = 0


class BucketChoice(NamedTuple):
    """How a group picks its bucket. The model accepts any pick, but a real switch must keep it."""

    method: str = ""  # `selection_method` and its settings, as written.
    bucket_ids: tuple[int | None, ...] = ()


class OwnSettings(NamedTuple):
    """What a switch's files say beyond what the model needs."""

    rules: Mapping[RuleKey, RuleUpkeep] = {}
    groups: Mapping[int, BucketChoice] = {}


class Host(NamedTuple):
    """A test host at an edge, for a controller to learn."""

    address: IPv4Interface
    mac: int
    gateway: IPv4Address | None = None
    vlan: int | None = None


@dataclass(frozen=True)
class Topology:
    dpids: Mapping[str, int]
    links: tuple[tuple[Port, Port], ...]
    edges: tuple[Port, ...]
    port_names: Mapping[str, Mapping[str, int]] = field(default_factory=dict)
    hosts: Mapping[Port, Host] = field(default_factory=dict, repr=False)
    table_names: Mapping[str, Mapping[str, int]] = field(default_factory=dict, repr=False)
    port_flags: PortFlags = field(default_factory=dict, repr=False)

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
        """Each port by the dpid and number that a report gives."""
        ports = (*self.peers, *self.edges, *(Port(switch, CONTROLLER) for switch in self.dpids))
        return {(self.dpids[port.switch], wire_number(port.number)): port for port in ports}

    @cached_property
    def names(self) -> dict[str, str]:
        """The name of each port that has one, by `switch:number`."""
        return {
            str(Port(switch, number)): name
            for switch, numbers in self.port_names.items()
            for name, number in numbers.items()
        }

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


class Inexact(NamedTuple):
    """A line whose outcome the rules alone do not fix."""

    cause: str
    is_judged: bool  # Each outcome is known. Otherwise what gets there is not judged.
    file: str
    line: int


@dataclass(frozen=True)
class Network:
    topology: Topology
    rules: Mapping[str, tuple[Rule, ...]] = field(repr=False)
    groups: Mapping[str, Mapping[int, Group]] = field(default_factory=dict, repr=False)
    inexact: tuple[Inexact, ...] = field(default=(), repr=False, compare=False)
    # The rules that were written with a timeout.
    expiring: Mapping[str, frozenset[RuleKey]] = field(
        default_factory=dict, repr=False, compare=False
    )
    own_settings: Mapping[str, OwnSettings] = field(default_factory=dict, repr=False, compare=False)

    @property
    def rule_count(self) -> int:
        return sum(map(len, self.rules.values()))
