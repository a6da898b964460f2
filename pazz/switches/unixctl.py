"""One connection for many `ovs-appctl` commands, as starting that program takes longer than one."""

from __future__ import annotations

import json
import os
import socket
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from pazz.errors import PazzError

_ANSWER_SECONDS = 120
# The switch reads nothing while its answers wait, so a batch must fit into the socket's buffer.
_BATCH = 50


class Answer(NamedTuple):
    text: str
    is_error: bool


class Unixctl:
    """The control socket of the `ovs-vswitchd` in a run directory."""

    def __init__(self, rundir: Path) -> None:
        self._rundir, self._unread = rundir, ""
        self._socket = socket.socket(socket.AF_UNIX)
        self._socket.settimeout(_ANSWER_SECONDS)
        folder = os.open(rundir, os.O_PATH)  # A socket's path may have only 107 bytes.
        try:
            self._socket.connect(f"/proc/self/fd/{folder}/{_socket_name(rundir)}")
        except OSError as error:
            self.close()
            raise self._failure(error.strerror) from None
        finally:
            os.close(folder)

    def close(self) -> None:
        self._socket.close()

    def ask(self, command: str, *arguments: str) -> str:
        (answer,) = self.ask_each(command, [arguments])
        if answer.is_error:
            raise PazzError(f"ovs-appctl {command}: {answer.text.strip()}")
        return answer.text

    def ask_each(self, command: str, argument_lists: Sequence[Sequence[str]]) -> Iterator[Answer]:
        """Gives the command once for each list. The switch works ahead while answers are read."""
        try:
            self._send(command, argument_lists[:_BATCH])
            for start in range(0, len(argument_lists), _BATCH):
                answers = [self._receive() for _ in argument_lists[start : start + _BATCH]]
                self._send(command, argument_lists[start + _BATCH : start + 2 * _BATCH])
                yield from answers
        except OSError as error:
            raise self._failure(error.strerror or "it does not answer") from None

    def _send(self, command: str, argument_lists: Sequence[Sequence[str]]) -> None:
        requests = ({"method": command, "params": some, "id": 0} for some in argument_lists)
        self._socket.sendall("".join(map(json.dumps, requests)).encode())

    def _receive(self) -> Answer:
        while True:
            try:
                reply, end = json.JSONDecoder().raw_decode(self._unread)
                break
            except json.JSONDecodeError:
                self._read_more()
        self._unread = self._unread[end:]
        return Answer(reply["error"] or reply["result"] or "", bool(reply["error"]))

    def _read_more(self) -> None:
        """Reads until a reply may be whole, so that a long one is not parsed over and over."""
        parts = [b""]
        while b"}" not in parts[-1]:
            if not (part := self._socket.recv(1 << 20)):
                raise self._failure("it has closed the connection")
            parts.append(part)
        self._unread += b"".join(parts).decode(errors="replace")

    def _failure(self, cause: str | None) -> PazzError:
        return PazzError(f"cannot talk to the ovs-vswitchd in {self._rundir}: {cause}")


def _socket_name(rundir: Path) -> str:
    """The switch puts its process id into the name, unless it was given another."""
    if (pid_file := rundir / "ovs-vswitchd.pid").exists():
        name = f"ovs-vswitchd.{pid_file.read_text().strip()}.ctl"
        if (rundir / name).exists():
            return name
    sockets = sorted(rundir.glob("ovs-vswitchd*.ctl"), key=lambda path: path.stat().st_mtime)
    return sockets[-1].name if sockets else "ovs-vswitchd.ctl"
