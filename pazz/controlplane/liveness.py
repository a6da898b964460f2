"""Which registers can still matter to a packet at a lookup, as a compiler finds live variables.

OVN and Neutron load a packet's source and destination into registers. A graph with a node for each
combination grows as the square of the ports, though the later tables read only the destination.
"""

from __future__ import annotations

from collections.abc import Hashable

from pazz.controlplane.derived_rules import action_lists
from pazz.controlplane.forwarding import Forwarding
from pazz.controlplane.steps import Lookup
from pazz.network import fields as f
from pazz.network.model import Action, Actions, Port, Verb
from pazz.network.rewrite import Rewrite

_IN_PORT = f.IN_PORT.mask
# What a switch holds beside the packet, and forgets when that leaves.
_STATE = f.REGISTERS.mask | f.METADATA.mask | f.CT_BITS | f.PKT_MARK.mask | _IN_PORT


class Liveness:
    """For the rules as they are when it is first asked about a switch."""

    def __init__(self, forwarding: Forwarding) -> None:
        self._forwarding = forwarding
        self._switches: dict[str, _SwitchLiveness] = {}

    def likeness(self, lookup: Lookup, rewrite: Rewrite) -> Hashable:
        """What packets share if they take the same links, and meet the same loops.

        They may differ in their edge port, and so in the one edge port that they cannot leave by.
        """
        switch, context = lookup.port.switch, lookup.context
        if switch not in self._switches:
            self._switches[switch] = _SwitchLiveness(self._forwarding, switch)
        kept = self._switches[switch].at(lookup) | ~_STATE
        peers = self._forwarding.topology.peers
        is_from_link = lookup.port in peers or Port(switch, context.in_port) in peers
        ports = None
        if kept & _IN_PORT or is_from_link or context.has_odd_vlan:
            ports = lookup.port, context.in_port, lookup.port_value
        context = context._replace(in_port=0, open_bits=context.open_bits & kept)
        return switch, ports, lookup.table, lookup.callers, context, rewrite.only(kept)


class _SwitchLiveness:
    def __init__(self, forwarding: Forwarding, switch: str) -> None:
        tables, self._groups = forwarding.tables(switch), forwarding.groups[switch]
        self._of_table = {number: table.bits & _STATE for number, table in tables.items()}
        self._of_group = dict.fromkeys(self._groups, 0)
        self._of_rest: dict[Actions, int] = {}
        lists = {number: action_lists(table) for number, table in tables.items()}
        known = None
        while known != (self._of_table, self._of_group):
            known = dict(self._of_table), dict(self._of_group)
            for number, group in self._groups.items():
                for bucket in group.buckets:
                    self._of_group[number] |= self._in_any_order(bucket.actions)
            for number in sorted(lists, reverse=True):
                for actions in lists[number]:
                    self._of_table[number] |= self._before(actions, 0)

    def at(self, lookup: Lookup) -> int:
        """The bits of state that this table, or anything that may follow it, can read."""
        live = self._of_table.get(lookup.table, 0) | self._in_any_order(lookup.context.action_set)
        for _, rest in lookup.callers:
            if rest not in self._of_rest:
                self._of_rest[rest] = self._before(rest, 0)
            live |= self._of_rest[rest]
        return live

    def _in_any_order(self, actions: Actions) -> int:
        live = 0
        for action in actions:
            live |= self._before((action,), 0)
        return live

    def _before(self, actions: Actions, live: int) -> int:
        """The bits that are live before some actions, given those that are after them."""
        for action in reversed(actions):
            if action.verb is Verb.EDIT and not action.operand[1]:
                live &= ~action.operand[0].written
            live |= self._read_by(action)
        return live & _STATE

    def _read_by(self, action: Action) -> int:
        verb, operand = action.verb, action.operand
        if verb is Verb.EDIT:
            return int(operand[0].moved)
        if verb is Verb.TABLE:
            return self._of_table.get(action.target, 0) | (_IN_PORT if operand else 0)
        if verb is Verb.CONNTRACK:
            read = operand[0].zone.moved | operand[0].marking.moved
            return int(read | self._of_table.get(action.target, 0) & ~f.CT_BITS)
        if verb is Verb.GROUP:
            return self._of_group.get(action.target, 0)
        if verb is Verb.CLONE:
            return self._before(operand, 0)
        if verb is Verb.WRITE_ACTIONS:
            return self._in_any_order(operand)
        if verb is Verb.OUTPUT_FIELD:
            return int(operand[0].mask)
        # A second tag leaves the model on any output, so then it counts which one is left out.
        return _IN_PORT if verb is Verb.PUSH_VLAN else 0
