"""`pazz import`."""

from __future__ import annotations

import argparse
from pathlib import Path

from pazz.cli import common
from pazz.cli.common import CONSISTENT, Commands, add_command


def register(commands: Commands) -> None:
    summary = "make a network folder from a running Open vSwitch"
    parser = add_command(
        commands, "import", summary, "pazz import lab --bridge s1 --bridge s2", _run
    )
    parser.add_argument("network", metavar="NET", type=Path, help="the folder to make")
    common.add_running_switch(parser, "take")
    common.add_json(parser)


def _run(args: argparse.Namespace) -> int:
    from pazz.api.importing import import_network

    with common.showing_progress() as progress:
        network = import_network(args.network, args.rundir, args.bridge, progress)
    topology = network.topology
    sizes = {"switches": len(topology.dpids), "links": len(topology.links)}
    sizes |= {"edges": len(topology.edges), "rules": network.rule_count}
    if args.json:
        common.print_json(sizes)
    else:
        print(f"wrote {args.network}:", ", ".join(f"{n:,} {what}" for what, n in sizes.items()))
        print("Cables and tunnels show as edges; move those between switches to `links`.")
    return CONSISTENT
