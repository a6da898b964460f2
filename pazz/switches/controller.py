"""The os-ken (Ryu) application that installs the rules and keeps the control plane informed."""

from __future__ import annotations

import logging
import socket
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from os_ken.base import app_manager
from os_ken.controller import ofp_event, ofp_handler
from os_ken.controller.handler import DEAD_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.ofproto import ofproto_v1_5

from pazz.controlplane.derived_rules import action_lists
from pazz.controlplane.plane import ControlPlane
from pazz.errors import PazzError
from pazz.network.flow_syntax import format_rule
from pazz.network.model import Port, Rule
from pazz.switches import openflow
from pazz.switches.channel import ANSWER_SECONDS, PacketOut
from pazz.switches.connection import Connection, refused_message
from pazz.switches.difference import Difference, difference
from pazz.switches.printed import printed

_MESSAGES_PER_WRITE = 1000
_REFUSALS_TOLD = 5
_TIMEOUT = 300

logger = logging.getLogger(__name__)


@dataclass
class _Line:
    """One connection of one switch."""

    datapath: Any
    barriers: dict[int, float] = field(default_factory=dict)  # When each open one was sent.
    answered_until: float = 0.0  # When the last one that it answered was sent.
    survey_barrier: int | None = None
    install_barrier: int | None = None
    has_fork: bool | None = None
    installed_at: float | None = None
    has_refused: bool = False  # Some change, since it was last surveyed.

    @property
    def is_ready(self) -> bool:
        asked_at = next(iter(self.barriers.values()), None)
        is_mute = asked_at is not None and time.monotonic() > asked_at + ANSWER_SECONDS
        return self.installed_at is not None and not (is_mute or self.has_refused)


# It is shown what a switch is about to lose. If it fails, the switch is left as it is.
Save = Callable[[str, Difference], str]


