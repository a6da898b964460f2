"""A data plane in memory. It walks each packet by code of its own, and uses nothing of the model.

It knows outputs, tables, set-field, `select` and `all` groups, a NORMAL that floods,
and `ct` with zones, marks and one NAT address.
"""

import random
import struct
import zlib
from collections import defaultdict

from made_up_sflow import datagram, sample_of_frame

from pazz.evaluation.faults import TAGGING
from pazz.network import fields as f
from pazz.network.flow_syntax import FlowParser, format_rule
from pazz.network.frames import Stream, header_of, read_trailer
from pazz.network.model import CONTROLLER, Port, Verb
from pazz.network.tags import VERIFY_ETHERTYPE
from pazz.network.values import RESERVED_PORTS
from pazz.paper.algorithm1 import Shim, tag
from pazz.switches.packets import frame_for

_MAX_HOPS = 12
_FLOW_BITS = sum(one.mask for one in (f.NW_PROTO, f.NW_SRC, f.NW_DST, f.TP_SRC, f.TP_DST))
_STRANGERS_COOKIE = 0xBAD


class FakeSwitches:
    """Change `rules`, `groups`, `cables`, `loss`, `largest` or `cache` to make a fault."""

    def __init__(self, network):
        self.topology = network.topology
        self.rules = {name: list(network.rules.get(name, ())) for name in self.topology.dpids}
        self.groups = defaultdict(dict, {name: dict(some) for name, some in network.groups.items()})
        self.cables = dict(self.topology.peers)
        self.loss = {}  # By out-port: the share of frames that its cable loses.
        self.largest = {}  # By out-port: the largest frame that its cable carries.
        self.cache = defaultdict(list)  # Stale rules, which only frames from a cable meet.
        self._connections = {}  # By switch, conversation, zone and flow.
        self._random = random.Random(1)
        self._samples, self._sequence = [], 0

    def add_rule(self, switch, text):
        """Adds a rule, or changes the actions of the one with its key. Returns it."""
        rule = FlowParser().rule(text)
        old = next((one for one in self.rules[switch] if one.key == rule.key), None)
        rule = rule._replace(cookie=rule.cookie or (old.cookie if old else _STRANGERS_COOKIE))
        self.delete_rule(switch, text)
        self.rules[switch].append(rule)
        return rule

    def delete_rule(self, switch, text):
        key = FlowParser().rule(text).key
        self.rules[switch] = [rule for rule in self.rules[switch] if rule.key != key]

    def swap_cables(self, first, second):
        first_end, second_end = self.cables[first], self.cables[second]
        self.cables |= {first: second_end, second_end: first, second: first_end, first_end: second}

    def dump(self, switch):
        lines = (format_rule(rule) for rule in self.rules[switch])
        return "\n".join(line.replace("actions=", f"actions={TAGGING}") for line in lines)

    def take_datagrams(self):
        """The sFlow for every frame that has left since the last call."""
        if not self._samples:
            return []
        samples, self._samples = self._samples, []
        self._sequence += 1
        return [datagram(samples, self._sequence)]

    def receive(self, port, frame):
        """Takes a frame from the cable of an edge port."""
        self._arrive(port, _Packet(frame, None, 0), by_cable=True)

    def packet_out(self, switch, in_port, out_port, frame, tunnel):
        assert not tunnel
        shim = None
        if int.from_bytes(frame[12:14]) == VERIFY_ETHERTYPE:
            shim, frame = Shim(*struct.unpack(">IH", frame[14:20])), frame[:12] + frame[20:]
        packet = _Packet(frame, shim, 0)
        if out_port == RESERVED_PORTS["TABLE"]:
            self._arrive(Port(switch, in_port), packet, by_cable=False)
        elif out_port == RESERVED_PORTS["NORMAL"]:
            self._flood(Port(switch, in_port), packet)
        else:
            assert in_port == CONTROLLER
            self._send(Port(switch, out_port), packet)

    def _arrive(self, port, packet, by_cable):
        stale = self.cache[port.switch] if by_cable else []
        if packet.hops < _MAX_HOPS:
            self._look_up(port, 0, packet, stale)

    def _look_up(self, port, table, packet, stale=()):
        bits = packet.header | packet.tracking | f.IN_PORT.at(port.number)
        for rules in (stale, self.rules[port.switch]):
            fitting = [one for one in rules if one.table == table and bits & one.mask == one.value]
            if fitting:
                rule = max(fitting, key=lambda one: one.priority)
                packet.shim = tag(packet.shim, self.topology.dpids[port.switch], port.number, rule)
                self._act(port, rule.actions, packet)
                return

    def _act(self, port, actions, packet):
        for action in actions:
            if action.verb is Verb.OUTPUT:
                if action.target != port.number:
                    self._send(Port(port.switch, action.target), packet)
            elif action.verb is Verb.TABLE:
                self._look_up(port, action.target, packet)
            elif action.verb is Verb.EDIT:
                rewrite, _ = action.operand
                packet.set_header(rewrite.apply(packet.header))
            elif action.verb is Verb.NORMAL:
                self._flood(port, packet)
            elif action.verb is Verb.CONNTRACK:
                tracked = self._track(port.switch, action.operand[0], packet)
                if action.target >= 0:
                    self._look_up(port, action.target, tracked)
            else:
                assert action.verb is Verb.GROUP, f"the fake has no {action.verb.name}"
                for bucket in _buckets_for(self.groups[port.switch][action.target], packet.header):
                    self._act(port, bucket.actions, packet.copy())

    def _track(self, switch, action, packet):
        """Translates the packet, and gives its tracked copy. Only TCP and UDP are valid."""
        zone, header = action.zone.apply(0), packet.header
        conversation = packet.frame[-14:-10] if packet.is_probe else None
        key, flags = (switch, conversation, zone), f.TCP_FLAGS.of(header)
        can_open = f.NW_PROTO.of(header) == f.UDP or flags == f.SYN
        connection, is_reply, due = self._connections.get(
            (*key, _flow(header)), (None, False, None)
        )
        if not connection and can_open and action.commits:
            due = action.nat.apply(header) if action.nat else header
            connection = {"marks": action.marking.apply(0), "answered": False}
            self._connections[*key, _flow(header)] = connection, False, due
            self._connections[*key, _flow(_turned(due))] = connection, True, _turned(header)
        state = f.CT_NEW if can_open or (flags & f.ACK and not flags & f.SYN) else f.CT_INVALID
        if connection:
            connection["answered"] |= is_reply
            if connection["answered"]:
                state = f.CT_ESTABLISHED | (f.CT_REPLY if is_reply else 0)
            if action.nat:
                packet.set_header(header & ~_FLOW_BITS | _flow(due))
        tracked = packet.copy()
        marks = connection["marks"] if connection else 0
        tracked.tracking = f.CT_STATE.at(state | f.CT_TRACKED) | zone | marks
        return tracked

    def _flood(self, port, packet):
        for number in self.topology.ports[port.switch]:
            if number != port.number:
                self._send(Port(port.switch, number), packet)

    def _send(self, port, packet):
        if port in self.topology.edges:
            exit_id = self.topology.dpids[port.switch], port.number
            self._samples.append(sample_of_frame(packet.frame, exit_id, packet.shim or Shim()))
            return
        is_lost = port in self.loss and self._random.random() < self.loss[port]
        if not is_lost and len(packet.frame) <= self.largest.get(port, len(packet.frame)):
            self._arrive(self.cables[port], packet.copy(packet.hops + 1), by_cable=True)


class _Packet:
    def __init__(self, frame, shim, hops):
        self.frame, self.shim, self.hops = frame, shim, hops
        self.header, self.tracking = header_of(frame), 0
        self.is_probe = read_trailer(frame)[0] == Stream.MARKED

    def copy(self, hops=None):
        return _Packet(self.frame, self.shim, hops or self.hops)

    def set_header(self, header):
        end = self.frame[-14:] if self.is_probe else self.frame[-6:]
        self.header, self.frame = header, frame_for(header) + end


def _flow(header):
    return header & _FLOW_BITS


def _turned(header):
    kept = header & ~_FLOW_BITS | header & f.NW_PROTO.mask
    pairs = [(f.NW_SRC, f.NW_DST), (f.NW_DST, f.NW_SRC), (f.TP_SRC, f.TP_DST), (f.TP_DST, f.TP_SRC)]
    return kept | sum(one.at(other.of(header)) for one, other in pairs)


def _buckets_for(group, header):
    if group.kind != "select":
        return group.buckets
    addresses = f.NW_SRC.of(header) ^ f.NW_DST.of(header)
    chooser = random.Random(zlib.crc32(addresses.to_bytes(4)))
    return chooser.choices(group.buckets, [bucket.weight for bucket in group.buckets])
