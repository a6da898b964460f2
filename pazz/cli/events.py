"""The lines that a long-running command prints and logs."""

from __future__ import annotations

import argparse
import json
import signal
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pazz.cli.common import say
from pazz.errors import InputError

if TYPE_CHECKING:
    from pazz.controlplane.address import Address
    from pazz.tester.findings import Finding

OPENFLOW_PORT, SFLOW_PORT = 6653, 6343

# Takes the kind of an event, its text for a person, and its fields for JSON.
Emit = Callable[[str, str, Mapping[str, Any]], None]


def add_log_and_metrics(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--log", metavar="FILE", type=Path, help="append findings and status as JSON Lines")
    add("--metrics", metavar="[HOST:]PORT", help="serve Prometheus metrics at /metrics")


class _Log:
    """A file that events are appended to.

    Once it is open, no failure of it ends the command, whose switches would lose their controller.
    """

    def __init__(self, path: Path) -> None:
        self._path, self._file = path, path.open("ab", buffering=0)
        self._has_failed = False

    def write(self, line: str) -> None:
        try:
            self._file.write(f"{line}\n".encode())
        except OSError as error:
            if not self._has_failed:
                say(f"pazz: warning: events are missing from {self._path}: {error.strerror}")
            self._has_failed = True
        else:
            self._has_failed = False

    def reopen(self) -> None:
        try:
            old, self._file = self._file, self._path.open("ab", buffering=0)
        except OSError as error:
            say(f"pazz: warning: cannot open {self._path} again: {error.strerror}")
        else:
            old.close()

    def close(self) -> None:
        self._file.close()


@contextmanager
def emitting(log_file: Path | None, as_json: bool) -> Iterator[Emit]:
    """Gives the function that prints and logs an event. Meanwhile, SIGHUP reopens the log."""
    log = _Log(log_file) if log_file else None

    def emit(event: str, text: str, fields: Mapping[str, Any]) -> None:
        now = datetime.now(UTC).isoformat(timespec="milliseconds")
        line = json.dumps({"time": now, "event": event, **fields})
        if log:
            log.write(line)
        print(line if as_json else f"{now[11:19]} {text}", flush=True)

    earlier = signal.signal(signal.SIGHUP, lambda *_: log.reopen() if log else None)
    try:
        yield emit
    finally:
        signal.signal(signal.SIGHUP, earlier)
        if log:
            log.close()


def tcp_address(text: str, usual_port: int | None = None) -> Address:
    from pazz.controlplane.address import Address

    if (address := Address.parse(text, usual_port)).port is None:
        raise InputError(f"expected PORT, HOST:PORT or tcp:HOST:PORT, not {text!r}")
    return address.resolved()


def upstream_address(text: str) -> Address:
    if not (address := tcp_address(text, OPENFLOW_PORT)).port:
        raise InputError(f"no controller can listen on port 0, as in {text!r}")
    return address


def fields_of(finding: Finding) -> dict[str, Any]:
    return {**asdict(finding), "summary": finding.summary}
