"""What each list of actions does, up to the next table lookup.

It is worked out once, as steps that single packets (`pipeline.py`) and header sets (`graph.py`)
both take. An action that rewrites a header belongs in those steps too.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import chain
from operator import itemgetter
from typing import NamedTuple

from pazz.network.fields import IN_PORT
from pazz.network.model import Actions, Group, Network, Port, Verb
from pazz.network.table import FlowTable
from pazz.network.tags import port_bits

# The tables whose rules are still running, outermost first, with the actions each has left.
_Callers = tuple[tuple[int, Actions], ...]
_MAX_DEPTH = 64  # Open vSwitch gives a packet up here, as it does one that loops.


class Output(NamedTuple):
    port: Port
    onward: Lookup | None  # The first lookup behind a link. None at an edge.


class Reentry(NamedTuple):
    """A table is entered again while it runs: a loop inside the switch."""

    table: int


@dataclass(frozen=True, eq=False)
class OneOf:
    """The buckets of a select group."""

    alternatives: tuple[Steps, ...]


Steps = tuple["Output | Lookup | Reentry | OneOf", ...]


class Moves(NamedTuple):
    """Everything that may follow from one rule, or one miss, before the next rule is matched."""

    outputs: tuple[int, ...]  # Every port of this switch that the packet leaves by.
    exits: tuple[Port, ...]
    lookups: tuple[Lookup, ...]
    reentered: tuple[int, ...]
    steps: Steps = ()  # The same, in order and with its choices.


class Lookup:
    """A packet's place in the network: about to be matched in one table. A node of the graph."""

    __slots__ = (
        "_forwarding", "callers", "dpid", "is_entry", "moves", "port", "port_bits", "port_value",
        "resumes", "rules", "table",
    )  # fmt: skip

    def __init__(self, forwarding: Forwarding, port: Port, table: int, callers: _Callers) -> None:
        self._forwarding = forwarding
        self.port = port
        self.table = table
        self.callers = callers
        self.rules = forwarding.table(port.switch, table)
        self.dpid = forwarding.topology.dpids[port.switch]
        self.port_value = IN_PORT.at(port.number)
        self.port_bits = port_bits(self.dpid, port.number)
        self.is_entry = not callers
        # After a miss, the rule that resubmitted here goes on with its remaining actions.
        self.resumes = any(actions for _, actions in callers)
        self.moves: dict[Actions, Moves] = {}

    def after(self, actions: Actions) -> Moves:
        """What follows a rule with these actions. A miss acts like a rule with none."""
        if (moves := self.moves.get(actions)) is None:
            callers = (*self.callers, (self.table, actions))
            moves = self.moves[actions] = self._forwarding.run(self.port, callers)
        return moves


class Forwarding:
    def __init__(self, network: Network) -> None:
        self.topology = network.topology
        self.groups: dict[str, Mapping[int, Group]] = {
            switch: network.groups.get(switch, {}) for switch in network.topology.dpids
        }
        self._unindexed = dict(network.rules)
        self._tables: dict[str, dict[int, FlowTable]] = {}
        self._lookups: dict[tuple[Port, int, _Callers], Lookup] = {}

    def tables(self, switch: str) -> dict[int, FlowTable]:
        """A switch's tables, indexed when a packet first gets there."""
        if switch not in self._tables:
            rules = self._unindexed.pop(switch, ())
            numbers = {rule.table for rule in rules}
            self._tables[switch] = {
                number: FlowTable(
                    rules if len(numbers) == 1 else (r for r in rules if r.table == number)
                )
                for number in numbers
            }
        return self._tables[switch]

    def table(self, switch: str, number: int) -> FlowTable:
        tables = self.tables(switch)
        if number not in tables:
            tables[number] = FlowTable()
        return tables[number]

    def entry(self, port: Port) -> Lookup:
        """The first lookup of a packet that arrives at `port`."""
        return self._lookup(port, 0, ())

    def ports_in(self, verify_port: int, ports: Iterable[Port]) -> list[Port]:
        """Those of `ports` that the Bloom filter holds."""
        return [port for port in ports if not self.entry(port).port_bits & ~verify_port]

    def run(self, port: Port, callers: _Callers) -> Moves:
        known: dict[_Callers, Steps] = {}
        steps = self._steps(port, callers, known, 0)
        possible = dict.fromkeys(step for branch in known.values() for step in branch)
        outputs = sorted((step for step in possible if isinstance(step, Output)), key=itemgetter(0))
        lookups = [step for step in possible if isinstance(step, Lookup)]
        return Moves(
            tuple(output.port.number for output in outputs),
            tuple(output.port for output in outputs if not output.onward),
            (*lookups, *(output.onward for output in outputs if output.onward)),
            tuple(step.table for step in possible if isinstance(step, Reentry)),
            steps,
        )

    def _steps(
        self, port: Port, callers: _Callers, known: dict[_Callers, Steps], depth: int
    ) -> Steps:
        if callers in known:
            return known[callers]
        steps: list[Output | Lookup | Reentry | OneOf] = []
        stack = callers
        while stack:
            table, actions = stack[-1]
            if not actions:
                stack = stack[:-1]
                continue
            verb, target = actions[0]
            stack = (*stack[:-1], (table, actions[1:]))
            if verb is Verb.IN_PORT or (verb is Verb.OUTPUT and target != port.number):
                peer = self.topology.peers.get(near := Port(port.switch, target or port.number))
                steps.append(Output(near, self.entry(peer) if peer else None))
            elif verb is Verb.GROUP and depth >= _MAX_DEPTH:
                steps.append(Reentry(table))
            elif verb is Verb.GROUP:
                # A bucket works on a copy of the packet and does not return to the rule.
                finished = tuple((number, ()) for number, _ in stack[:-1])
                group = self.groups[port.switch][target]
                branches = dict.fromkeys(
                    self._steps(port, (*finished, (table, bucket)), known, depth + 1)
                    for bucket in _usable_buckets(group)
                )
                is_choice = group.kind == "select" and len(branches) > 1
                steps += [OneOf(tuple(branches))] if is_choice else chain(*branches)
            elif verb is Verb.TABLE:
                is_running = any(number == target for number, _ in stack)
                steps.append(Reentry(target) if is_running else self._lookup(port, target, stack))
                break
        known[callers] = tuple(dict.fromkeys(steps))
        return known[callers]

    def _lookup(self, port: Port, table: int, callers: _Callers) -> Lookup:
        if (lookup := self._lookups.get((port, table, callers))) is None:
            lookup = self._lookups[port, table, callers] = Lookup(self, port, table, callers)
        return lookup


def _usable_buckets(group: Group) -> list[Actions]:
    """Open vSwitch never takes a bucket of weight 0, even if it has no other."""
    return [bucket.actions for bucket in group.buckets if bucket.weight]
