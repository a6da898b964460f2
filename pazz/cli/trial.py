"""`pazz trial`."""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import Any

from pazz.cli import common
from pazz.cli.common import CONSISTENT, FINDINGS, Commands, add_command, say
from pazz.errors import InputError


def register(commands: Commands) -> None:
    example = (
        "pazz trial examples/bank --from s1:1 --to s3:3 --inject examples/bank/backdoor.inject"
    )
    summary = (
        "run a network on real switches in a sealed testbed, and look for faults in one pair or all"
    )
    parser = add_command(commands, "trial", summary, example, _run)
    common.add_network(parser)
    common.add_source(parser, required=False)
    common.add_destination(parser, required=False)
    add, number = parser.add_argument, common.positive_number
    add("--inject", metavar="FILE", type=Path, help="faults to make behind the controller's back")
    add(
        "--strategy",
        metavar="NAME",
        default="probing",
        help="probing (the default) locates by probes; paper is Algorithms 2 and 3;"
        " a probe strategy's name has that choose the probes",
    )
    add("--detector", metavar="NAME", help="run this detector in place of PAZZ's own")
    add(
        "--plugin",
        metavar="FILE.py",
        type=Path,
        action="append",
        default=[],
        help="a file with strategies or detectors; may be repeated",
    )
    add(
        "--option",
        metavar="KEY=VALUE",
        type=_option,
        action="append",
        default=[],
        help="an option of the strategy or detector; may be repeated",
    )
    add(
        "--seconds",
        metavar="S",
        type=number,
        help="how long to test (default: until every rule has had its probes,"
        " from 5 s to 10 minutes)",
    )
    add(
        "--rate",
        metavar="PPS",
        type=number,
        default=20_000,
        help="production packets a second (default: 20000)",
    )
    add_probing_options(parser, probe_rate=4000)
    add(
        "--links",
        choices=("patch", "veth"),
        default="patch",
        help="patch ports (the default), or slower veth pairs that carry the shim on a wire",
    )
    add(
        "--controller-command",
        metavar="CMD",
        help="start this controller in the trial, on 127.0.0.1:6653; NET needs only topology.yaml",
    )
    add("--report", metavar="FILE.html", type=Path, help="also write the result as one web page")
    add("--no-dumps", action="store_true", help="never read a switch's flow dump")
    add("--seed", type=int, default=1, help="for the traffic and the probes (default: 1)")
    common.add_min_coverage(parser)
    common.add_json(parser)


def add_probing_options(parser: argparse.ArgumentParser, probe_rate: int) -> None:
    parser.add_argument(
        "--sampling",
        metavar="N",
        type=common.positive_integer,
        default=100,
        help="the exits sample one packet in N (default: 100)",
    )
    parser.add_argument(
        "--probe-rate",
        metavar="PPS",
        type=common.positive_number,
        default=probe_rate,
        help=f"the fuzzer's probes a second (default: {probe_rate})",
    )
    parser.add_argument(
        "--critical",
        metavar="MATCH@PPS",
        action="append",
        default=[],
        help="a flow of at least this rate, whose silence raises an alarm; may be repeated",
    )


def _option(text: str) -> tuple[str, Any]:
    """The value is a number, a list or the like if it is valid JSON, and otherwise text."""
    key, has_value, value = text.partition("=")
    if not (key and has_value):
        raise argparse.ArgumentTypeError(f"expected KEY=VALUE, such as step=4, not {text!r}")
    try:
        return key, json.loads(value)
    except ValueError:
        return key, value


def _run(args: argparse.Namespace) -> int:
    from pazz.trial.arguments import TrialArguments

    if args.report and (
        args.report.is_dir() or args.report.suffix.lower() not in (".html", ".htm")
    ):
        raise InputError("a report is a file whose name ends in .html", args.report)
    trial = TrialArguments(
        args.network,
        args.inject or (),
        source=args.source,
        destination=args.destination,
        strategy=args.strategy,
        detector=args.detector,
        options=dict(args.option),
        plugins=args.plugin,
        seconds=args.seconds,
        rate=args.rate,
        probe_rate=args.probe_rate,
        sampling=args.sampling,
        critical=args.critical,
        links=args.links,
        dumps=not args.no_dumps,
        seed=args.seed,
        controller_command=args.controller_command,
    ).trial()
    outcome = trial.run(say)
    common.print_result(outcome, args.json)
    if args.report:
        from pazz.trial.report import write_report

        write_report(args.report, args.network.resolve().name, trial, outcome)
    outcome.require_judgement(args.min_coverage)
    return FINDINGS if outcome.findings else CONSISTENT
