"""Hosts at the edges that ARP and ping, so that a reactive controller learns them."""

from __future__ import annotations

import contextlib
import ctypes
import select
import socket
import struct
import threading
import time
from collections.abc import Mapping
from ipaddress import IPv4Address, IPv4Interface
from itertools import cycle

from pazz.network import fields as f
from pazz.network.frames import header_of
from pazz.network.model import LOCAL, Host, Port, Topology
from pazz.network.topology_file import host_mac
from pazz.switches.packets import frame_for
from pazz.testbed.wiring import require_test_host

_PINGS_A_SECOND = 20  # Of each host.
_ARP_SECONDS = 10  # How long an answer is trusted.
_BROADCAST = (1 << 48) - 1
_EVERY_PROTOCOL, _SOL_PACKET, _IGNORE_OUTGOING, _ATTACH_FILTER = 3, 263, 23, 26
# Classic BPF that takes ARP and ICMP, so that no replay has to be read in Python.
_FILTER = b"".join(
    struct.pack("HBBI", *step)
    for step in (
        (0x28, 0, 0, 12), (0x15, 2, 0, f.ARP), (0x30, 0, 0, 23), (0x15, 0, 1, f.ICMP),
        (0x06, 0, 0, 2048), (0x06, 0, 0, 0),
    )
)  # fmt: skip
_ARP_REQUEST, _ARP_REPLY, _PING, _PONG = 1, 2, 8, 0


def hosts_of(topology: Topology) -> Mapping[Port, Host]:
    """Those of the topology file, or else one at each edge, from 198.18.0.1/16 on."""
    edges = (edge for edge in topology.edges if edge.number != LOCAL)
    return topology.hosts or {
        edge: Host(IPv4Interface((int(IPv4Address("198.18.0.0")) + number, 16)), host_mac(number))
        for number, edge in enumerate(edges, 1)
    }


class _LiveHost:
    def __init__(self, host: Host, interface: str) -> None:
        require_test_host(interface)
        self.host, self.pongs = host, 0
        self.socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        steps = ctypes.create_string_buffer(_FILTER)
        program = struct.pack("HP", len(_FILTER) // 8, ctypes.addressof(steps))
        self.socket.setsockopt(socket.SOL_SOCKET, _ATTACH_FILTER, program)
        self.socket.bind((interface, _EVERY_PROTOCOL))
        self.socket.setsockopt(_SOL_PACKET, _IGNORE_OUTGOING, 1)
        self.socket.setblocking(False)
        self._tci = 0 if host.vlan is None else f.VLAN_PRESENT | host.vlan
        self._neighbours: dict[int, tuple[int, float]] = {}

    def ping(self, target: IPv4Address) -> None:
        hop = target if target in self.host.address.network else self.host.gateway
        mac, heard_at = self._neighbours.get(int(hop or 0), (0, 0.0))
        if mac and time.monotonic() < heard_at + _ARP_SECONDS:
            self._send(mac, f.IPV4, f.ICMP, int(target), f.TP_SRC.at(_PING) | f.NW_TTL.at(64))
        elif hop:
            self._send(_BROADCAST, f.ARP, _ARP_REQUEST, int(hop), f.ARP_SHA.at(self.host.mac))

    def answer(self, frame: bytes) -> None:
        """Replies to a frame, if it asks for that.

        The kernel has taken any VLAN tag off.
        """
        header = header_of(frame)
        is_ours = f.DL_DST.of(header) in (self.host.mac, _BROADCAST)
        if not is_ours or f.NW_DST.of(header) != int(self.host.address.ip):
            return
        mac, sender = f.DL_SRC.of(header), f.NW_SRC.of(header)
        kind = f.DL_TYPE.of(header), f.NW_PROTO.of(header)
        if kind == (f.ARP, _ARP_REQUEST):
            macs = f.ARP_SHA.at(self.host.mac) | f.ARP_THA.at(mac)
            self._send(mac, f.ARP, _ARP_REPLY, sender, macs)
        elif kind == (f.ARP, _ARP_REPLY):
            self._neighbours[sender] = f.ARP_SHA.of(header), time.monotonic()
        elif kind == (f.IPV4, f.ICMP) and f.TP_SRC.of(header) == _PING:
            self._send(mac, f.IPV4, f.ICMP, sender, f.TP_SRC.at(_PONG) | f.NW_TTL.at(64))
        else:
            self.pongs += kind == (f.IPV4, f.ICMP)

    def _send(self, mac: int, dl_type: int, protocol: int, target: int, rest: int) -> None:
        header = f.protocol_match(dl_type, protocol).value | f.VLAN_TCI.at(self._tci) | rest
        header |= f.DL_SRC.at(self.host.mac) | f.DL_DST.at(mac)
        header |= f.NW_SRC.at(int(self.host.address.ip)) | f.NW_DST.at(target)
        with contextlib.suppress(OSError):
            self.socket.send(frame_for(header).ljust(60, b"\0"))


class Hosts:
    """Each pings the others in turn, for `seconds` at most. Those in `away` are silent."""

    def __init__(self, hosts: Mapping[Port, Host], names: Mapping[Port, str], seconds: float):
        self.away: set[Port] = set()
        self._hosts = {port: _LiveHost(host, names[port]) for port, host in hosts.items()}
        threading.Thread(target=self._live, args=[time.monotonic() + seconds], daemon=True).start()

    @property
    def pongs(self) -> int:
        return sum(host.pongs for host in self._hosts.values())

    def _live(self, until: float) -> None:
        hosts, due = self._hosts, 0.0
        ports, order = (
            {its_host.socket: port for port, its_host in hosts.items()},
            list(hosts.values()),
        )
        distances = cycle(range(1, len(hosts)) or [0])
        while (now := time.monotonic()) < until:
            if now >= due:
                due, distance = now + 1 / _PINGS_A_SECOND, next(distances)
                for number, (port, host) in enumerate(hosts.items()):
                    if distance and port not in self.away:
                        host.ping(order[(number + distance) % len(order)].host.address.ip)
            for ready in select.select(list(ports), [], [], max(due - now, 0))[0]:
                with contextlib.suppress(OSError, struct.error):
                    frame = ready.recv(2048)
                    if ports[ready] not in self.away:
                        hosts[ports[ready]].answer(frame)
