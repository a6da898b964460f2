"""`pazz merge`."""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

from pazz.cli.common import CONSISTENT, Commands, add_command
from pazz.errors import InputError


def register(commands: Commands) -> None:
    summary = "draw the figures of a profile whose parts ran on different machines or days"
    example = "pazz merge results/paper from-the-server/paper"
    parser = add_command(commands, "merge", summary, example, _run)
    add = parser.add_argument
    add("folders", metavar="RESULTS", type=Path, nargs="+", help="a folder such as results/paper")
    add("-o", "--output", metavar="FOLDER", type=Path, help="(default: figures/PROFILE)")
    add("--partial", action="store_true", help="draw what there is, though some jobs have not run")


def _run(args: argparse.Namespace) -> int:
    from pazz.evaluation.plot.outputs import plot
    from pazz.evaluation.score.parts import gather
    from pazz.evaluation.score.tidy import score

    profile, results = gather(args.folders, args.partial)
    output = args.output or Path("figures", profile)
    is_empty = not output.exists() or (output.is_dir() and not any(output.iterdir()))
    if not (is_empty or (output / "data" / "jobs.csv").exists()):
        raise InputError("holds something other than figures; name a new folder", output)
    with tempfile.TemporaryDirectory() as scratch:
        score(results, tidy := Path(scratch, "tidy"))
        plot(tidy, output)
    print(f"{(output / 'summary.txt').read_text()}Report: {output / 'report.html'}")
    return CONSISTENT
