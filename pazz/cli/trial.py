"""`pazz trial`."""

from __future__ import annotations

import argparse
from pathlib import Path

from pazz.cli import common
from pazz.cli.common import CONSISTENT, FINDINGS, Commands, add_command, say
from pazz.errors import InputError, PazzError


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
        choices=("probing", "paper"),
        default="probing",
        help="probing (the default) locates by probes; paper is Algorithms 2 and 3",
    )
    add("--seconds", metavar="S", type=number, default=5, help="how long to test (default: 5)")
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


def _run(args: argparse.Namespace) -> int:
    from pazz.network.folder import load_network
    from pazz.network.injections import read_injections
    from pazz.network.model import Network
    from pazz.network.topology_file import read_topology
    from pazz.tester.critical import parse_critical_flow
    from pazz.trial.trial import Trial

    if args.strategy == "paper" and not (args.source and args.destination):
        raise InputError("--strategy paper tests one pair, so it needs --from and --to")
    if args.report and (
        args.report.is_dir() or args.report.suffix.lower() not in (".html", ".htm")
    ):
        raise InputError("a report is a file whose name ends in .html", args.report)
    if not args.controller_command:
        network = load_network(args.network)
    elif args.strategy == "paper":
        raise InputError(
            "--strategy paper needs rules that stand still, so no --controller-command"
        )
    else:
        network = Network(read_topology(args.network / "topology.yaml"), {})
    topology = network.topology
    trial = Trial(
        network,
        topology.edge(args.source) if args.source else None,
        topology.edge(args.destination) if args.destination else None,
        read_injections(args.inject, topology) if args.inject else [],
        args.strategy,
        args.sampling,
        args.seconds,
        args.rate,
        args.probe_rate,
        list(map(parse_critical_flow, args.critical)),
        args.links,
        not args.no_dumps,
        args.seed,
        args.controller_command,
    )
    if not trial.pairs:
        raise InputError("there is no edge port to send from", args.network / "topology.yaml")
    for flow in trial.critical:
        if (timeout := flow.timeout(trial.sampling)) > trial.seconds:
            say(f"pazz: warning: a critical flow's timeout of {timeout:.3g} s outlasts the trial")
    outcome = trial.run(say)
    common.print_result(outcome, args.json)
    if args.report:
        from pazz.trial.report import write_report

        write_report(args.report, args.network.resolve().name, trial, outcome)
    if not (outcome.findings or outcome.judged):
        raise PazzError("no packet was judged, so nothing is known about the network")
    return FINDINGS if outcome.findings else CONSISTENT
