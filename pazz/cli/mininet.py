"""`pazz mininet`."""

from __future__ import annotations

import argparse

from pazz.cli import common
from pazz.cli.common import CANNOT_RUN, CONSISTENT, Commands, add_command


def register(commands: Commands) -> None:
    example = "pazz mininet -- --topo linear,3 --controller remote,port=6700"
    parser = add_command(commands, "mininet", "run Mininet on the fork", example, _run)
    add = parser.add_argument
    add("--sflow", metavar="[HOST:]PORT", default="6343", help="the collector (default: 6343)")
    add(
        "--sampling",
        metavar="N",
        type=common.positive_integer,
        default=1,
        help="the exits sample one packet in N (default: 1)",
    )
    add("arguments", metavar="ARGUMENT", nargs="*", help="for `mn`, after --")


def _run(args: argparse.Namespace) -> int:
    from pazz.controlplane.address import Address
    from pazz.testbed.mininet import run_mininet

    failed = run_mininet(args.arguments, Address.parse(args.sflow), args.sampling)
    return CANNOT_RUN if failed else CONSISTENT
