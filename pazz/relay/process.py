"""The relay's own process, which passes messages on whatever the model is doing.

usage: python -m pazz.relay.process LISTENER_FD MODEL_FD HOST PORT IS_TRIAL
"""

from __future__ import annotations

import asyncio
import pickle
import signal
import socket
import sys
from typing import Any, cast

from cachetools import FIFOCache

from pazz.relay import messages as of
from pazz.relay.session import Event, Session
from pazz.switches.framing import OWN_XID, MalformedStream, begins_tls, split
from pazz.switches.setup import setup_request

_MAX_RULE_KINDS = 1 << 20
_MAX_BACKLOG_BYTES = 256 << 20
_SURVEY_SECONDS = 2
_CONNECT_SECONDS = 10


def pack(value: object) -> bytes:
    return len(data := pickle.dumps(value)).to_bytes(4) + data


def unpack(buffer: bytearray) -> list[Any]:
    """Takes the whole values off the buffer."""
    values, at = [], 0
    while (end := at + 4 + int.from_bytes(buffer[at : at + 4])) <= len(buffer):
        values.append(pickle.loads(buffer[at + 4 : end]))
        at = end
    del buffer[:at]
    return values


class _Hub(asyncio.Protocol):
    """The line to the model, and all that the connections share."""

    def __init__(self, upstream: tuple[str, int], is_trial: bool) -> None:
        self.upstream, self.is_trial = upstream, is_trial
        self.switches: dict[int, _SwitchSide] = {}
        self.silent_rules: FIFOCache[tuple[int, of.RuleKind], None] = FIFOCache(_MAX_RULE_KINDS)
        self.ended = asyncio.Event()
        self._buffer, self._has_lost = bytearray(), False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, error: Exception | None) -> None:
        self.ended.set()

    def tell(self, dpid: int | None, events: list[Event]) -> None:
        if self._transport.get_write_buffer_size() > _MAX_BACKLOG_BYTES:
            self._has_lost = True
            return
        if self._has_lost:
            self._has_lost = False
            versions = {dpid: side.session.version for dpid, side in self.switches.items()}
            self._transport.write(pack((None, [Event("lost", versions)])))
        self._transport.write(pack((dpid, events)))

    def data_received(self, data: bytes) -> None:
        self._buffer += data
        for dpid, command, value in unpack(self._buffer):
            if (side := self.switches.get(dpid)) and (version := side.session.version):
                if command == "dump":
                    side.session.to_switch.append(of.rules_request(version, of.FLOW_STATS, OWN_XID))
                elif command == "place":
                    side.session.to_switch.append(setup_request(version, value))
                else:
                    packet_outs = (of.packet_out(version, OWN_XID, *frame) for frame in value)
                    side.session.to_switch += packet_outs
                side.session.ask()
                side.flush()


class _Side(asyncio.Protocol):
    other: _Side | None = None
    _rest = b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        connection = transport.get_extra_info("socket")
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)

    def data_received(self, data: bytes) -> None:
        try:
            messages, self._rest = split(self._rest + data)
        except MalformedStream:
            self.transport.abort()
        else:
            self.take(messages)

    def take(self, messages: list[bytes]) -> None:
        raise NotImplementedError

    def connection_lost(self, error: Exception | None) -> None:
        if self.other:
            self.other.transport.close()

    def pause_writing(self) -> None:
        if self.other:
            self.other.transport.pause_reading()

    def resume_writing(self) -> None:
        if self.other:
            self.other.transport.resume_reading()


class _ControllerSide(_Side):
    def __init__(self, switch: _SwitchSide) -> None:
        self.other = self._switch = switch

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._switch.other = self
        if self._switch.transport.is_closing():
            transport.close()
        self._switch.flush()

    def data_received(self, data: bytes) -> None:
        if self._switch.is_encrypted:
            self._switch.transport.write(data)
        else:
            super().data_received(data)

    def take(self, messages: list[bytes]) -> None:
        self._switch.session.from_controller(messages)
        self._switch.flush()


class _SwitchSide(_Side):
    def __init__(self, hub: _Hub) -> None:
        self._hub, self.session = hub, Session(hub.silent_rules, hub.is_trial)
        self.is_encrypted, self._has_spoken = False, False

    def data_received(self, data: bytes) -> None:
        if not self._has_spoken and begins_tls(data):
            self.is_encrypted, host = True, self.transport.get_extra_info("peername")[0]
            warning = f"the switch at {host} speaks TLS, which the relay passes on unread, so it"
            self._hub.tell(None, [Event("warning", f"{warning} is not judged; use tcp: to PAZZ")])
        self._has_spoken = True
        if self.is_encrypted:
            self.session.to_controller.append(data)
            self.flush()
        else:
            super().data_received(data)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._connecting = asyncio.ensure_future(self._connect())

    async def _connect(self) -> None:
        loop, (host, port) = asyncio.get_running_loop(), self._hub.upstream
        try:
            connecting = loop.create_connection(lambda: _ControllerSide(self), host, port)
            await asyncio.wait_for(connecting, _CONNECT_SECONDS)
        except OSError:
            self._hub.tell(None, [Event("warning", f"no controller answers at {host}:{port}")])
            self.transport.abort()

    def take(self, messages: list[bytes]) -> None:
        was_known = self.session.dpid is not None
        self.session.from_switch(messages)
        if not was_known and (dpid := self.session.dpid) is not None:
            if earlier := self._hub.switches.get(dpid):
                earlier.transport.abort()
            self._hub.switches[dpid] = self
        self.flush()

    def flush(self) -> None:
        session = self.session
        for side, outbox in ((self, session.to_switch), (self.other, session.to_controller)):
            if side and outbox:
                if not side.transport.is_closing():
                    side.transport.write(b"".join(outbox))
                outbox.clear()
        if session.to_model and self._is_current():
            self._hub.tell(session.dpid, session.to_model)
        session.to_model = []

    def connection_lost(self, error: Exception | None) -> None:
        super().connection_lost(error)
        if self._is_current():
            del self._hub.switches[dpid := self.session.dpid or 0]
            self._hub.tell(dpid, [Event("closed")])

    def _is_current(self) -> bool:
        return self._hub.switches.get(self.session.dpid or 0) is self


async def _serve(listener: socket.socket, model: socket.socket, hub: _Hub) -> None:
    loop = asyncio.get_running_loop()
    await loop.create_unix_connection(lambda: hub, sock=model)
    await loop.create_server(lambda: _SwitchSide(hub), sock=listener, backlog=1024)
    while not hub.ended.is_set():
        try:
            await asyncio.wait_for(hub.ended.wait(), _SURVEY_SECONDS)
        except TimeoutError:
            for side in list(hub.switches.values()):
                side.session.survey()
                side.flush()


if __name__ == "__main__":
    for _signal in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(_signal, signal.SIG_IGN)  # It ends when the model does.
    _listener, _model = (socket.socket(fileno=int(number)) for number in sys.argv[1:3])
    _hub = _Hub((sys.argv[3], int(sys.argv[4])), sys.argv[5] == "True")
    asyncio.run(_serve(_listener, _model, _hub))
