"""`pazz doctor`."""

from __future__ import annotations

import argparse
from dataclasses import asdict

from pazz.cli.common import CANNOT_RUN, Commands, add_command, add_json, print_json, say


def register(commands: Commands) -> None:
    parser = add_command(
        commands, "doctor", "check that this machine can run trials", "pazz doctor", run
    )
    parser.add_argument(
        "--build", action="store_true", help="first build the Open vSwitch fork, unless cached"
    )
    add_json(parser)


def build_fork() -> None:
    from pazz.switches import ovs_build

    if not ovs_build.build_dir().is_dir():
        say("Building the Open vSwitch fork, once; it takes about two minutes.")
    ovs_build.ensure_built()


def run(args: argparse.Namespace) -> int:
    from pazz.testbed.prerequisites import examine

    if args.build:
        build_fork()
    prerequisites = examine()
    ready = all(need.met for need in prerequisites)
    if args.json:
        print_json({"ready": ready, "prerequisites": [asdict(need) for need in prerequisites]})
    else:
        width = max(len(need.name) for need in prerequisites)
        for prerequisite in prerequisites:
            state = "ok" if prerequisite.met else "MISSING"
            print(f"{state:7}  {prerequisite.name:{width}}  {prerequisite.detail}")
        print("This machine can run trials." if ready else "This machine cannot run trials yet.")
    return 0 if ready else CANNOT_RUN
