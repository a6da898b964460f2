"""What each action does, as steps. This is the one place where that is defined."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from enum import Enum, auto
from itertools import chain
from typing import Protocol

from pazz.controlplane.port_states import PortStates
from pazz.controlplane.steps import (
    Callers,
    Cases,
    Context,
    Edited,
    Lookup,
    OneOf,
    Output,
    PacketIn,
    Reentry,
    Steps,
    Tracking,
    Unmodelled,
)
from pazz.controlplane.traits import Traits
from pazz.network import fields as f
from pazz.network.action_sets import in_set_order, without_repeats
from pazz.network.action_syntax import to_port
from pazz.network.conntrack import Conntrack
from pazz.network.exactness import NAT, cause_of
from pazz.network.field_names import IP
from pazz.network.fields import Match
from pazz.network.model import CONTROLLER, Action, Actions, Group, Port, PortFlag, Topology, Verb
from pazz.network.rewrite import Rewrite
from pazz.network.values import RESERVED_PORTS

_MAX_GROUP_DEPTH = 64  # Open vSwitch gives a packet up here, as it does one that loops.
_MAX_DEPTH = 120  # Of the tree, which is walked by recursion.
_MAX_RECURSIONS = _MAX_REPEATS = 4
_ANY = Match()
_PRESENT = f.VLAN_TCI.at(f.VLAN_PRESENT)
_UNTAG = Rewrite.setting(0, f.VLAN_TCI.mask)
_PUSH = Rewrite.moving(f.VLAN_TCI, f.INNER_VLAN).then(Rewrite.setting(_PRESENT, f.VLAN_TCI.mask))
_POP = Rewrite.moving(f.INNER_VLAN, f.VLAN_TCI).then(Rewrite.setting(0, f.INNER_VLAN.mask))
_UNTRACK = Rewrite.setting(0, f.CT_BITS)
_TRACK = _UNTRACK.then(Rewrite.setting(*f.CT_STATE.equal(f.CT_TRACKED)))
_CONNECTION = f.CT_BITS & ~f.CT_ZONE.mask & ~f.CT_STATE.at(f.CT_TRACKED)
_EXPIRING = tuple(ip.both(f.NW_TTL.equal(ttl)) for ip in IP for ttl in (0, 1))
_TWO_TAGS = Match(f.INNER_VLAN.at(f.VLAN_PRESENT), f.INNER_VLAN.at(f.VLAN_PRESENT))
_TO_BRIDGES = f.DL_DST.equal(0x0180C2000000).both(f.DL_TYPE.equal(0x05FF))
_FRAGMENT = Match(f.NW_FRAG.at(f.FRAGMENT), f.NW_FRAG.at(f.FRAGMENT))


TRACKED_FRAGMENT = "ct on a fragment"


class AssumedState(Enum):
    """The state that a `ct` finds a packet in, where nothing is known of its connection."""

    UNKNOWN = auto()  # Any, and NAT leaves the model. The other two serve only to aim probes.
    NEW = auto()
    ANY = auto()  # NAT does as for a new connection, or nothing.


class Switches(Protocol):
    """What a translator needs to know of the network."""

    topology: Topology
    groups: dict[str, Mapping[int, Group]]
    ports: PortStates
    repeating: set[str]
    assumed_state: AssumedState

    @property
    def traits(self) -> Traits: ...

    def entry(self, port: Port) -> Lookup: ...

    def lookup(
        self, port: Port, table: int, callers: Callers, context: Context, as_port: int
    ) -> Lookup: ...


class Translator:
    """Turns actions into steps, for the packets that came in by one port."""

    def __init__(self, forwarding: Switches, port: Port) -> None:
        self._forwarding, self._port = forwarding, port
        self._ports = forwarding.topology.ports[port.switch]
        self._known: dict[tuple[Callers, Context], Steps] = {}
        self._depth = self._group_depth = 0

    def steps(self, stack: Callers, context: Context) -> Steps:
        if self._depth > _MAX_DEPTH:
            return (Unmodelled("a very long list of actions"),)
        if (key := (stack, context)) not in self._known:
            self._depth += 1
            self._known[key] = tuple(dict.fromkeys(steps := self._translate(stack, context)))
            if len(self._known[key]) < len(steps):
                self._forwarding.repeating.add(self._port.switch)
            self._depth -= 1
        return self._known[key]

    def _translate(self, stack: Callers, context: Context) -> Steps:
        steps: Steps = ()
        while stack or (context.action_set and not context.is_in_bucket):
            if not stack:
                stack = ((~0, in_set_order(context.action_set)),)
                context = context._replace(action_set=(), is_in_bucket=True)
            table, actions = stack[-1]
            if not actions:
                stack = stack[:-1]
                continue
            action, stack = actions[0], (*stack[:-1], (table, actions[1:]))
            if beside := _BESIDE.get(action.verb):
                steps += beside(self, action, stack, context)
            elif before := _BEFORE.get(action.verb):
                return steps + before(self, action, stack, context)
            else:
                assert action.verb in _WITHOUT_STEPS, action
        return steps

    # These leave the packet as it is, so the actions after them simply follow.

    def _output(self, action: Action, stack: Callers, context: Context) -> Steps:
        if action.verb is Verb.IN_PORT:
            return self._send([context.in_port], context)
        wanted = self._ports if action.verb is Verb.FLOOD else [action.target]
        if action.verb is Verb.FLOOD and action.text == "FLOOD":
            wanted = [number for number in wanted if not self._has(number, PortFlag.NO_FLOOD)]
        others = [number for number in wanted if number != context.in_port]
        return self._send(others, context, heeds_spanning_tree=action.text != "ALL")

    def _has(self, number: int, flag: PortFlag) -> bool:
        return self._forwarding.ports.has(Port(self._port.switch, number), flag)

    def _controller(self, action: Action, stack: Callers, context: Context) -> Steps:
        return () if action.text else (PacketIn(Port(self._port.switch, CONTROLLER)),)

    def _send(
        self, numbers: Iterable[int], context: Context, heeds_spanning_tree: bool = True
    ) -> Steps:
        sent = [
            step
            for number in numbers
            if number in self._ports and not self._has(number, PortFlag.NO_FORWARD)
            if not (heeds_spanning_tree and self._has(number, PortFlag.BLOCKED))
            for step in self._leave_by(Port(self._port.switch, number), context)
        ]
        if not (sent and context.has_odd_vlan):
            return tuple(sent)
        # What the next switch reads behind two tags depends on its settings.
        untagged = Match(0, _PRESENT), (Edited(_UNTAG, tuple(sent)),)
        is_last = all(isinstance(step, Output) and not step.onward for step in sent)
        two_tags = _TWO_TAGS, (Unmodelled("a second VLAN tag", tuple(sent) if is_last else ()),)
        return (Cases((two_tags, untagged, (_ANY, tuple(sent)))),)

    def _leave_by(self, port: Port, context: Context) -> Steps:
        forwarding, ports = self._forwarding, self._forwarding.ports
        peer = forwarding.topology.peers.get(port)
        if peer and context.has_tunnel and peer.switch in forwarding.traits.tunnel_readers:
            return (Unmodelled("a link that is a tunnel"),)
        output = Output(port, forwarding.entry(peer) if peer else None)
        perhaps = (OneOf(((output,), ())),)
        if ports.has(peer, PortFlag.BLOCKED):
            return ()
        if ports.has(peer, PortFlag.NO_RECEIVE):  # Spanning-tree frames have a flag of their own.
            return (Cases(((_TO_BRIDGES, perhaps), (_ANY, ()))),)
        return (output,) if ports.doubtful.isdisjoint((port, peer)) else perhaps

    def _normal(self, _: Action, stack: Callers, context: Context) -> Steps:
        """A learning switch, all of whose ports are trunks, may send to any of them."""
        others = (number for number in self._ports if number != context.in_port)
        sent = tuple(OneOf((self._send([number], context), ())) for number in others)
        in_vlan_0 = Match(_PRESENT, f.VLAN_TCI.at(0x1FFF)), (Edited(_UNTAG, sent),)
        return (Cases((in_vlan_0, (_ANY, sent))),) if sent else ()

    def _output_field(self, action: Action, stack: Callers, context: Context) -> Steps:
        (field,) = action.operand
        if field.mask & f.IN_PORT.mask:
            return ()
        is_open = field.mask & context.open_bits
        numbers = [*self._ports, *([] if is_open else RESERVED_PORTS.values())]
        cases = [
            (field.equal(number), self._copy((to_port(number),), stack, context))
            for number in numbers
            if not number >> field.width
        ]
        return self._cases([*(case for case in cases if case[1]), (_ANY, ())], context)

    def _group(self, action: Action, stack: Callers, context: Context) -> Steps:
        if self._group_depth >= _MAX_GROUP_DEPTH:
            return (Reentry(stack[-1][0]),)
        if not (group := self._forwarding.groups[self._port.switch].get(action.target)):
            return (Unmodelled("a group that has gone"),)
        steps = self._buckets(group, stack, context)
        # A select group may have the datapath take the hash, which only mere outputs never notice.
        verbs = {action.verb for bucket in group.buckets for action in bucket.actions}
        may_recirculate = group.kind == "select" and verbs - {Verb.OUTPUT}
        return _before_recirculation(steps, context) if may_recirculate else steps

    def _buckets(self, group: Group, stack: Callers, context: Context) -> Steps:
        self._group_depth += 1
        switch, ports = self._port.switch, self._forwarding.ports
        usable = ports.usable_buckets(switch, group)
        if self._forwarding.traits.has_nat and (
            group.kind == "all" or context.action_set or any(actions for _, actions in stack)
        ):
            context = context._replace(is_followed=True)
        buckets = [self._copy(in_set_order(bucket), stack, context) for bucket in usable]
        self._group_depth -= 1
        if group.kind not in ("select", "ff"):
            return tuple(chain(*buckets))
        if len(branches := tuple(dict.fromkeys(buckets))) < 2:
            return tuple(chain(*branches))
        if not (weights := ports.foreseeable_weights(switch, group)):
            return (OneOf(branches),)
        places = map(branches.index, buckets)
        return (OneOf(branches, group.id, tuple(zip(places, weights, strict=True))),)

    def _clone(self, action: Action, stack: Callers, context: Context) -> Steps:
        """Open vSwitch 3.1 gives a clone the packet's action set, and 3.5 an empty one."""
        with_set = self._to_the_end(action.operand, stack, context)
        if not context.action_set:
            return with_set
        without = self._to_the_end(action.operand, stack, context._replace(action_set=()))
        return with_set if with_set == without else (OneOf((without, with_set)),)

    def _to_the_end(self, actions: Actions, stack: Callers, context: Context) -> Steps:
        """The steps of a copy that takes these actions, and then its action set."""
        context = context._replace(is_in_bucket=False, is_cloned=True)
        return self.steps(_only(actions, stack), context)

    def _copy(self, actions: Actions, stack: Callers, context: Context) -> Steps:
        """The steps that a copy of the packet takes.

        A bucket works on a copy of the packet and does not return to the rule.
        """
        return self.steps(_only(actions, stack), context._replace(is_in_bucket=True))

    # These decide how the packet meets the actions after them, and so take those along.

    def _table(self, action: Action, stack: Callers, context: Context) -> Steps:
        table, (as_port,) = action.target, action.operand or (context.in_port,)
        if as_port != context.in_port:
            stack, context = _after_change(stack), context._replace(is_edited=True)
        is_running = any(number == table for number, _ in stack)
        if is_running or any(
            stack.count(caller) > _MAX_RECURSIONS for caller in stack if caller[1]
        ):
            return (Reentry(table),)
        return (self._forwarding.lookup(self._port, table, stack, context, as_port),)

    def _edit(self, action: Action, stack: Callers, context: Context) -> Steps:
        rewrite, needs = action.operand
        if not needs:
            return self._edited(rewrite, stack, context)
        return self._if(needs, self._edited(rewrite, stack, context), stack, context)

    def _edited(self, rewrite: Rewrite, stack: Callers, context: Context) -> Steps:
        if rewrite.moved & f.IN_PORT.mask:
            rewrite = Rewrite.setting(*f.IN_PORT.equal(context.in_port)).then(rewrite)
            rewrite = rewrite.only(~f.IN_PORT.mask)
        if (open_bits := rewrite.carry(context.open_bits)) & f.FRAME_BITS:
            return (Unmodelled("a header field taken from state"),)
        tag, written = rewrite.only(f.VLAN_TCI.mask), rewrite.written
        is_whole_tag = tag.constant & _PRESENT or tag == Rewrite(0, ())
        is_odd = written & f.VLAN_TCI.mask and (not is_whole_tag or rewrite == _PUSH)
        context = context._replace(
            open_bits=open_bits,
            is_edited=True,
            has_odd_vlan=context.has_odd_vlan or bool(is_odd and rewrite != _POP),
            has_tunnel=context.has_tunnel or bool(written & f.TUNNEL_BITS),
        )
        rest = self.steps(_after_change(stack), context)
        if len(rest) == 1 and isinstance(only := rest[0], Edited):
            return (Edited(rewrite.then(only.rewrite), only.steps),)
        return (Edited(rewrite, rest),) if rest else ()

    def _dec_ttl(self, _: Action, stack: Callers, context: Context) -> Steps:
        """Where the TTL runs out, the rule ends, and the one that resubmitted to it goes on."""
        expired = self.steps((*stack[:-1], (stack[-1][0], ())), context)
        lowered = self._edited(Rewrite(decrements=1), stack, context)
        cases = [*((match, expired) for match in _EXPIRING), *((match, lowered) for match in IP)]
        return self._cases([*cases, (_ANY, self.steps(stack, context))], context)

    def _vlan(self, action: Action, stack: Callers, context: Context) -> Steps:
        steps = self._edited(_PUSH if action.verb is Verb.PUSH_VLAN else _POP, stack, context)
        if action.verb is Verb.POP_VLAN or not context.has_odd_vlan:
            return steps
        return (Cases(((_TWO_TAGS, (Unmodelled("a third VLAN tag"),)), (_ANY, steps))),)

    def _set_in_port(self, action: Action, stack: Callers, context: Context) -> Steps:
        context = context._replace(in_port=action.target, is_edited=True)
        return self.steps(_after_change(stack), context)

    def _open(self, action: Action, stack: Callers, context: Context) -> Steps:
        context = context._replace(open_bits=context.open_bits | action.operand[0], is_edited=True)
        return self.steps(_after_change(stack), context)

    def _action_set(self, action: Action, stack: Callers, context: Context) -> Steps:
        written = context.action_set + action.operand if action.verb is Verb.WRITE_ACTIONS else ()
        if context.is_in_bucket and written != context.action_set:
            return (Unmodelled("a change to the action set from a bucket"),)
        written = without_repeats(written)
        if len(written) > len(set(written)) + _MAX_REPEATS:  # A loop would grow it for ever.
            return (Unmodelled("an action set that repeats many actions"),)
        return self.steps(stack, context._replace(action_set=written))

    def _exit(self, _: Action, stack: Callers, context: Context) -> Steps:
        is_simple = not (context.action_set or context.is_cloned)
        return () if is_simple else (Unmodelled("exit in a clone or with an action set"),)

    def _conntrack(self, action: Action, stack: Callers, context: Context) -> Steps:
        """A tracked copy goes to the action's table, and the packet goes on untracked."""
        conntrack: Conntrack = action.operand[0]
        known = context._replace(open_bits=context.open_bits & ~f.CT_BITS)
        read = conntrack.zone.moved | conntrack.marking.moved
        is_foreseeable = (
            conntrack.is_understood
            and not read & context.open_bits
            and not conntrack.marking.moved & f.CT_BITS
            and not (conntrack.nat and context.is_followed)
        )
        step = Tracking(
            conntrack,
            self._in_assumed_state(action, stack, context),
            is_foreseeable,
            self._tracked_copy(action, (Action(Verb.OPEN, 0, (0,)),), stack, known),
            self._edited(_UNTRACK, stack, context),
        )
        steps = _before_recirculation((step,), context)
        if conntrack.nat:
            return steps
        return (Cases(((_FRAGMENT, (Unmodelled(TRACKED_FRAGMENT),)), (_ANY, steps))),)

    def _in_assumed_state(self, action: Action, stack: Callers, context: Context) -> Steps:
        conntrack: Conntrack = action.operand[0]
        state, nat = self._forwarding.assumed_state, conntrack.nat
        if nat and state is AssumedState.UNKNOWN:
            return (Unmodelled(NAT),)
        if nat and nat.edits and conntrack.commits:
            edits = tuple(Action(Verb.EDIT, 0, edit) for edit in nat.edits)
            plain = action._replace(operand=(conntrack._replace(nat=nat._replace(edits=())),))
            table, rest = stack[-1]
            translated = self.steps((*stack[:-1], (table, (*edits, plain, *rest))), context)
            if state is AssumedState.NEW:
                return translated
            return (OneOf((translated, self._in_assumed_state(plain, stack, context))),)
        tracking, open_bits = _TRACK.then(conntrack.zone), _CONNECTION
        if state is AssumedState.NEW:
            flags = f.CT_NEW | f.CT_TRACKED | (nat.state if nat and conntrack.commits else 0)
            tracking = tracking.then(Rewrite.setting(*f.CT_STATE.equal(flags)))
            tracking, open_bits = tracking.then(conntrack.marking), 0
        setting = Action(Verb.EDIT, 0, (tracking, ())), Action(Verb.OPEN, 0, (open_bits,))
        tracked = self._tracked_copy(action, setting, stack, context)
        return tracked + self._edited(_UNTRACK, stack, context)

    def _tracked_copy(
        self, conntrack: Action, first: Actions, stack: Callers, context: Context
    ) -> Steps:
        if conntrack.target < 0:
            return ()
        actions = (*first, Action(Verb.TABLE, conntrack.target))
        return self._to_the_end(actions, stack, context)

    def _unmodelled(self, action: Action, stack: Callers, context: Context) -> Steps:
        return (Unmodelled(cause_of(action)),)

    def _if(
        self, matches: Iterable[Match], steps: Steps, stack: Callers, context: Context
    ) -> Steps:
        cases = [*((match, steps) for match in matches), (_ANY, self.steps(stack, context))]
        return self._cases(cases, context)

    def _cases(self, cases: list[tuple[Match, Steps]], context: Context) -> Steps:
        if len(outcomes := dict.fromkeys(steps for _, steps in cases)) == 1:
            return cases[0][1]
        if any(match.mask & context.open_bits for match, _ in cases):
            return (OneOf(tuple(outcomes)),)
        return (Cases(tuple(cases)),)