class Controller(app_manager.OSKenApp):  # type: ignore[misc]
    """Gives each switch that connects the rules of the control plane, and nothing else."""

    OFP_VERSIONS = (ofproto_v1_5.OFP_VERSION,)
    is_relayed = False

    def __init__(self, plane: ControlPlane, listener: socket.socket, save: Save | None) -> None:
        super().__init__()
        self.port: int = listener.getsockname()[1]
        self.installs = 0
        self._save = save
        self._plane = plane
        topology = plane.topology
        self._switches = {dpid: switch for switch, dpid in topology.dpids.items()}
        self._encoders = {
            switch: openflow.SwitchEncoder(
                dpid, {edge.number for edge in topology.edges if edge.switch == switch}
            )
            for switch, dpid in topology.dpids.items()
        }
        self._lines: dict[str, _Line] = {}
        self._errors: list[str] = []
        self._changed = threading.Condition()

    @classmethod
    def listen(
        cls, plane: ControlPlane, host: str = "127.0.0.1", port: int = 0, save: Save | None = None
    ) -> Controller:
        """Start the controller. os-ken allows one in a process, and it lasts as long.

        With `save` the switches are someone's own: echoes watch the lines to them, and they are
        asked for no packet-ins.
        """
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            listener = socket.create_server((host, port), family=family, backlog=1024)
        except OSError as error:
            raise PazzError(f"cannot listen for switches on {host}:{port}: {error}") from None
        manager = app_manager.AppManager.get_instance()
        handshakes = manager.instantiate(ofp_handler.OFPHandler)
        controller: Controller = manager.instantiate(cls, plane, listener, save)

        def serve() -> None:
            # os-ken's threads start from here and so are daemons too.
            app_manager.OSKenApp.start(handshakes)
            controller.start()
            while True:
                connection = Connection(*listener.accept(), with_echoes=bool(save))
                threading.Thread(target=connection.serve).start()

        threading.Thread(target=serve, daemon=True).start()
        return controller

    def installed_at(self) -> dict[str, float]:
        with self._changed:
            ready = ((switch, line) for switch, line in self._lines.items() if line.is_ready)
            return {switch: line.installed_at or 0.0 for switch, line in ready}

    def without_fork(self) -> list[str]:
        with self._changed:
            return [switch for switch, line in self._lines.items() if line.has_fork is False]

    def poll(self) -> None:
        """Does nothing, since os-ken's own threads read the switches."""

    def answered_until(self) -> float:
        with self._changed:
            times = (line.answered_until for line in self._lines.values() if line.is_ready)
            return min(times, default=time.monotonic())

    def ask(self, since: float) -> None:
        with self._changed:
            for switch, line in self._lines.items():
                if line.answered_until < since <= time.monotonic() and not line.barriers:
                    self._send(switch, [])

    def wait_until_installed(self, timeout: float = _TIMEOUT) -> None:
        def late() -> list[str]:
            lines = self._lines
            return [name for name in self._encoders if name not in lines or lines[name].barriers]

        with self._changed:
            self._changed.wait_for(lambda: self._errors or not late(), timeout)
            if errors := self.take_errors():
                raise PazzError(errors[0])
            if switches := late():
                raise PazzError(f"no answer within {timeout:g} s from {', '.join(switches)}")

    def take_packet_ins(self) -> list[tuple[int, int]]:
        connections = [value.datapath for value in list(self._lines.values())]
        return [
            (connection.id, number)
            for connection in connections
            for number in connection.take_probes()
        ]

    def take_errors(self) -> list[str]:
        with self._changed:
            errors, self._errors = self._errors, []
            return errors

    def add_rule(self, switch: str, rule: Rule) -> Rule:
        """Adds a rule. The model hears first, so no packet meets a rule that it does not know."""
        with self._changed:
            encoder = self._encoders[switch]
            encoder.flow_mods([rule])  # What cannot be sent must not be believed.
            rule = self._plane.add_rule(switch, rule)
            if encoder.may_pop and openflow.reenters_first_table([rule.actions]):
                self.reinstall(switch)
            else:
                self._change(
                    switch, openflow.meter_mods([rule.actions]) + encoder.flow_mods([rule])
                )
        return rule

    def delete_rule(self, switch: str, rule: Rule) -> None:
        with self._changed:
            self._plane.delete_rule(switch, rule)
            self._change(switch, self._encoders[switch].flow_mods([rule], openflow.DELETE_STRICT))

    def send_frames(self, switch: str, frames: Sequence[PacketOut]) -> None:
        with self._changed:
            self._send(switch, [openflow.packet_out(*frame) for frame in frames])

    def reinstall(self, switch: str) -> None:
        """Bring the switch to the control plane's groups and rules, once it has shown its own."""
        with self._changed:
            if line := self._lines.get(switch):
                if line.survey_barrier is None:
                    self._send(switch, openflow.survey())
                    line.survey_barrier = next(reversed(line.barriers))
                line.installed_at = line.install_barrier = None

    def _change(self, switch: str, messages: list[bytes]) -> None:
        """Sends a change. A switch that is yet to be surveyed gets the current rules then."""
        if (line := self._lines.get(switch)) and line.has_refused:
            self.reinstall(switch)
        elif line and line.install_barrier is not None:
            self._send(switch, messages)

    def _install(self, switch: str, line: _Line) -> None:
        """Replaces the switch's rules in one step, so no packet meets a half-changed table."""
        replies, line.survey_barrier = line.datapath.take_replies(), None
        line.has_fork = not any(reply[1] == ofproto_v1_5.OFPT_ERROR for reply in replies)
        if not line.has_fork:
            self._errors.append(f"{switch} does not run the fork, so it is left as it is")
            return
        encoder, rules = self._encoders[switch], self._plane.rules(switch)
        groups = self._plane.forwarding.groups[switch].values()
        lists = [
            *action_lists(rules),
            *(bucket.actions for group in groups for bucket in group.buckets),
        ]
        encoder.may_pop = not openflow.reenters_first_table(lists)
        try:
            found = difference(replies, [*map(encoder.group_mod, groups)], encoder.flow_mods(rules))
            if self._save and (found.lost_rules or found.lost_groups):
                self._errors.append(self._save(switch, found))
        except (PazzError, OSError) as error:
            self._errors.append(f"{switch} keeps its old rules: {error}")
            return
        self.installs += 1
        line.has_refused = False
        before = openflow.meter_mods(lists)
        if self._save:
            before.insert(0, openflow.NO_PACKET_INS)
        else:  # On someone's own switch, a made-up option would go into real tunnels.
            before += openflow.tunnel_option_mods(lists)
        self._send(switch, [*before, *openflow.bundle(found.changes)])
        line.install_barrier = next(reversed(line.barriers))

    def _note_refusals(self, switch: str, line: _Line) -> None:
        """A switch that lacks a rule through no fault of its own counts as absent."""
        for error in line.datapath.take_refusals()[:_REFUSALS_TOLD]:
            line.has_refused = True
            refused = openflow.rule_in(refused_message(error))
            rules = self._plane.rules(switch)
            named = (
                format_rule(rule)
                for rule in rules
                if (rule.table, rule.priority, rule.cookie) == refused
            )
            cause = next(iter(printed([error])[0].split()), "an unknown error")
            self._errors.append(
                f"{switch} refused {next(named, 'a change')} ({cause}), so it cannot be judged"
            )

    def _note_ports(self, switch: str, ports: Iterable[Any], are_there: bool = True) -> bool:
        """Tells the model which ports are up. True if some group now takes another bucket."""
        live = ofproto_v1_5.OFPPS_LIVE if are_there else 0
        states = {Port(switch, port.port_no & 0xFFFF): bool(port.state & live) for port in ports}
        return self._plane.set_port_states(states)

    def _send(self, switch: str, messages: list[bytes]) -> None:
        if not (line := self._lines.get(switch)):
            return  # It gets the current rules when it connects.
        datapath = line.datapath
        for first in range(0, len(messages), _MESSAGES_PER_WRITE):
            datapath.send(b"".join(messages[first : first + _MESSAGES_PER_WRITE]))
        barrier = datapath.ofproto_parser.OFPBarrierRequest(datapath)
        line.barriers[datapath.set_xid(barrier)] = time.monotonic()
        datapath.send_msg(barrier)

    def _line_of(self, datapath: Any) -> _Line | None:
        line = self._lines.get(self._switches.get(datapath.id, ""))
        return line if line and line.datapath is datapath else None

    @set_ev_cls(ofp_event.EventOFPStateChange, [MAIN_DISPATCHER, DEAD_DISPATCHER])  # type: ignore[untyped-decorator]
    def _on_state(self, event: Any) -> None:
        datapath = event.datapath
        with self._changed:
            switch = self._switches.get(datapath.id)
            if switch and event.state == MAIN_DISPATCHER:
                self._lines[switch] = _Line(datapath)
                self._note_ports(switch, datapath.ports.values())
                self.reinstall(switch)
            elif switch and self._line_of(datapath):
                del self._lines[switch]
            elif event.state == MAIN_DISPATCHER:
                logger.warning("dpid %#x is not in the topology; it is left alone", datapath.id)
            self._changed.notify_all()

    @set_ev_cls(ofp_event.EventOFPBarrierReply, MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def _on_barrier(self, event: Any) -> None:
        with self._changed:
            line = self._line_of(event.msg.datapath)
            if line and event.msg.xid in line.barriers:
                line.answered_until = line.barriers.pop(event.msg.xid)
                self._note_refusals(self._switches[event.msg.datapath.id], line)
                if event.msg.xid == line.install_barrier:
                    line.installed_at = time.monotonic()
                elif event.msg.xid == line.survey_barrier:
                    self._install(self._switches[event.msg.datapath.id], line)
                self._changed.notify_all()

    @set_ev_cls(ofp_event.EventOFPPortStatus, MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def _on_port(self, event: Any) -> None:
        message = event.msg
        with self._changed:
            if line := self._line_of(message.datapath):
                switch, is_there = (
                    self._switches[message.datapath.id],
                    message.reason != ofproto_v1_5.OFPPR_DELETE,
                )
                # Samples of the old bucket may still come, as after a change of all its rules.
                if self._note_ports(switch, [message.desc], is_there) and line.installed_at:
                    line.installed_at = time.monotonic()
