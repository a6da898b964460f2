"""`pazz bench`: the speed and memory of the control plane and the tester, against their targets."""

from __future__ import annotations

import argparse
import textwrap
from dataclasses import asdict
from typing import TYPE_CHECKING

from pazz.cli import common
from pazz.cli.common import CONSISTENT, FINDINGS, Commands, add_command, say
from pazz.errors import InputError

if TYPE_CHECKING:
    from pazz.evaluation.benchmarks.targets import Figure

# Memory is first, before other parts leave free pages that would hide its growth.
PARTS = (
    "memory", "reachability", "hsa", "updates", "tester", "scale", "rewriting", "backbone", "ports",
)  # fmt: skip


def register(commands: Commands) -> None:
    summary = "measure the control plane and the tester against their targets"
    parser = add_command(commands, "bench", summary, "pazz bench updates tester", _run)
    parser.add_argument(
        "parts", metavar="PART", nargs="*", help=f"any of {', '.join(PARTS)} (default: all)"
    )
    parser.add_argument(
        "--headers",
        metavar="N",
        type=common.positive_integer,
        default=1_000_000,
        help="distinct headers for the memory part (default: 1000000)",
    )
    parser.add_argument("--synthetic", action="store_true", help="use no Stanford tables")
    common.add_json(parser)


def _run(args: argparse.Namespace) -> int:
    from pazz.evaluation.benchmarks.targets import Bench
    from pazz.evaluation.job.step import describe_host
    from pazz.yaml_file import unknown

    for part in args.parts:
        if part not in PARTS:
            raise InputError(unknown("part", part, PARTS))
    bench, host, rows = Bench(args.headers, args.synthetic), describe_host(), []
    if not args.json:
        print(f"CPU times on {host}, with {bench.data} route tables.\n", flush=True)
    for part in (part for part in PARTS if part in args.parts or not args.parts):
        say(f"Measuring: {part}")
        with common.showing_progress(every=15) as progress:
            progress(f"still measuring: {part}")
            figures = list(bench.run(part))
        for figure in figures:
            rows.append({"part": part, "met": figure.is_met} | asdict(figure))
            if not args.json:
                print(_text(figure), flush=True)
    if args.json:
        common.print_json({"host": host, "data": bench.data, "figures": rows})
    return FINDINGS if any(row["met"] is False for row in rows) else CONSISTENT


def _text(figure: Figure) -> str:
    value = f"{figure.value:,.0f}" if figure.value >= 100 else f"{figure.value:.3g}"
    line = f"{figure.name}: {value} {figure.unit}"
    for words, bound in (("at least", figure.at_least), ("at most", figure.at_most)):
        if bound is not None:
            line += f" (target: {words} {bound:,g}; {'met' if figure.is_met else 'MISSED'})"
    return f"{line}\n{textwrap.indent(textwrap.fill(figure.method, 92), '    ')}\n"
