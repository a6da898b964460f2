"""Finding the links and the exit ports, by a frame out of each port."""

from __future__ import annotations

import secrets
import struct
import time
from typing import NamedTuple

from pazz.controlplane.reports import ActualReport
from pazz.network.frames import discovery_frame
from pazz.network.model import LOCAL, Port, Topology
from pazz.network.topology_file import SWITCH_NAME
from pazz.relay.messages import CONTROLLER
from pazz.relay.relay import Relay
from pazz.switches.channel import PacketOut

_COPIES = 3
_ROUND_SECONDS, _REPEAT_SECONDS = 1, 60
_payload = struct.Struct(">8sQH")

_End = tuple[int, int]  # A dpid and a port.


class Layout(NamedTuple):
    topology: Topology
    unwatched: frozenset[Port]  # Edges from which no sample comes,
    strange: frozenset[Port]  # and those of them that are open, and so may lead anywhere.


class Discovery:
    """Finds the layout behind a relay that `discovers`, round after round.

    A link, once found, stays, so that one that dies is a finding. Only if a port of it has been
    down must it be found again, since a host may be on that port now.
    """

    def __init__(self, relay: Relay) -> None:
        self._relay = relay
        self._secret = secrets.token_bytes(8)
        self._peers: dict[_End, _End] = {}
        self._exits: set[_End] = set()
        self._tried: set[_End] = set()
        self._unplugged: set[_End] = set()  # Since a frame last crossed their links.
        self._sent_at, self._is_waiting = 0.0, False

    @property
    def is_at_rest(self) -> bool:
        """Whether the last layout has every port that the switches have told of."""
        return self._relay.is_layout_known and not self._live_ends() - self._tried

    def note_sample(self, report: ActualReport) -> None:
        self._exits.add((report.dpid, report.port & 0xFFFF))

    def advance(self) -> Layout | None:
        """Begins or ends a round if it is time. Returns the layout whenever one has ended."""
        relay = self._relay
        live = self._live_ends()
        for dpid, switch in relay.switches.items():
            ports = switch.condition.ports.values()
            self._unplugged.update((dpid, port.number) for port in ports if not port.is_up)
        if live - self._tried:
            relay.is_layout_known = False
        if live - self._tried or time.monotonic() > self._sent_at + _REPEAT_SECONDS:
            self._send_frames(live)
            self._tried, self._sent_at, self._is_waiting = live, time.monotonic(), True
        self._tried &= live
        relay.ask(ends_at := self._sent_at + _ROUND_SECONDS)
        relay.poll()
        for dpid, port, payload in relay.take_discovery_frames():
            self._note_link(dpid, port, payload)
        if not self._is_waiting or relay.answered_until() < ends_at:
            return None
        self._is_waiting, relay.is_layout_known = False, True
        for end in self._unplugged & live:
            self._peers.pop(end, None)
        self._unplugged -= live
        return self._layout(live) if live else None

    def _live_ends(self) -> set[_End]:
        return {
            (dpid, number)
            for dpid, switch in self._relay.switches.items()
            for number in switch.condition.ports
            if switch.tags_itself and not switch.condition.closure(number)
        }

    def _send_frames(self, ends: set[_End]) -> None:
        by_switch: dict[int, list[PacketOut]] = {}
        for dpid, number in ends:
            address = self._relay.switches[dpid].condition.ports[number].address
            frame = discovery_frame(address, _payload.pack(self._secret, dpid, number))
            by_switch.setdefault(dpid, []).append(PacketOut(CONTROLLER, number, frame))
        for dpid, frames in by_switch.items():
            self._relay.send_to(dpid, frames * _COPIES)

    def _note_link(self, dpid: int, port: int, payload: bytes) -> None:
        if payload.startswith(self._secret) and len(payload) >= _payload.size:
            _, sender, out_port = _payload.unpack_from(payload)
            near, far = (sender, out_port), (dpid, port)
            self._peers |= {near: far, far: near}
            self._unplugged -= {near, far}

    def _layout(self, live: set[_End]) -> Layout:
        known = sorted(self._relay.switches.items())
        switches = {dpid: switch.condition for dpid, switch in known if switch.condition.ports}
        names: dict[int, str] = {}
        for dpid, switch in switches.items():
            name = switch.ports[LOCAL].name if LOCAL in switch.ports else ""
            is_usable = SWITCH_NAME.fullmatch(name) and name not in names.values()
            names[dpid] = name if is_usable else f"{dpid:016x}"
        ports = {
            (dpid, number): Port(names[dpid], number)
            for dpid, switch in switches.items()
            for number in sorted(switch.ports)
        }
        linked = {
            near: far
            for near, far in self._peers.items()
            if near in ports and far in ports and near != far and self._peers.get(far) == near
        }
        links = tuple(
            sorted((ports[near], ports[far]) for near, far in linked.items() if near < far)
        )
        edges = {end: port for end, port in ports.items() if end not in linked}
        unwatched = edges.keys() - self._exits
        dpids = {name: dpid for dpid, name in names.items()}
        port_names = {
            names[dpid]: {port.name: port.number for port in switch.ports.values()}
            for dpid, switch in switches.items()
        }
        return Layout(
            Topology(dpids, links, tuple(edges.values()), port_names),
            frozenset(map(edges.__getitem__, unwatched)),
            frozenset(edges[end] for end in unwatched & live if edges[end].number != LOCAL),
        )
