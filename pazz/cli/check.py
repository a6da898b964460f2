"""`pazz check`."""

from __future__ import annotations

import argparse
from dataclasses import asdict
from pathlib import Path

from pazz.cli import common
from pazz.cli.common import CONSISTENT, FINDINGS, Commands, add_command


def register(commands: Commands) -> None:
    example = "pazz check examples/tiny sflow.pcap --from s1:1"
    parser = add_command(commands, "check", "judge a saved sFlow capture", example, _run)
    common.add_network(parser)
    parser.add_argument("capture", metavar="CAPTURE", type=Path, help="a pcap or pcapng file")
    parser.add_argument(
        "--from",
        dest="sources",
        metavar="SWITCH:PORT",
        action="append",
        default=[],
        help="a port where the traffic entered; may be repeated (default: every edge port)",
    )
    common.add_min_coverage(parser)
    common.add_json(parser)


def _run(args: argparse.Namespace) -> int:
    from pazz.api.captures import check, grounds_of

    with common.showing_progress() as progress:
        result = check(args.network, args.capture, args.sources, progress)
    if args.json:
        common.print_json(asdict(result) | {"consistent": result.consistent})
    else:
        print(result)
    grounds_of(result).require_enough(args.min_coverage)
    return CONSISTENT if result.consistent else FINDINGS
