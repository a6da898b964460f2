"""Where a service listens: `PORT` on loopback, `HOST:PORT`, or the path of a Unix socket.

The forms of `ovs-vsctl`, such as `tcp:HOST:PORT` and `ptcp:PORT:HOST`, are read too.
"""

from __future__ import annotations

import contextlib
import re
import socket
from typing import NamedTuple

from pazz.errors import InputError

LOOPBACK = "127.0.0.1"
_EVERY_HOST = "0.0.0.0", "::"
_HOST = r"\[.*\]|[^:]*"
_OVS_FORMS = (
    re.compile(r"(?:tcp|udp):(?P<host>)(?P<port>\d+)"),
    re.compile(rf"(?:tcp|udp):(?P<host>{_HOST})(?::(?P<port>\w*))?"),
    re.compile(rf"ptcp:(?P<port>\w*)(?::(?P<host>{_HOST}))?"),
)


class Address(NamedTuple):
    host: str
    port: int | None  # None if `host` is a path.

    @classmethod
    def parse(cls, text: str, usual_port: int | None = None) -> Address:
        """`usual_port` stands for one that a form of `ovs-vsctl` leaves out."""
        text = text.strip().strip('"')
        if "/" in text:
            return cls(re.sub("^p?unix:", "", text), None)
        if text.startswith(("ssl:", "pssl:")):
            raise InputError(f"{text!r} needs TLS, and PAZZ speaks plain TCP")
        host, _, port = text.rpartition(":")
        if found := next(filter(None, (form.fullmatch(text) for form in _OVS_FORMS)), None):
            usual_host = _EVERY_HOST[0] if text.startswith("ptcp:") else LOOPBACK
            host, port = found["host"] or usual_host, found["port"] or str(usual_port)
        if not (port.isascii() and port.isdigit() and len(port) < 6 and int(port) <= 0xFFFF):
            raise InputError(
                f"{text!r} is no address: write PORT, HOST:PORT or a path such as ./pazz.sock"
            )
        return cls(host.strip("[]") or LOOPBACK, int(port))

    def __str__(self) -> str:
        if self.port is None:
            return self.host
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def family(self) -> socket.AddressFamily:
        if self.port is None:
            return socket.AF_UNIX
        return socket.AF_INET6 if ":" in self.host else socket.AF_INET

    @property
    def target(self) -> str | tuple[str, int]:
        return self.host if self.port is None else (self.host, self.port)

    def resolved(self) -> Address:
        """The same with the number of its host."""
        try:
            found = socket.getaddrinfo(self.host, self.port, self.family, socket.SOCK_STREAM)
        except (OSError, UnicodeError):
            raise InputError(f"{self} cannot work: no host is named {self.host!r}") from None
        return self._replace(host=str(found[0][4][0]))

    def leads_to(self, listener: Address) -> bool:
        """Whether a connection to this address would get to a server that listens there."""
        if self.port != listener.port:
            return False
        if listener.host in _EVERY_HOST:
            with contextlib.suppress(OSError), socket.socket(self.family) as trial:
                trial.bind((self.host, 0))  # Only an address of this machine can be bound.
                return True
        return listener.host == (LOOPBACK if self.host in _EVERY_HOST else self.host)

    def connect(self, timeout: float) -> socket.socket:
        connection = socket.socket(self.family)
        try:
            connection.settimeout(timeout)
            connection.connect(self.target)
        except OSError:
            connection.close()
            raise
        return connection
