"""What the commands share."""

from __future__ import annotations

import argparse
import json
import math
import os
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pazz.progress import Progress, repeating

CONSISTENT, FINDINGS, CANNOT_RUN = 0, 1, 2
STDERR = 2

Commands = Any  # argparse keeps the type of `add_subparsers()` private.


def add_command(
    commands: Commands,
    name: str,
    summary: str,
    example: str,
    run: Callable[[argparse.Namespace], int],
) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(
        name,
        description=summary[0].upper() + summary[1:] + ".",
        epilog=f"example:\n  {example}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.set_defaults(run=run)
    return parser


def add_network(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("network", metavar="NET", type=Path, help="a network folder")


def add_source(parser: argparse.ArgumentParser, required: bool = True) -> None:
    parser.add_argument(
        "--from", dest="source", metavar="SWITCH:PORT", required=required, help="the entry port"
    )


def add_destination(parser: argparse.ArgumentParser, required: bool = True) -> None:
    parser.add_argument(
        "--to", dest="destination", metavar="SWITCH:PORT", required=required, help="the exit port"
    )


def add_running_switch(parser: argparse.ArgumentParser, verb: str) -> None:
    parser.add_argument(
        "--bridge",
        action="append",
        default=[],
        help=f"{verb} this bridge; may be repeated (default: all)",
    )
    parser.add_argument(
        "--rundir",
        metavar="FOLDER",
        type=Path,
        default=os.environ.get("OVS_RUNDIR") or "/var/run/openvswitch",
        help="where its sockets are (default: $OVS_RUNDIR, else /var/run/openvswitch)",
    )


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def add_min_coverage(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--min-coverage",
        metavar="PERCENT",
        type=_percentage,
        default=0,
        help="give status 2 if nothing is found and a smaller share of the rules was exercised",
    )


def _percentage(text: str) -> float:
    with suppress(ValueError):
        if 0 <= (percent := float(text.removesuffix("%"))) <= 100:
            return percent
    raise argparse.ArgumentTypeError(f"{text!r} is not a number from 0 to 100")


def positive_integer(text: str) -> int:
    if not (text.isascii() and text.isdigit() and 0 < int(text) < 1 << 31):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 to 2^31 - 1")
    return int(text)


def positive_number(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number above 0")


def print_json(result: Any) -> None:
    print(json.dumps(result, indent=2))


def print_result(result: Any, as_json: bool) -> None:
    """A dataclass that prints well."""
    print(json.dumps(asdict(result), indent=2) if as_json else result)


def showing_progress(every: float = 3) -> AbstractContextManager[Progress]:
    return repeating(say, every)


def say(message: str) -> None:
    """Progress and warnings go to stderr, so that stdout holds only the result.

    If stderr is closed or full, they are lost, which must not change the exit status.
    """
    try:
        if sys.stderr:
            print(message, file=sys.stderr, flush=True)
    except (OSError, ValueError):
        discard(STDERR)


def discard(descriptor: int) -> None:
    """Sends all that is written to a file descriptor nowhere, even what waits in a buffer."""
    if (nowhere := os.open(os.devnull, os.O_RDWR)) != descriptor:
        os.dup2(nowhere, descriptor)
        os.close(nowhere)
    os.set_inheritable(descriptor, True)
