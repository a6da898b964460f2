"""One switch's connection to its controller: what passes, what is added, and what is noted.

It sees no socket. Each method takes the messages of one side, and fills the three outboxes.
"""

from __future__ import annotations

import contextlib
import struct
import time
from collections import deque
from collections.abc import MutableMapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from pazz.network.frames import DISCOVERY_MARK, Stream, probe_number
from pazz.relay import messages as of
from pazz.switches.framing import OWN_XID, message
from pazz.switches.setup import SETUP_XID, read_setup, setup_request

_OWN_XID = OWN_XID.to_bytes(4)
_SETUP_XID = SETUP_XID.to_bytes(4)
_PRODUCTION = Stream.PRODUCTION.to_bytes(2)
_NEEDED_REASONS = 0b11, 0, 0b111, 0, 0b11, 0  # Of packet-ins, port changes and removals.


class Event(NamedTuple):
    """What the model hears. Changes come only once the switch has accepted them."""

    kind: Literal[
        "connected", "closed", "change", "removed", "ports", "port", "rules", "setup", "heard",
        "discovery", "probe", "dump", "meters", "lost", "warning",
    ]  # fmt: skip
    value: Any = None
    time: float = 0.0


@dataclass
class _Pending:
    """A request that may yet be refused, with the events that follow if it is not."""

    request: bytes
    events: list[Event]
    parts: list[_Pending] = field(default_factory=list)  # Of a bundle.
    is_refused: bool = False


