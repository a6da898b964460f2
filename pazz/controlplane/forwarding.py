"""The switches' tables, and the places where a packet is looked up in one."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, reduce
from operator import or_

from pazz.controlplane.derived_rules import (
    Conjunctions,
    action_lists,
    conjunctions,
    derived_rules,
    is_deriving,
)
from pazz.controlplane.port_states import PortStates
from pazz.controlplane.steps import Callers, Context, Lookup, Steps
from pazz.controlplane.traits import Traits
from pazz.controlplane.translator import AssumedState, Translator
from pazz.network.fields import FRAME_BITS, HEADER_BITS
from pazz.network.model import Actions, Group, Network, Port, Rule
from pazz.network.table import FlowTable

# A table, and a rule that has left it or one that has come, or both.
TableChange = tuple[FlowTable, Rule | None, Rule | None]


class Forwarding:
    """The tables and groups of every switch, indexed for lookups."""

    def __init__(self, network: Network) -> None:
        self.topology = network.topology
        self.groups: dict[str, Mapping[int, Group]] = {
            switch: network.groups.get(switch, {}) for switch in network.topology.dpids
        }
        self.ports = PortStates(self.topology, self.groups)
        self.repeating: set[str] = set()  # Switches that send equal copies, which are one step.
        # The switches have the fork's `verify-testbed`. See `probe_pipeline.py`.
        self.is_testbed = False
        self.assumed_state = AssumedState.UNKNOWN
        self._unindexed = dict(network.rules)
        self._tables: dict[str, dict[int, FlowTable]] = {}
        self._action_lists: dict[str, Iterable[Actions]] = {}  # Of the rules as they first were.
        # The rules of the switches whose tables hold derived ones.
        self._underived: dict[str, dict[tuple[int, int, int, int], Rule]] = {}
        self.conjunctions: dict[str, Conjunctions] = {}  # Of the same switches.
        self._lookups: dict[tuple[Port, int, Callers, Context, int], Lookup] = {}
        self._entries: dict[Port, Lookup] = {}

    @cached_property
    def traits(self) -> Traits:
        traits = Traits()
        for switch, groups in self.groups.items():
            bits = reduce(or_, (table.bits for table in self.tables(switch).values()), 0)
            traits.add_rules(switch, bits, self._action_lists[switch])
            traits.add_groups(switch, groups.values())
        return traits

    @property
    def foresees_connections(self) -> bool:
        """Whether the network tracks connections, and a probe's state is known."""
        return self.is_testbed and bool(self.traits.tracking_switches)

    @property
    def reported_bits(self) -> int:
        """The bits of a leaving probe's header that are judged."""
        return HEADER_BITS if self.is_testbed and self.traits.is_tunnel_known else FRAME_BITS

    def set_groups(self, switch: str, groups: Mapping[int, Group]) -> None:
        self.traits.add_groups(switch, groups.values())
        self.groups[switch] = groups

    def rules(self, switch: str) -> list[Rule]:
        """A switch's rules, as it should hold them."""
        tables = self.tables(switch)
        if switch in self._underived:
            return list(self._underived[switch].values())
        return [rule for table in tables.values() for rule in table]

    def find(self, switch: str, like: Rule) -> Rule | None:
        """The switch's rule with the same key."""
        table = self.table(switch, like.table)
        if switch in self._underived:
            return self._underived[switch].get(like.key)
        return table.find(like.priority, like.value, like.mask)

    def replace(self, switch: str, old: Rule | None, new: Rule | None) -> Iterable[TableChange]:
        """Yields each change to a table once it is made."""
        if new:
            self.traits.add_rules(switch, new.mask, [new.actions])
        changes = [(old, new)]
        if switch in self._underived or (new and is_deriving(new.actions)):
            rules = {rule.key: rule for rule in self.rules(switch) if rule != old}
            self._underived[switch] = rules | ({new.key: new} if new else {})
            self.conjunctions[switch] = conjunctions(self.rules(switch))
            before = {rule for table in self.tables(switch).values() for rule in table}
            after = set(derived_rules(self.rules(switch)))
            changes = [
                *((rule, None) for rule in before - after),
                *((None, rule) for rule in after - before),
            ]
        for gone, come in changes:
            for rule, change in ((gone, FlowTable.remove), (come, FlowTable.add)):
                if rule:
                    change(table := self.table(switch, rule.table), rule)
            yield table, gone, come

    def tables(self, switch: str) -> dict[int, FlowTable]:
        """A switch's tables, indexed when a packet first gets there."""
        if switch not in self._tables:
            rules: Sequence[Rule] = self._unindexed.pop(switch, ())
            self._action_lists[switch] = action_lists(rules)
            if any(map(is_deriving, self._action_lists[switch])):
                self._underived[switch] = {rule.key: rule for rule in rules}
                self.conjunctions[switch], rules = conjunctions(rules), derived_rules(rules)
            numbers = {rule.table for rule in rules}
            self._tables[switch] = {
                number: FlowTable(
                    rules if len(numbers) == 1 else (rule for rule in rules if rule.table == number)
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
        if (lookup := self._entries.get(port)) is None:
            lookup = self.lookup(port, 0, (), Context(port.number), port.number)
            self._entries[port] = lookup
        return lookup

    def lookup(
        self, port: Port, table: int, callers: Callers, context: Context, as_port: int
    ) -> Lookup:
        if (lookup := self._lookups.get(key := (port, table, callers, context, as_port))) is None:
            rules, dpid = self.table(port.switch, table), self.topology.dpids[port.switch]
            lookup = self._lookups[key] = Lookup(self._translate, rules, dpid, *key)
        return lookup

    def _translate(self, port: Port, stack: Callers, context: Context) -> Steps:
        return Translator(self, port).steps(stack, context)

    def ports_in(self, verify_port: int, ports: Iterable[Port]) -> list[Port]:
        """Those of `ports` that the Bloom filter holds."""
        return [port for port in ports if not self.entry(port).port_bits & ~verify_port]

    def forget_steps(self) -> None:
        for lookup in self._lookups.values():
            lookup.forget()
