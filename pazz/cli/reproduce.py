"""`pazz reproduce`."""

from __future__ import annotations

import argparse
import json
import os
import sys
from pathlib import Path
from typing import NoReturn

from pazz.cli.common import Commands, add_command
from pazz.cli.doctor import build_fork
from pazz.errors import PazzError
from pazz.locations import shipped


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "reproduce",
        "run an evaluation profile on this machine, into ./results and ./figures",
        "pazz reproduce smoke",
        run,
    )
    parser.add_argument(
        "profile",
        metavar="PROFILE",
        nargs="?",
        default="quick",
        help="smoke, quick (the default), questions, paper, or a YAML file",
    )
    parser.add_argument(
        "arguments",
        metavar="...",
        nargs=argparse.REMAINDER,
        help="--part NAME[,NAME] runs only those topologies; the rest is passed on to snakemake",
    )


def run(args: argparse.Namespace) -> NoReturn:
    _require_profile(args.profile)
    own = argparse.ArgumentParser(prog="pazz reproduce", add_help=False, allow_abbrev=False)
    own.add_argument("--part")
    options, arguments = own.parse_known_args(args.arguments)
    _prepare_machine()
    environment = os.environ | {"PAZZ_RUN_ON": "host"}
    if commit := _installed_commit():
        environment.setdefault("PAZZ_COMMIT", commit)
    # The profile's name goes last: of two --config options, Snakemake keeps only the second.
    command = [sys.executable, "-P", "-m", "snakemake", *arguments]
    command += ["--snakefile", str(shipped("Snakefile")), "--config", f"profile={args.profile}"]
    if options.part:
        command.append(f"part={options.part}")
    os.execve(sys.executable, command, environment)


def _require_profile(profile: str) -> None:
    names = sorted(path.stem for path in (shipped("configs") / "profiles").glob("*.yaml"))
    if profile not in names and not Path(profile).is_file():
        raise PazzError(f"no profile {profile!r}: give a YAML file, or one of {', '.join(names)}")


def _prepare_machine() -> None:
    from pazz.testbed.prerequisites import FORK, examine

    # Before the build, so that nobody waits for it only to hear of something else.
    if unmet := [
        prerequisite
        for prerequisite in examine()
        if not prerequisite.met and prerequisite.name != FORK
    ]:
        causes = dict.fromkeys(prerequisite.detail for prerequisite in unmet)
        raise PazzError("this machine cannot run trials yet:\n  " + "\n  ".join(causes))
    build_fork()


def _installed_commit() -> str | None:
    """The commit that pip recorded, if it installed PAZZ from a git URL."""
    from importlib import metadata

    try:
        origin = json.loads(metadata.distribution("pazz").read_text("direct_url.json") or "{}")
    except metadata.PackageNotFoundError:
        return None
    commit: str | None = origin.get("vcs_info", {}).get("commit_id")
    return commit