class Session:
    def __init__(
        self, silent_rules: MutableMapping[tuple[int, of.RuleKind], None], is_trial: bool
    ) -> None:
        """`silent_rules` are those whose expiry only PAZZ asked to hear of, by dpid."""
        self.dpid: int | None = None
        self.version = 0  # Until both sides have agreed on one that can be followed.
        self.to_switch: list[bytes] = []
        self.to_controller: list[bytes] = []
        self.to_model: list[Event] = []
        self._silent_rules, self._is_trial = silent_rules, is_trial
        self._pending: list[_Pending] = []  # Since our last barrier.
        self._barriers: deque[tuple[float, list[_Pending]] | None] = deque()  # None if not ours.
        self._by_xid: dict[bytes, list[_Pending]] = {}
        self._bundles: dict[bytes, list[_Pending]] = {}
        self._async_wishes: bytes | None = None
        self._setup_reply = b""  # The last one.
        self._is_fork = True  # Until it has refused the fork's request.
        self._has_meters = False
        self._count = _Pending(b"", [])
        self._is_counting = self._is_asking = self._should_ask = False

    def from_controller(self, messages: list[bytes]) -> None:
        for data in messages:
            with contextlib.suppress(
                struct.error, IndexError
            ):  # The switch will say what is wrong.
                data = self._going_down(data) if data[0] in (of.V10, of.V13) else data
            self.to_switch.append(data)
        if self._pending:
            self.ask()

    def from_switch(self, messages: list[bytes]) -> None:
        for data in messages:
            try:
                passing = self._going_up(data)
            except (struct.error, IndexError):
                passing = data
            if passing:
                self.to_controller.append(passing)

    def ask(self) -> None:
        """Have the switch confirm all so far. One barrier of ours is under way at a time."""
        self._should_ask = self._is_asking
        if self.version and not self._is_asking:
            self._is_asking = True
            self._barriers.append((time.monotonic(), self._pending))
            self._pending = []
            # So whatever a barrier confirms, a second controller or a blocked port is known too.
            if self._is_fork:
                self.to_switch.append(setup_request(self.version))
            barrier = of.BARRIER_REQUEST[self.version]
            self.to_switch.append(message(self.version, barrier, b"", OWN_XID))

    def survey(self) -> None:
        """Asks how many rules the switch holds, and for its meters if it was given any."""
        if self.version and not self._is_counting:
            if self._has_meters:
                self.to_switch.append(of.meters_request(OWN_XID))
            self.to_switch.append(of.rules_request(self.version, of.AGGREGATE_STATS, OWN_XID))
            self._count, self._is_counting = _Pending(b"", []), True
            self._pending.append(self._count)
            self.ask()

    def _going_down(self, data: bytes) -> bytes:
        version, kind, vendor = data[0], data[1], data[8:16] if data[1] == of.VENDOR else b""
        if kind == of.BARRIER_REQUEST[version] and len(data) == 8:
            self._barriers.append(None)
        elif vendor == of.BUNDLE_ADD:
            inner, events = self._change(data[24:])
            data = data[:24] + inner
            self._bundles.setdefault(data[16:20], []).append(self._watch(data, events))
        elif vendor == of.BUNDLE_CONTROL and data[21] in (of.COMMIT, of.DISCARD):
            (commit := self._watch(data, [])).parts = self._bundles.pop(data[16:20], [])
            commit.is_refused = data[21] == of.DISCARD
            self._pending.append(commit)
        elif (kind == of.SET_ASYNC and version == of.V13) or vendor == of.NX_SET_ASYNC:
            at = 8 + len(vendor)
            masks = zip(struct.unpack_from(">6I", data, at), _NEEDED_REASONS, strict=True)
            self._async_wishes = data[at : at + 24]
            return data[:at] + struct.pack(">6I", *(a | b for a, b in masks)) + data[at + 24 :]
        elif kind == of.PORT_MOD[version] and self.version:
            # A switch does not tell the one who changed a port, so ask it afterwards.
            self.to_switch.append(data)
            return of.ports_request(version, OWN_XID)
        else:
            data, events = self._change(data)
            self._pending += [self._watch(data, events)] if events else []
        return data

    def _change(self, data: bytes) -> tuple[bytes, list[Event]]:
        """A rule that can expire is made to say when it does."""
        vendor = data[8:16] if data[1] == of.VENDOR else b""
        if data[1] == of.FLOW_MOD or vendor == of.NX_FLOW_MOD:
            kind, can_expire, at = of.flow_mod_fields(data)
            if data[at] & of.SEND_FLOW_REMOVED:
                self._silent_rules.pop((self.dpid or 0, kind), None)
            elif can_expire:
                self._silent_rules[self.dpid or 0, kind] = None
                data = data[:at] + bytes([data[at] | of.SEND_FLOW_REMOVED]) + data[at + 1 :]
        elif vendor != of.NX_GROUP_MOD and (
            data[0] == of.V10 or data[1] not in (of.GROUP_MOD, of.METER_MOD)
        ):
            return data, []
        self._has_meters |= data[1] == of.METER_MOD
        return data, [Event("change", data, time.monotonic())]

    def _watch(self, request: bytes, events: list[Event]) -> _Pending:
        self._by_xid.setdefault(request[4:8], []).append(pending := _Pending(request, events))
        return pending

    def _going_up(self, data: bytes) -> bytes | None:
        version, kind, vendor = data[0], data[1], data[8:16] if data[1] == of.VENDOR else b""
        if kind == of.FEATURES_REPLY and self.dpid is None:
            self._begin(data)
        elif version not in (of.V10, of.V13):
            pass
        elif kind == of.BARRIER_REPLY[version] and self._barriers:
            if ours := self._barriers.popleft():
                self._confirm(*ours)
                return None
        elif kind == of.FLOW_REMOVED or vendor == of.NX_FLOW_REMOVED:
            rule_kind, reason = of.flow_removed_fields(data)
            self._note(Event("removed", data, time.monotonic()))
            is_silent = (self.dpid, rule_kind) in self._silent_rules
            return data if self._is_wanted(16, reason) and not is_silent else None
        elif kind == of.PORT_STATUS:
            self.to_model.append(Event("port", (data[8] == 1, *of.port_states(data, 16))))
            return data if self._is_wanted(8, data[8]) else None
        elif data[4:8] == _SETUP_XID and kind in (of.VENDOR, of.ERROR):
            self._take_setup(data)
            return None
        elif kind == of.PACKET_IN or vendor:
            cause = of.packet_in_reason(data)
            is_wanted = cause is None or self._is_wanted(0, cause)
            return data if not self._is_own_frame(data) and is_wanted else None
        elif data[4:8] == _OWN_XID and self._take_reply(data):
            return None
        elif kind == of.ERROR:
            self._refuse(data)
        elif version == of.V13:
            return self._as_without_relay(data)
        return data

    def _begin(self, features: bytes) -> None:
        (self.dpid,) = struct.unpack_from(">Q", features, 8)
        self.version = features[0] if features[0] in (of.V10, of.V13) else 0
        self.to_model.append(Event("connected", features[0]))
        if self.version:
            self.to_switch.append(of.ports_request(self.version, OWN_XID))
            self.survey()

    def _note(self, event: Event) -> None:
        """Queues an event behind the changes that the switch may already have made."""
        self._pending.append(_Pending(b"", [event]))
        self.ask()

    def _confirm(self, asked_at: float, confirmed: list[_Pending]) -> None:
        for whole in confirmed:
            for part in (*whole.parts, whole):
                self.to_model += () if part.is_refused or whole.is_refused else part.events
                if alike := self._by_xid.get(part.request[4:8]):
                    del alike[0]
                    if not alike:
                        del self._by_xid[part.request[4:8]]
        self.to_model.append(Event("heard", None, asked_at))
        self._is_asking = False
        if self._should_ask:
            self.ask()

    def _refuse(self, error: bytes) -> None:
        """An error quotes the start of its request, which tells apart those of one xid."""
        quoted = of.quoted_in(error)
        for request in self._by_xid.get(error[4:8], ()):
            if not request.is_refused and quoted in request.request[:88]:
                request.is_refused = True
                return

    def _take_setup(self, reply: bytes) -> None:
        if reply != self._setup_reply:
            self._setup_reply, setup = reply, read_setup(reply)
            self._is_fork = setup is not None
            self.to_model.append(Event("setup", setup))

    def _take_reply(self, data: bytes) -> bool:
        version, kind, stats = data[0], data[1], int.from_bytes(data[8:10])
        if kind == of.ERROR:
            pass
        elif kind == of.FEATURES_REPLY:
            self.to_model.append(Event("ports", list(of.port_states(data, 32))))
        elif kind != of.STATS_REPLY[version]:
            return False
        elif stats == of.AGGREGATE_STATS:
            self._count.events.append(Event("rules", of.rule_count(data)))
            self._is_counting = False
        elif stats == of.METER_CONFIG:
            self._count.events.append(Event("meters", data))
        elif stats in (of.FLOW_STATS, of.VENDOR_STATS):
            self.to_model.append(Event("dump", data))
        else:
            self.to_model.append(Event("ports", list(of.port_states(data, 16))))
        return True

    def _is_own_frame(self, data: bytes) -> bool:
        if DISCOVERY_MARK in data:
            self.to_model.append(Event("discovery", data))
        elif (number := probe_number(data)) is not None:
            self.to_model.append(Event("probe", number))
        else:
            return self._is_trial and data[-6:-4] == _PRODUCTION
        return True

    def _is_wanted(self, mask_at: int, reason: int) -> bool:
        wishes = self._async_wishes
        return not wishes or bool(int.from_bytes(wishes[mask_at : mask_at + 4]) >> reason & 1)

    def _as_without_relay(self, reply: bytes) -> bytes:
        if reply[1] == of.GET_ASYNC_REPLY and self._async_wishes:
            return reply[:8] + self._async_wishes + reply[32:]
        if reply[1] != of.STATS_REPLY[of.V13] or int.from_bytes(reply[8:10]) != of.FLOW_STATS:
            return reply
        mended = bytearray(reply)
        for kind, at in of.flow_stats_fields(reply):
            if (self.dpid, kind) in self._silent_rules:
                mended[at] &= ~of.SEND_FLOW_REMOVED
        return bytes(mended)
