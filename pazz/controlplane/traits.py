"""What a network's rules do anywhere, which decides the short cuts that are safe in it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from pazz.network import fields as f
from pazz.network.conntrack import NAT_BITS
from pazz.network.model import Action, Actions, Group, Verb, flattened
from pazz.network.rewrite import Rewrite


class _Effect(NamedTuple):
    """What an action may do, whatever its operand."""

    sends: bool = False  # It passes the packet on once. Two such actions make a copy.
    copies: bool = False
    is_stateful: bool = False
    written: int = 0
    tested: int = 0


_EFFECTS = {
    Verb.OUTPUT: _Effect(sends=True),
    Verb.IN_PORT: _Effect(sends=True),
    Verb.CONTROLLER: _Effect(sends=True),
    Verb.GROUP: _Effect(sends=True),
    Verb.TABLE: _Effect(sends=True),
    Verb.OUTPUT_FIELD: _Effect(sends=True),
    Verb.FLOOD: _Effect(copies=True),
    Verb.CLONE: _Effect(copies=True),
    Verb.WRITE_ACTIONS: _Effect(copies=True),
    Verb.NORMAL: _Effect(copies=True, is_stateful=True, written=f.VLAN_TCI.mask),
    Verb.CONNTRACK: _Effect(copies=True, is_stateful=True, tested=f.NW_FRAG.mask),
    Verb.LEARN: _Effect(is_stateful=True),
    Verb.OPEN: _Effect(is_stateful=True),
    Verb.UNMODELLED: _Effect(is_stateful=True),
    Verb.OPAQUE_MATCH: _Effect(is_stateful=True),
    Verb.DEC_TTL: _Effect(written=f.NW_TTL.mask, tested=f.DL_TYPE.mask),
    Verb.PUSH_VLAN: _Effect(written=f.VLAN_TCI.mask),
    Verb.POP_VLAN: _Effect(written=f.VLAN_TCI.mask),
    Verb.EDIT: _Effect(),  # Its operand says which bits.
    Verb.SET_IN_PORT: _Effect(),
    Verb.CLEAR_ACTIONS: _Effect(),
    Verb.EXIT: _Effect(),
    Verb.CONJUNCTION: _Effect(),
    Verb.NOTHING: _Effect(),
}
_PRESENT = f.VLAN_TCI.at(f.VLAN_PRESENT)
_MAX_SEEN = 1 << 14
_PORTS = f.TP_SRC.mask | f.TP_DST.mask
# Open vSwitch leaves these frames' network layer alone, whatever its actions say.
UNEDITABLE = (
    f.protocol_match(f.RARP),
    *(f.protocol_match(dl_type, 0) for dl_type in (f.IPV4, f.IPV6, f.ARP)),
)


@dataclass
class Traits:
    """What the rules may do to a packet. Traits only grow, since a sample may be of a rule that
    has gone."""

    written: int = 0  # The bits of a frame that may leave otherwise than they came.
    read: int = 0  # The header bits that some action looks at.
    tested: int = 0  # Those that decide whether an action applies.
    tunnel_readers: set[str] = field(default_factory=set)
    tracking_switches: set[str] = field(default_factory=set)  # Those with a `ct`,
    stateful_switches: set[str] = field(default_factory=set)  # and those with other state.
    has_nat: bool = False
    has_fin_timeout: bool = False
    writes_tunnel: bool = False
    moves_to_tunnel: bool = False
    moved: int = 0  # The bits that some action copies to another field.
    opened: int = f.PKT_MARK.mask | f.CONJ_ID.mask | f.CT_BITS  # The bits that state may decide.
    may_copy: bool = False  # A packet may leave by several exits.
    recirculates: bool = False
    _seen: set[tuple[str, Actions]] = field(default_factory=set)

    @property
    def is_stateful(self) -> bool:
        return bool(self.tracking_switches or self.stateful_switches)

    @property
    def is_tunnel_known(self) -> bool:
        """Whether no value that state decides can get into a tunnel field."""
        if self.opened & f.TUNNEL_BITS:
            return False
        return not (self.moves_to_tunnel and self.opened & self.moved)

    def may_end_rule(self, header: int) -> bool:
        """Whether the packet may set off a `fin_timeout`, by which a rule would expire."""
        return self.has_fin_timeout and bool(f.TCP_FLAGS.of(header) & (f.FIN | f.RST))

    @property
    def hidden(self) -> int:
        """The bits of an entering header that a sample does not show."""
        return self.written | f.TUNNEL_BITS if self.tunnel_readers else self.written

    @property
    def acted_on(self) -> int:
        """The bits of a frame that matter to some action."""
        return (self.written | self.read | self.tested) & f.FRAME_BITS

    @property
    def edits_network_layer(self) -> bool:
        return bool(self.written & ~f.LINK_LAYER_BITS)

    def is_uneditable(self, header: int) -> bool:
        return self.edits_network_layer and any(match.covers(header) for match in UNEDITABLE)

    def may_misread_fragment(self, header: int) -> bool:
        """Whether it is a first fragment, whose ports no match sees, but rewriting may."""
        return bool(self.written) and f.NW_FRAG.of(header) == f.FRAGMENT

    def may_be_misread(self, header: int) -> bool:
        """Whether rewriting may leave such a frame otherwise than its header suggests."""
        is_cut = f.TP_DST in f.fields_of(header) and not header & _PORTS
        return (
            self.is_uneditable(header)
            or bool(self.written and f.NW_FRAG.of(header))
            or bool(self.written & _PORTS and is_cut)
        )

    def add_rules(self, switch: str, matched_bits: int, lists: Iterable[Actions]) -> None:
        if matched_bits & f.TUNNEL_BITS:
            self.tunnel_readers.add(switch)
        for actions in lists:
            if (switch, actions) not in self._seen:
                self.add_actions(switch, actions)

    def add_groups(self, switch: str, groups: Iterable[Group]) -> None:
        for group in groups:
            self.may_copy |= group.kind == "all"
            self.add_rules(switch, 0, (bucket.actions for bucket in group.buckets))

    def add_actions(self, switch: str, actions: Actions) -> None:
        if len(self._seen) < _MAX_SEEN:
            self._seen.add((switch, actions))
        self.may_copy |= sum(_EFFECTS[action.verb].sends for action in actions) > 1
        for action in flattened(actions):
            verb, operand = action.verb, action.operand
            effect = _EFFECTS[verb]
            self.may_copy |= effect.copies
            if effect.is_stateful:
                switches = (
                    self.tracking_switches if verb is Verb.CONNTRACK else self.stateful_switches
                )
                switches.add(switch)
            self.has_fin_timeout |= "fin_" in action.text
            self.recirculates |= verb is Verb.CONNTRACK and action.target >= 0
            self.tested |= effect.tested
            written, read = effect.written, 0
            if verb is Verb.EDIT:
                written, read = operand[0].written, operand[0].moved
                self.moved |= read
                self.moves_to_tunnel |= bool(read and written & f.TUNNEL_BITS)
                for match in operand[1]:
                    self.tested |= match.mask
            elif verb is Verb.CONNTRACK:
                self.tested |= operand[0].zone.moved
                self.has_nat |= bool(operand[0].nat)
                written = NAT_BITS if operand[0].nat else 0
            elif verb is Verb.OPEN:
                self.opened |= operand[0]
            elif verb is Verb.UNMODELLED:
                written = operand[0]
            elif verb is Verb.OUTPUT_FIELD:
                read = operand[0].mask
            elif verb is Verb.LEARN:
                self.add_actions(switch, operand[0].actions)
            self.written |= written & f.FRAME_BITS
            self.writes_tunnel |= bool(written & f.TUNNEL_BITS)
            self.read |= read & f.HEADER_BITS
            if read & f.TUNNEL_BITS:
                self.tunnel_readers.add(switch)


def removes_tag(action: Action) -> bool:
    if action.verb is Verb.EDIT:
        return bool(action.operand[0].only(_PRESENT) == Rewrite(0, ()))
    return action.verb is Verb.POP_VLAN
