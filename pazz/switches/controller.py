"""The os-ken (Ryu) application that installs the rules and keeps the control plane informed."""

from __future__ import annotations

import logging
import socket
import threading
import time
from collections.abc import Callable, Mapping, Sequence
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
from pazz.network.model import OwnSettings, Rule
from pazz.switches import openflow
from pazz.switches.channel import ANSWER_SECONDS, PacketOut
from pazz.switches.condition import (
    Condition,
    PortState,
    liveness,
    port_state,
    tell_model,
    unsampled_edges,
)
from pazz.switches.connection import Connection, refused_message
from pazz.switches.difference import Difference, difference
from pazz.switches.printed import printed
from pazz.switches.setup import places_in, read_setup

_MESSAGES_PER_WRITE = 1000
_REFUSALS_TOLD = 5
_TIMEOUT = 300
_SURVEY_SECONDS = 2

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
    condition: Condition = field(default_factory=Condition)
    setup_reply: bytes = b""  # The one that `condition` holds.

    @property
    def obstacle(self) -> str | None:
        """What in its set-up keeps PAZZ from being this switch's controller."""
        if self.condition.setup and self.condition.setup.tags_itself:
            return "has verify-auto, which is for --upstream"
        return self.condition.obstacle

    @property
    def is_ready(self) -> bool:
        asked_at = next(iter(self.barriers.values()), None)
        is_mute = asked_at is not None and time.monotonic() > asked_at + ANSWER_SECONDS
        return self.installed_at is not None and not (is_mute or self.has_refused or self.obstacle)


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
        self._conditions: dict[str, Condition] = {}  # Also of the switches that have gone.
        self._errors: list[str] = []
        self._changed = threading.Condition()

    @classmethod
    def listen(
        cls,
        plane: ControlPlane,
        host: str = "127.0.0.1",
        port: int = 0,
        save: Save | None = None,
        settings: Mapping[str, OwnSettings] | None = None,
    ) -> Controller:
        """Start the controller. os-ken allows one in a process, and it lasts as long.

        With `save` the switches are someone's own: echoes watch the lines to them, they are asked
        for no packet-ins, and the model follows their ports' flags and their set-up.
        """
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            listener = socket.create_server((host, port), family=family, backlog=1024)
        except OSError as error:
            raise PazzError(f"cannot listen for switches on {host}:{port}: {error}") from None
        manager = app_manager.AppManager.get_instance()
        handshakes = manager.instantiate(ofp_handler.OFPHandler)
        controller: Controller = manager.instantiate(cls, plane, listener, save)
        if settings is not None:
            controller.keep_settings(settings)

        def serve() -> None:
            # os-ken's threads start from here and so are daemons too.
            app_manager.OSKenApp.start(handshakes)
            controller.start()
            while True:
                connection = Connection(*listener.accept(), bool(save), controller._warn)
                threading.Thread(target=connection.serve).start()

        threading.Thread(target=serve, daemon=True).start()
        return controller

    def keep_settings(self, settings: Mapping[str, OwnSettings]) -> None:
        """Rules and groups get these settings from now on, and not those that suit a testbed."""
        with self._changed:
            for switch, encoder in self._encoders.items():
                encoder.own_settings = settings[switch]

    def conditions(self) -> dict[str, Condition]:
        with self._changed:
            lines = self._lines.items()
            return {
                switch: Condition(dict(line.condition.ports), line.condition.setup)
                for switch, line in lines
            }

    def installed_at(self) -> dict[str, float]:
        with self._changed:
            ready = ((switch, line) for switch, line in self._lines.items() if line.is_ready)
            return {switch: line.installed_at or 0.0 for switch, line in ready}

    def without_fork(self) -> list[str]:
        with self._changed:
            return [switch for switch, line in self._lines.items() if line.has_fork is False]

    def poll(self) -> None:
        """os-ken's own threads read the switches. But one tells its set-up only when asked."""
        if self._save:
            self.ask(time.monotonic() - _SURVEY_SECONDS)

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
                meters = [] if self._save else openflow.meter_mods([rule.actions])
                self._change(switch, meters + encoder.flow_mods([rule]))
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
        if (line := self._lines.get(switch)) and line.obstacle:
            return  # It gets the current rules when that is over.
        if line and line.has_refused:
            self.reinstall(switch)
        elif line and line.install_barrier is not None:
            self._send(switch, messages)

    def _install(self, switch: str, line: _Line) -> None:
        """Replaces the switch's rules in one step, so no packet meets a half-changed table."""
        replies, line.survey_barrier = line.datapath.take_replies(), None
        line.has_fork = line.condition.setup is not None
        if not line.has_fork or line.obstacle:
            cause = line.obstacle or "does not run this version of the fork"
            self._warn(f"{switch} {cause}, so it is left as it is and is not judged")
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
        if self._save:
            places = places_in(self._plane.planned_topology, switch)
            before = [openflow.NO_PACKET_INS, openflow.ask_setup(places)]
        else:  # On someone's own switch, a made-up meter or option would meet real traffic.
            before = openflow.meter_mods(lists) + openflow.tunnel_option_mods(lists)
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

    def _warn(self, text: str) -> None:
        with self._changed:
            if text not in self._errors:
                self._errors.append(text)

    def _note_setup(self, switch: str, line: _Line) -> None:
        if line.setup_reply == line.datapath.setup_reply:
            return
        earlier_obstacle, line.setup_reply = line.obstacle, line.datapath.setup_reply
        line.condition.setup = read_setup(line.setup_reply)
        self._follow_condition(line)
        if line.obstacle != earlier_obstacle and line.survey_barrier is None:
            self.reinstall(switch)

    def _follow_condition(self, line: _Line) -> None:
        """Tells the model of the ports. In a testbed a flag is a fault, so only liveness counts."""
        plane, switch = self._plane, self._switches[line.datapath.id]
        version = plane.version()
        self._conditions[switch] = line.condition
        if self._save:
            tell_model(plane, self._conditions, unsampled_edges(plane, self._conditions))
        else:
            plane.set_port_states(liveness(plane, switch, line.condition))
        # Samples from before may still come, as after a change of all its rules.
        if plane.version() != version and line.installed_at:
            line.installed_at = time.monotonic()

    def _send(self, switch: str, messages: list[bytes]) -> None:
        if not (line := self._lines.get(switch)):
            return  # It gets the current rules when it connects.
        datapath = line.datapath
        if self._save and line.has_fork:
            # So whatever a barrier confirms, a second controller or a blocked port is known too.
            messages = [*messages, openflow.ask_setup()]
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
                line = self._lines[switch] = _Line(datapath)
                line.condition.note_ports(map(_state_of, datapath.ports.values()))
                self._follow_condition(line)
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
                self._note_setup(self._switches[event.msg.datapath.id], line)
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
                is_gone = message.reason == ofproto_v1_5.OFPPR_DELETE
                line.condition.note_ports([_state_of(message.desc)], is_gone)
                self._follow_condition(line)


def _state_of(port: Any) -> PortState:
    address = bytes.fromhex(port.hw_addr.replace(":", ""))
    return port_state(port.port_no, port.name, address, port.config, port.state, True)
