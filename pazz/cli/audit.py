"""`pazz audit`."""

from __future__ import annotations

import argparse
import contextlib
import math
import signal
import time
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from pazz.cli import common
from pazz.cli.common import CONSISTENT, FINDINGS, Commands, add_command, say
from pazz.cli.events import (
    OPENFLOW_PORT,
    add_log_and_metrics,
    emitting,
    fields_of,
    tcp_address,
    upstream_address,
)
from pazz.errors import InputError

if TYPE_CHECKING:
    from pazz.audit.auditor import Auditor
    from pazz.audit.report import AuditReport
    from pazz.relay.relay import Relay


def register(commands: Commands) -> None:
    summary = "check the rules and the flow cache of a running, unmodified Open vSwitch"
    parser = add_command(commands, "audit", summary, "pazz audit mynet --every 60", _run)
    add, number = parser.add_argument, common.positive_number
    belief = (
        "a network folder with the rules that it should hold; without, only the cache is checked"
    )
    add("network", metavar="NET", type=Path, nargs="?", help=belief)
    common.add_running_switch(parser, "check")
    add("--every", metavar="S", type=number, help="keep watching, with a pass this often")
    add("--seconds", metavar="S", type=number, help="stop watching (default: on Ctrl-C)")
    add_log_and_metrics(parser)
    upstream = "relay the bridges to this controller, and take its messages as the belief"
    add("--upstream", metavar="[HOST:]PORT", help=upstream)
    add("--controller", metavar="[HOST:]PORT", help="where the relay listens (default: 6653)")
    add("--json", action="store_true", help="print JSON; with --every, JSON Lines")


def _run(args: argparse.Namespace) -> int:
    from pazz.audit.auditor import Auditor
    from pazz.audit.belief import Belief, FolderBelief, RelayBelief
    from pazz.audit.switch import AuditedSwitch
    from pazz.relay.relay import Relay

    _check_options(args)
    switch, relay = AuditedSwitch(args.rundir), None
    belief: Belief | None = FolderBelief(args.network) if args.network else None
    if args.upstream:
        listen = tcp_address(args.controller or "6653", OPENFLOW_PORT)
        belief = RelayBelief(relay := Relay(listen, upstream_address(args.upstream)))
        say(f"Relaying the switches that connect to {listen}.")
    auditor = Auditor(switch, belief, args.bridge)
    if args.every:
        report = _watch(auditor, relay, args)
    else:
        with common.showing_progress() as progress:
            report = auditor.run_pass(progress)
        common.print_result(report, args.json)
    report.require_enough()
    return FINDINGS if report.findings else CONSISTENT


def _check_options(args: argparse.Namespace) -> None:
    for option in ("seconds", "log", "metrics", "upstream"):
        if getattr(args, option) and not args.every:
            raise InputError(f"--{option} needs --every")
    if args.controller and not args.upstream:
        raise InputError("--controller needs --upstream")
    if args.network and args.upstream:
        raise InputError("name a network folder or a controller as the belief, not both")


def _watch(auditor: Auditor, relay: Relay | None, args: argparse.Namespace) -> AuditReport:
    from pazz.audit.switch import AuditedSwitch
    from pazz.audit.watch import Watch
    from pazz.monitor.metrics import serve_metrics

    watch = Watch(auditor, partial(AuditedSwitch, args.rundir))
    if args.metrics:
        serve_metrics(tcp_address(args.metrics), lambda: watch.status, lambda: watch.labelled)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    end = time.monotonic() + (args.seconds or math.inf)
    with emitting(args.log, args.json) as emit:
        with contextlib.suppress(KeyboardInterrupt):
            while (started := time.monotonic()) < end:
                for news in (*watch.run_pass(), *(relay.take_warnings() if relay else ())):
                    if isinstance(news, str):
                        emit("warning", f"warning: {news}", {"message": news})
                    elif news.cleared:
                        emit("cleared", news.title, fields_of(news))
                    else:
                        emit("finding", str(news), fields_of(news))
                emit("status", watch.status_line(), watch.status)
                auditor.wait(max(min(started + args.every, end) - time.monotonic(), 0))
        report = watch.report()
        totals = {key: value for key, value in asdict(report).items() if key != "findings"}
        emit("status", report.last_line, {**watch.status, **totals})
    return report
