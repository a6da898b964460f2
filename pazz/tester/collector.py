"""The UDP socket that sFlow arrives at."""

from __future__ import annotations

import contextlib
import select
import socket

from pazz.errors import PazzError
from pazz.tester.sflow import received

_SO_RCVBUFFORCE = 33
_BUFFER_BYTES = 32 << 20
_MAX_AT_ONCE = 1 << 14  # So that a flood cannot stall the reader.


class Collector:
    def __init__(self, host: str = "127.0.0.1", port: int = 0) -> None:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        with contextlib.suppress(OSError):  # Only root may exceed net.core.rmem_max.
            self._socket.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _BUFFER_BYTES)
        try:
            self._socket.bind((host, port))
        except OSError as error:
            self.close()
            raise PazzError(f"cannot collect sFlow on {host}:{port}: {error.strerror}") from None
        self.port: int = self._socket.getsockname()[1]

    def read(self, seconds: float) -> list[bytes]:
        """The datagrams that are waiting, or that the first `seconds` bring."""
        datagrams: list[bytes] = []
        select.select([self._socket], [], [], max(seconds, 0))
        with contextlib.suppress(BlockingIOError):
            while len(datagrams) < _MAX_AT_ONCE:
                datagrams.append(received(*self._socket.recvfrom(0xFFFF)))
        return datagrams

    def close(self) -> None:
        self._socket.close()
