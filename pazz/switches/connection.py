"""One switch's connection to PAZZ's own controller."""

from __future__ import annotations

import socket
from collections import deque
from collections.abc import Callable
from typing import Any

from os_ken.controller.controller import Datapath

from pazz.network.frames import probe_number
from pazz.switches.channel import MAX_PACKET_INS
from pazz.switches.framing import OWN_XID, MalformedStream, begins_tls, split, xid_of
from pazz.switches.openflow import may_be_refused
from pazz.switches.setup import SETUP_XID

_ECHO_SECONDS, _ECHOES_UNANSWERED = 2, 15
_MAX_ERRORS = 100
_ERROR, _PACKET_IN = 1, 10


def refused_message(error: bytes) -> bytes:
    """The start of the message that an error is about."""
    is_vendors = error[8:10] == b"\xff\xff"
    return error[16 if is_vendors else 12 :]


class _Socket:
    """Keeps packet-ins and the replies to our own requests from os-ken, which reads slowly.

    It keeps errors too, since os-ken cannot read all of Open vSwitch's.
    """

    def __init__(self, connection: socket.socket, on_tls: Callable[[], None]) -> None:
        self.replies: list[bytes] = []
        self.setup_reply = b""  # The last one.
        self._on_tls = on_tls
        self.errors: deque[bytes] = deque(maxlen=_MAX_ERRORS)
        self.probes: deque[int] = deque(maxlen=MAX_PACKET_INS)
        self._connection, self._rest, self._passing = connection, b"", b""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._connection, name)

    def recv(self, size: int) -> bytes:
        while not self._passing and (data := self._connection.recv(1 << 16)):
            if not self._rest and begins_tls(data):  # No OpenFlow message begins so.
                self._on_tls()
                return b""
            try:
                messages, self._rest = split(self._rest + data)
            except MalformedStream:
                return b""
            numbers = (probe_number(message) for message in messages if message[1] == _PACKET_IN)
            self.probes.extend(number for number in numbers if number is not None)
            messages = [message for message in messages if message[1] != _PACKET_IN]
            self.replies += (message for message in messages if xid_of(message) == OWN_XID)
            setups = (message for message in reversed(messages) if xid_of(message) == SETUP_XID)
            self.setup_reply = next(setups, self.setup_reply)
            messages = [other for other in messages if xid_of(other) not in (OWN_XID, SETUP_XID)]
            errors = (message for message in messages if message[1] == _ERROR)
            self.errors += (error for error in errors if not may_be_refused(refused_message(error)))
            self._passing = b"".join(message for message in messages if message[1] != _ERROR)
        data, self._passing = self._passing[:size], self._passing[size:]
        return data


class Connection(Datapath):  # type: ignore[misc]
    """A switch's connection that notices when the switch is lost.

    os-ken's own, on native threads, does so only when it next sends.
    """

    def __init__(
        self, accepted: socket.socket, address: Any, with_echoes: bool, warn: Callable[[str], None]
    ) -> None:
        tls = f"the switch at {address[0]} speaks TLS, so it has no controller; use tcp: to PAZZ"
        super().__init__(_Socket(accepted, lambda: warn(tls)), address)
        if with_echoes:
            self.echo_request_interval = _ECHO_SECONDS
            self.max_unreplied_echo_requests = _ECHOES_UNANSWERED

    def take_replies(self) -> list[bytes]:
        """Those to the requests with `OWN_XID`."""
        replies: list[bytes] = self.socket.replies
        self.socket.replies = []
        return replies

    @property
    def setup_reply(self) -> bytes:
        reply: bytes = self.socket.setup_reply
        return reply

    def take_refusals(self) -> list[bytes]:
        """The errors that mean that the switch has not made a change."""
        errors = self.socket.errors
        return [errors.popleft() for _ in range(len(errors))]

    def take_probes(self) -> list[int]:
        probes = self.socket.probes
        return [probes.popleft() for _ in range(len(probes))]

    def _recv_loop(self) -> None:
        try:
            super()._recv_loop()
        finally:
            self.close()
            self.send(b"", close_socket=True)  # Ends the sending thread.
