"""Putting single frames on one interface."""

from __future__ import annotations

import contextlib
import fcntl
import socket
import struct

from pazz.errors import PazzError

_GET_MTU, _ETHERNET_HEADER = 0x8921, 14


class Sender:
    def __init__(self, interface: str) -> None:
        try:
            self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
            self._socket.bind((interface, 0))
            settings = fcntl.ioctl(self._socket, _GET_MTU, struct.pack("40s", interface.encode()))
            self.largest_frame: int = struct.unpack_from("i", settings, 16)[0] + _ETHERNET_HEADER
        except PermissionError:
            raise PazzError(f"sending on {interface} needs root, or CAP_NET_RAW") from None
        except OSError as error:
            raise PazzError(f"cannot send on {interface}: {error.strerror or error}") from None

    def __call__(self, frame: bytes) -> None:
        with contextlib.suppress(OSError):  # A full queue or a link that is down: a lost probe.
            self._socket.send(frame)
