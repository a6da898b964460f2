"""The Thrift service, through which a fuzzer or tester in another process asks a control plane."""

from __future__ import annotations

import contextlib
import logging
import secrets
import socket
import socketserver
import threading
from pathlib import Path
from typing import Any

from thriftpy2.thrift import TProcessor

from pazz.controlplane import wire
from pazz.controlplane.address import Address
from pazz.controlplane.plane import ControlPlane
from pazz.errors import InputError, PazzError
from pazz.network.model import Port

logger = logging.getLogger(__name__)


def serve(plane: ControlPlane, address: str = "127.0.0.1:0") -> Service:
    """Answer for `plane` in background threads, until the result is closed."""
    parsed = Address.parse(address)
    try:
        _remove_stale_socket(parsed)
        service = Service(plane, parsed)
    except OSError as error:
        raise PazzError(f"cannot serve on {parsed}: {error.strerror or error}") from None
    threading.Thread(target=service.serve_forever, args=[0.05], daemon=True).start()
    return service


def _remove_stale_socket(address: Address) -> None:
    """A service that was killed leaves its socket file behind."""
    if address.port is None and Path(address.host).is_socket():
        try:
            address.connect(1).close()
        except ConnectionRefusedError:
            Path(address.host).unlink()


class Service(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True

    def __init__(self, plane: ControlPlane, address: Address) -> None:
        self.address_family = address.family
        self._processor = TProcessor(wire.idl.ControlPlane, _Handler(plane))
        self._connections: set[socket.socket] = set()
        target: Any = address.target
        super().__init__(target, socketserver.BaseRequestHandler)
        if address.port == 0:
            address = address._replace(port=self.socket.getsockname()[1])
        self.address = address

    def finish_request(self, request: Any, client_address: Any) -> None:
        self._connections.add(request)
        protocol = wire.protocol_over(request)
        try:
            while True:
                self._processor.process(protocol, protocol)
        except Exception:  # The client left, or does not speak this IDL. Others are unaffected.
            logger.debug("closing a connection", exc_info=True)
        finally:
            self._connections.discard(request)

    def close(self) -> None:
        self.shutdown()
        self.server_close()
        for connection in list(self._connections):
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
        if self.address.port is None:
            Path(self.address.host).unlink(missing_ok=True)

    def __exit__(self, *_: object) -> None:
        self.close()


class _Handler:
    """The IDL's methods. Each answer and its version are read under one lock."""

    def __init__(self, plane: ControlPlane) -> None:
        self._plane = plane
        self._epoch = secrets.randbits(63)

    def version(self) -> Any:
        return wire.idl.Version(self._epoch, self._plane.version())

    def expected_reports(self, sources: list[Any], queries: list[Any]) -> Any:
        ports, asked = tuple(map(self._edge, sources)), list(map(wire.unpack_query, queries))
        with self._plane.lock:
            version, answers = self.version(), self._plane.expected_reports(ports, asked)
        return wire.idl.Answers(
            version, [list(map(wire.pack_report, answer)) for answer in answers]
        )

    def corpus(self, source: Any, destination: Any) -> Any:
        pair = self._edge(source), self._edge(destination)
        with self._plane.lock:
            return wire.pack_corpus(self._plane.corpus(*pair), self.version())

    def _edge(self, port: Any) -> Port:
        try:
            return self._plane.topology.edge(wire.unpack_port(port))
        except InputError as error:
            raise wire.idl.BadRequest(error.cause) from None
