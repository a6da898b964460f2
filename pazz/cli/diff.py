"""`pazz diff`."""

from __future__ import annotations

import argparse
from pathlib import Path

from pazz.cli import common
from pazz.cli.common import CONSISTENT, FINDINGS, Commands, add_command


def register(commands: Commands) -> None:
    summary = "show the traffic that two networks, or two dumps of a switch, treat otherwise"
    parser = add_command(commands, "diff", summary, "pazz diff before.flows after.flows", _run)
    for name in ("old", "new"):
        parser.add_argument(
            name,
            metavar=name.upper(),
            type=Path,
            help="a network folder, or the saved output of ovs-ofctl dump-flows",
        )
    common.add_json(parser)


def _run(args: argparse.Namespace) -> int:
    from pazz.api.differences import diff_with_progress

    with common.showing_progress() as progress:
        result = diff_with_progress(args.old, args.new, progress)
    common.print_result(result, args.json)
    return FINDINGS if result.traffic else CONSISTENT
