"""The model's end of the relay: it keeps a control plane as the controller believes it to be.

All work is done inside the caller's calls, so the model never changes under a running check.
"""

from __future__ import annotations

import contextlib
import re
import select
import socket
import subprocess
import sys
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

from pazz.controlplane.address import Address
from pazz.controlplane.plane import ControlPlane
from pazz.errors import InputError, PazzError
from pazz.network.frames import DISCOVERY_MARK
from pazz.network.model import Port, Rule
from pazz.network.values import parse_any_port
from pazz.relay import messages as of
from pazz.relay.belief import Belief
from pazz.relay.process import pack, unpack
from pazz.relay.session import Event
from pazz.switches.channel import ANSWER_SECONDS, MAX_PACKET_INS, ChangedMeter, PacketOut
from pazz.switches.condition import Condition, PortState, tell_model, unsampled_edges
from pazz.switches.printed import dumped_rules, printed
from pazz.switches.setup import Places, Setup, places_in

_MANY_CHANGES = 50  # Beyond this at once, graphs are better made anew than kept up.
_MAX_READ_BYTES = 4 << 20
_REPEAT_SECONDS = 60
_IN_PORT = re.compile(r"\bin_port=(\w+)")
# The events whose messages `ovs-ofctl` reads.
_PRINTED = ("change", "removed", "discovery", "meters")


@dataclass
class Switch:
    belief: Belief
    condition: Condition = field(default_factory=Condition)
    version: int = 0  # 0 while it is not connected.
    is_stock: bool = False
    steady_since: float = 0.0  # Since its last change that no history covers.
    answered_until: float = 0.0
    asked_at: float | None = None  # Of the oldest question that is still open.
    last_asked_at: float = 0.0
    dump: list[bytes] = field(default_factory=list)

    @property
    def answers(self) -> bool:
        is_mute = self.asked_at is not None and time.monotonic() > self.asked_at + ANSWER_SECONDS
        return self.version in (of.V10, of.V13) and not is_mute

    @property
    def tags_itself(self) -> bool:
        return bool(self.condition.setup and self.condition.setup.tags_itself)

    @property
    def why_no_tags(self) -> str | None:
        if self.is_stock:
            return "does not run this version of the fork"
        is_known_not_to = self.condition.setup and not self.tags_itself
        return "needs other_config:verify-auto=true" if is_known_not_to else None

    @property
    def obstacle(self) -> str | None:
        """Why its packets cannot be judged, apart from its absence."""
        if self.version not in (0, of.V10, of.V13):
            return f"speaks OpenFlow 1.{self.version - 1}; set protocols=OpenFlow10,OpenFlow13"
        doubt = self.belief.doubt and f"is not known yet: {self.belief.doubt}"
        return self.why_no_tags or self.condition.obstacle or doubt


