"""`pazz validate`."""

from __future__ import annotations

import argparse
from pathlib import Path

from pazz.cli import common
from pazz.cli.common import CONSISTENT, FINDINGS, Commands, add_command


def register(commands: Commands) -> None:
    summary = "check a network folder offline, for errors, doubtful rules and loops"
    parser = add_command(commands, "validate", summary, "pazz validate examples/tiny", _run)
    common.add_network(parser)
    parser.add_argument(
        "--changes",
        metavar="FILE",
        type=Path,
        help="rule changes, written as in an inject file: say where each loop begins and ends",
    )
    common.add_json(parser)


def _run(args: argparse.Namespace) -> int:
    from pazz.api.validation import validate_with_progress

    with common.showing_progress() as progress:
        result = validate_with_progress(args.network, args.changes, progress)
    common.print_result(result, args.json)
    return FINDINGS if result.loops else CONSISTENT
