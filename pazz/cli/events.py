"""The lines that a long-running command prints and logs."""

from __future__ import annotations

import argparse
import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pazz.errors import InputError

if TYPE_CHECKING:
    from pazz.controlplane.address import Address

# Takes the kind of an event, its text for a person, and its fields for JSON.
Emit = Callable[[str, str, Mapping[str, Any]], None]


def add_log_and_metrics(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--log", metavar="FILE", type=Path, help="append findings and status as JSON Lines")
    add("--metrics", metavar="[HOST:]PORT", help="serve Prometheus metrics at /metrics")


@contextmanager
def emitting(log_file: Path | None, as_json: bool) -> Iterator[Emit]:
    with ExitStack() as stack:
        log = stack.enter_context(log_file.open("ab", buffering=0)) if log_file else None

        def emit(event: str, text: str, fields: Mapping[str, Any]) -> None:
            now = datetime.now(UTC).isoformat(timespec="milliseconds")
            line = json.dumps({"time": now, "event": event, **fields})
            if log:
                log.write(f"{line}\n".encode())
            print(line if as_json else f"{now[11:19]} {text}", flush=True)

        yield emit


def tcp_address(text: str) -> Address:
    from pazz.controlplane.address import Address

    if (address := Address.parse(text)).port is None:
        raise InputError(f"expected PORT or HOST:PORT, not {text!r}")
    return address