class Relay:
    """Starts the relay's process, and takes in what that hears."""

    is_relayed = True

    def __init__(
        self,
        listen: Address,
        upstream: Address,
        rate: float | None = None,
        is_trial: bool = False,
        discovers: bool = False,
    ) -> None:
        """`rate` limits the packet-outs a second. In a trial, production traffic is PAZZ's too.

        If it `discovers`, no topology is given, and a `Discovery` must find one.
        """
        if upstream.leads_to(listen):
            raise InputError(f"the relay and the controller cannot both listen on {upstream}")
        try:
            listener = socket.create_server(listen.target, family=listen.family, backlog=1024)
        except OSError as error:
            raise PazzError(f"cannot listen for switches on {listen}: {error}") from None
        self.port: int = listener.getsockname()[1]
        self._line, far_end = socket.socketpair()
        with listener, far_end:
            files = listener.fileno(), far_end.fileno()
            arguments = map(str, (*files, upstream.host, upstream.port, is_trial))
            command = [sys.executable, "-P", "-m", f"{__package__}.process", *arguments]
            self.process = subprocess.Popen(command, pass_fds=files, stdin=subprocess.DEVNULL)
        self.switches: dict[int, Switch] = {}
        self.installs = self.changes = self.expiries = 0
        self.is_layout_known, self._discovers = not discovers, discovers
        self._discovery_frames: deque[tuple[int, int, bytes]] = deque(maxlen=MAX_PACKET_INS)
        self._plane: ControlPlane | None = None
        self._names: dict[int, str] = {}
        self._places: dict[str, Places] = {}
        self._unwatched: frozenset[Port] = frozenset()
        self._is_trial = is_trial
        self._rate, self._paced_until = rate, 0.0
        self._buffer = bytearray()
        self._packet_ins: deque[tuple[int, int]] = deque(maxlen=MAX_PACKET_INS)
        self._warnings: list[str] = []
        self._warned_at: dict[str, float] = {}

    def follow(self, plane: ControlPlane, unwatched: frozenset[Port] | None = None) -> None:
        """Keeps this plane up to date from now on. No sample comes from an `unwatched` edge."""
        if plane is self._plane:
            return
        self._plane = plane
        self._names = {dpid: name for name, dpid in plane.topology.dpids.items()}
        planned = plane.planned_topology
        self._places = {name: places_in(planned, name) for name in planned.dpids}
        self._unwatched = self._unwatched if unwatched is None else unwatched
        for dpid, name in self._names.items():
            believed = set(self._switch(dpid).belief.rules())
            self._set_groups(dpid)
            for rule in (held := set(plane.rules(name))) - believed:
                plane.delete_rule(name, rule)
            for rule in believed - held:
                self._set_rule(dpid, None, rule)
            self._place_ports(dpid)
        self._set_ports()
        self._drop_history()

    def _drop_history(self) -> None:
        """Forgets the recent changes, and counts the switches as unsteady instead.

        Too many rules that may be there or not allow anything, and take long to follow.
        """
        if self._plane:
            self._plane.history.clear()
            self._disturb(*self.switches.values())

    def forget(self, why: str) -> None:
        """Drops every belief, as some changes may have been missed."""
        for switch in self.switches.values():
            switch.asked_at = None
            switch.belief.forget(why)

    def close(self) -> None:
        self._line.close()
        self.process.wait()

    def installed_at(self) -> dict[str, float]:
        known = ((name, self.switches[dpid]) for dpid, name in self._names.items())
        return {
            name: switch.steady_since
            for name, switch in known
            if self.is_layout_known and switch.answers and not switch.obstacle
            if switch.tags_itself and self._has_places(name, switch)
        }

    def without_fork(self) -> list[str]:
        switches = self.switches.items()
        return [self._name(dpid) for dpid, switch in switches if switch.why_no_tags]

    def conditions(self) -> dict[str, Condition]:
        connected = ((name, self.switches[dpid]) for dpid, name in self._names.items())
        return {name: switch.condition for name, switch in connected if switch.version}

    def changed_meters(self) -> list[ChangedMeter]:
        judged = ((name, self.switches[dpid]) for dpid, name in self._names.items())
        return [
            ChangedMeter(name, number, switch.belief.meters[number], actual)
            for name, switch in judged
            for number, actual in switch.belief.changed_meters.items()
            if not switch.obstacle
        ]

    def poll(self) -> None:
        self.read(0)

    def answered_until(self) -> float:
        times = (switch.answered_until for switch in self.switches.values() if switch.answers)
        return min(times, default=time.monotonic())

    def ask(self, since: float) -> None:
        for dpid, switch in self.switches.items():
            if switch.answered_until < since <= time.monotonic() and switch.asked_at is None:
                self._send(dpid, "ask")

    def send_frames(self, switch: str, frames: Sequence[PacketOut]) -> None:
        assert self._plane
        self.send_to(self._plane.topology.dpids[switch], frames)

    def send_to(self, dpid: int, frames: Sequence[PacketOut]) -> None:
        if self._rate:
            time.sleep(max(self._paced_until - time.monotonic(), 0))
            self._paced_until = max(self._paced_until, time.monotonic()) + len(frames) / self._rate
        self._send(dpid, "ask", list(map(tuple, frames)))

    def wait_until_installed(self, timeout: float) -> None:
        """Waits for the barriers. A switch that does not answer only makes a running check void."""
        deadline = time.monotonic() + timeout
        while late := [switch for switch in self.switches.values() if switch.asked_at is not None]:
            if time.monotonic() > deadline or not any(switch.answers for switch in late):
                self._disturb(*late)
                return
            self.read(0.05)

    def take_packet_ins(self) -> list[tuple[int, int]]:
        return [self._packet_ins.popleft() for _ in range(len(self._packet_ins))]

    def take_discovery_frames(self) -> list[tuple[int, int, bytes]]:
        """The dpid, in-port and payload of each discovery frame that has come back."""
        return [self._discovery_frames.popleft() for _ in range(len(self._discovery_frames))]

    def dump(self, switch: str) -> str:
        """A switch's flow dump. It aims probes and names rules, and never changes the belief."""
        assert self._plane
        dpid = self._plane.topology.dpids[switch]
        replies = self.switches[dpid].dump
        replies.clear()
        self._send(dpid, "dump")
        self.wait_until_installed(ANSWER_SECONDS)
        return "\n".join(map(str, dumped_rules("".join(printed(replies)))))

    def take_errors(self) -> list[str]:
        for dpid, switch in self.switches.items():
            if switch.obstacle and switch.version and time.monotonic() > switch.steady_since + 1:
                self._warn(f"{self._name(dpid)} {switch.obstacle}; its packets are not judged")
            elif switch.version and dpid not in self._names and not self._discovers:
                self._warn(f"dpid {dpid:#x} is not in the topology")
        return self.take_warnings()

    def take_warnings(self) -> list[str]:
        """What has gone wrong in relaying, whether or not the switches can tag."""
        warnings, self._warnings = self._warnings, []
        return warnings

    def read(self, seconds: float) -> None:
        """Takes in what the relay has heard, waiting that long for the first of it."""
        if not select.select([self._line], [], [], seconds)[0]:
            return
        with contextlib.suppress(BlockingIOError):
            while len(self._buffer) < _MAX_READ_BYTES:
                if not (data := self._line.recv(1 << 20, socket.MSG_DONTWAIT)):
                    raise PazzError("the relay has ended; the switches keep their rules")
                self._buffer += data
        events = [(dpid, event) for dpid, some in unpack(self._buffer) for event in some]
        changes = sum(event.kind in ("change", "removed") for _, event in events)
        if self._plane and changes > _MANY_CHANGES:
            self._plane.start_afresh()
        version = self._plane.version() if self._plane else 0
        texts = iter(printed([event.value for _, event in events if event.kind in _PRINTED]))
        for dpid, event in events:
            if dpid is None:
                self._take_news(event)
            else:
                text = next(texts) if event.kind in _PRINTED else ""
                self._take(dpid, self._switch(dpid), event, text)
        if self._plane and self._plane.version() > version + _MANY_CHANGES:
            self._drop_history()

    def _take_news(self, event: Event) -> None:
        if event.kind == "warning":
            self._warn(event.value)
            return
        for dpid in self.switches.keys() | event.value.keys():
            self._switch(dpid).version = event.value.get(dpid, 0)
        self.forget("the model fell too far behind")

    def _take(self, dpid: int, switch: Switch, event: Event, text: str) -> None:
        kind, value, at = event
        if kind == "change":
            self.changes += 1
            switch.belief.change(text, at, value[0] == of.V10, of.out_group_of(value))
        elif kind == "removed":
            if switch.belief.expire(text, at):
                self.expiries += 1
        elif kind == "heard":
            switch.answered_until = at
            switch.asked_at = None if at >= switch.last_asked_at else time.monotonic()
        elif kind == "rules":
            was_doubted = switch.belief.doubt
            switch.belief.count(value)
            if switch.belief.doubt != was_doubted:
                self._disturb(switch)
        elif kind == "meters":
            switch.belief.compare_meters(text)
        elif kind == "setup":
            self._change_setup(dpid, switch, value)
        elif kind in ("connected", "closed"):
            switch.version, switch.is_stock, switch.asked_at = value or 0, False, None
            if kind == "connected":
                self.installs += 1
            switch.belief.reconnect()
            switch.condition = Condition({} if value else switch.condition.ports)
            self._disturb(switch)
        elif kind == "ports":
            self._change_ports(switch, value, are_gone=False)
        elif kind == "port":
            is_gone, *ports = value
            self._change_ports(switch, ports, is_gone)
        elif kind == "probe":
            self._packet_ins.append((dpid, value))
        elif kind == "dump":
            switch.dump.append(value)
        elif self._discovers and (in_port := _IN_PORT.search(text)):
            payload = value.partition(DISCOVERY_MARK)[2]
            self._discovery_frames.append((dpid, parse_any_port(in_port[1], {}), payload))

    def _change_setup(self, dpid: int, switch: Switch, setup: Setup | None) -> None:
        before, switch.condition.setup, switch.is_stock = switch.condition.setup, setup, not setup
        if before and before.other_controllers and not (setup and setup.other_controllers):
            switch.belief.reconnect()  # The other may have left rules behind.
        self._place_ports(dpid)
        self._set_ports()
        self._disturb(switch)

    def _place_ports(self, dpid: int) -> None:
        """Tells a switch which of its ports are links, as it sends tags over no other."""
        switch, name = self.switches[dpid], self._names.get(dpid)
        if name and switch.tags_itself and not self._has_places(name, switch):
            self._send(dpid, "place", self._places[name])

    def _has_places(self, name: str, switch: Switch) -> bool:
        setup = switch.condition.setup
        return setup is not None and setup.has_places(self._places[name])

    def _change_ports(self, switch: Switch, ports: Sequence[PortState], are_gone: bool) -> None:
        if switch.condition.note_ports(ports, are_gone):
            self._set_ports()
            self._disturb(switch)

    def _switch(self, dpid: int) -> Switch:
        if dpid not in self.switches:
            belief = Belief(partial(self._set_rule, dpid), partial(self._set_groups, dpid))
            self.switches[dpid] = Switch(belief)
        return self.switches[dpid]

    def _set_rule(self, dpid: int, old: Rule | None, new: Rule | None) -> None:
        if self._plane and (name := self._names.get(dpid)):
            try:
                if new:
                    self._plane.add_rule(name, new)
                elif old and self._plane.forwarding.find(name, old):
                    self._plane.delete_rule(name, old)
            except InputError as error:  # A group from before PAZZ was listening.
                self.switches[dpid].belief.give_up(error.cause)

    def _set_groups(self, dpid: int) -> None:
        if self._plane and (name := self._names.get(dpid)):
            self._plane.set_groups(name, self.switches[dpid].belief.groups)
            self._set_ports()
            self._disturb(self.switches[dpid])

    def _set_ports(self) -> None:
        if plane := self._plane:
            conditions = {name: self._switch(dpid).condition for dpid, name in self._names.items()}
            # A trial turns sampling on only once it has the controller's rules.
            unsampled = set() if self._is_trial else unsampled_edges(plane, conditions)
            tell_model(plane, conditions, unsampled | self._unwatched)

    def _disturb(self, *switches: Switch) -> None:
        for switch in switches:
            switch.steady_since = time.monotonic()
            if self._plane:
                self._plane.disturb()

    def _send(self, dpid: int, command: str, value: object = ()) -> None:
        if (switch := self._switch(dpid)).version in (of.V10, of.V13):
            switch.last_asked_at = time.monotonic()
            switch.asked_at = switch.asked_at or switch.last_asked_at
            self._line.sendall(pack((dpid, command, value)))

    def _name(self, dpid: int) -> str:
        return self._names.get(dpid) or f"dpid {dpid:#x}"

    def _warn(self, text: str) -> None:
        now = time.monotonic()
        if now > self._warned_at.get(text, -_REPEAT_SECONDS) + _REPEAT_SECONDS:
            self._warned_at[text] = now
            self._warnings.append(text)
