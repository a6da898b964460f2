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
    strange: frozenset[Port]  # and those of them that may lead to a switch unknown here.


class Discovery:
    """Finds the layout behind a relay that `discovers`, round after round.

    A link, once found, stays until a port of it goes, so that one that dies is a finding.
    """

    def __init__(self, relay: Relay) -> None:
        self._relay = relay
        self._secret = secrets.token_bytes(8)
        self._peers: dict[_End, _End] = {}
        self._exits: set[_End] = set()
        self._tried: set[_End] = set()
        self._sent_at, self._is_waiting = 0.0, False

    def note_sample(self, report: ActualReport) -> None:
        self._exits.add((report.dpid, report.port & 0xFFFF))

    def advance(self) -> Layout | None:
        """Begins or ends a round if it is time. Returns the layout whenever one has ended."""
        relay = self._relay
        live = {
            (dpid, number)
            for dpid, switch in relay.switches.items()
            for number, port in switch.ports.items()
            if switch.tagging == "automatic" and port.is_live
        }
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
        return self._layout(live) if live else None

    def _send_frames(self, ends: set[_End]) -> None:
        by_switch: dict[int, list[PacketOut]] = {}
        for dpid, number in ends:
            frame = discovery_frame(_payload.pack(self._secret, dpid, number))
            by_switch.setdefault(dpid, []).append(PacketOut(CONTROLLER, number, frame))
        for dpid, frames in by_switch.items():
            self._relay.send_to(dpid, frames * _COPIES)

    def _note_link(self, dpid: int, port: int, payload: bytes) -> None:
        if payload.startswith(self._secret) and len(payload) >= _payload.size:
            _, sender, out_port = _payload.unpack_from(payload)
            near, far = (sender, out_port), (dpid, port)
            self._peers |= {near: far, far: near}

    def _layout(self, live: set[_End]) -> Layout:
        switches = {
            dpid: known for dpid, known in sorted(self._relay.switches.items()) if known.ports
        }
        names: dict[int, str] = {}
        for dpid, switch in switches.items():
            name = switch.ports[LOCAL].name if LOCAL in switch.ports else ""
            is_usable = SWITCH_NAME.fullmatch(name) and name not in names.values()
            names[dpid] = name if is_usable else f"{dpid:016x}"
        ports = {
            (dpid, number): Port(names[dpid], number)
            for dpid, known in switches.items()
            for number in sorted(known.ports)
        }
        linked = {
            near: far
            for near, far in self._peers.items()
            if near in ports and far in ports and near != far and self._peers[far] == near
        }
        links = tuple(
            sorted((ports[near], ports[far]) for near, far in linked.items() if near < far)
        )
        edges = {end: port for end, port in ports.items() if end not in linked}
        unwatched = edges.keys() - self._exits
        return Layout(
            Topology({name: dpid for dpid, name in names.items()}, links, tuple(edges.values())),
            frozenset(map(edges.__getitem__, unwatched)),
            frozenset(edges[end] for end in unwatched & live if edges[end].number != LOCAL),
        )