def _before_recirculation(steps: Steps, context: Context) -> Steps:
    """The steps, for the packets that a switch reads alike when it parses their frame anew."""
    if not context.has_odd_vlan:
        return steps
    lost = (Unmodelled("a recirculation with a second VLAN tag, or with part of one"),)
    no_tag, part_of_tag = f.VLAN_TCI.equal(0), Match(0, _PRESENT)
    return (Cases(((_TWO_TAGS, lost), (no_tag, steps), (part_of_tag, lost), (_ANY, steps))),)


def _only(actions: Actions, stack: Callers) -> Callers:
    """The callers with the same tables running, but with nothing left for any to do."""
    return (*((table, ()) for table, _ in stack[:-1]), (stack[-1][0], actions))


def _after_change(stack: Callers) -> Callers:
    """The callers as they stand after a change of the packet.

    A changed packet may enter a running table again, and that is no loop.
    """
    callers = ((min(table, ~table), actions) for table, actions in stack[:-1] if actions)
    return (*callers, (min(stack[-1][0], ~stack[-1][0]), stack[-1][1]))


_Handler = Callable[[Translator, Action, Callers, Context], Steps]
_BESIDE: dict[Verb, _Handler] = {
    Verb.OUTPUT: Translator._output,
    Verb.IN_PORT: Translator._output,
    Verb.FLOOD: Translator._output,
    Verb.CONTROLLER: Translator._controller,
    Verb.NORMAL: Translator._normal,
    Verb.OUTPUT_FIELD: Translator._output_field,
    Verb.GROUP: Translator._group,
    Verb.CLONE: Translator._clone,
}
_BEFORE: dict[Verb, _Handler] = {
    Verb.TABLE: Translator._table,
    Verb.EDIT: Translator._edit,
    Verb.DEC_TTL: Translator._dec_ttl,
    Verb.PUSH_VLAN: Translator._vlan,
    Verb.POP_VLAN: Translator._vlan,
    Verb.SET_IN_PORT: Translator._set_in_port,
    Verb.OPEN: Translator._open,
    Verb.WRITE_ACTIONS: Translator._action_set,
    Verb.CLEAR_ACTIONS: Translator._action_set,
    Verb.EXIT: Translator._exit,
    Verb.CONNTRACK: Translator._conntrack,
    Verb.UNMODELLED: Translator._unmodelled,
}
# These do nothing to the packet at hand. `derived_rules.py` turns some of them into rules.
_WITHOUT_STEPS = {Verb.NOTHING, Verb.CONJUNCTION, Verb.LEARN, Verb.OPAQUE_MATCH}
