"""`pazz monitor`."""

from __future__ import annotations

import argparse
import contextlib
import math
import signal
import time
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pazz.cli import common
from pazz.cli.common import CONSISTENT, FINDINGS, Commands, add_command, say
from pazz.cli.events import (
    OPENFLOW_PORT,
    SFLOW_PORT,
    Emit,
    add_log_and_metrics,
    emitting,
    fields_of,
    tcp_address,
    upstream_address,
)
from pazz.cli.trial import add_probing_options
from pazz.errors import InputError, PazzError

if TYPE_CHECKING:
    from pazz.monitor.monitor import Monitor, News
    from pazz.monitor.site import Settings
    from pazz.relay.discovery import Layout

_ABSENT_NAMED = 8


def register(commands: Commands) -> None:
    example = "pazz monitor mynet --probe s1:1=veth0 --log findings.jsonl --metrics 9464"
    summary = "watch running switches for faults, as their controller or beside your own"
    parser = add_command(commands, "monitor", summary, example, _run)
    network = "a network folder; with --upstream only its topology.yaml, which may be left out"
    parser.add_argument("network", metavar="NET", type=Path, nargs="?", help=network)
    add, number = parser.add_argument, common.positive_number
    add("--controller", metavar="[HOST:]PORT", default="6653", help="OpenFlow (default: 6653)")
    add("--upstream", metavar="[HOST:]PORT", help="relay the switches to this controller")
    add(
        "--packet-outs",
        metavar="PPS",
        type=number,
        help="with --upstream: probe and locate by packet-outs, at most this many a second",
    )
    add("--sflow", metavar="[HOST:]PORT", default="6343", help="the collector (default: 6343)")
    add(
        "--probe",
        metavar="SWITCH:PORT=INTERFACE",
        action="append",
        default=[],
        help="send probes on this interface, which leads to that edge port; may be repeated."
        " Without it, nothing is sent",
    )
    common.add_destination(parser, required=False)
    add_probing_options(parser, probe_rate=1000)
    add("--every", metavar="S", type=number, default=600, help="start a new sweep (default: 600)")
    add("--sweep", metavar="S", type=number, help="end each sweep after S (default: continuous)")
    add("--seconds", metavar="S", type=number, default=math.inf, help="stop (default: on Ctrl-C)")
    add("--status", metavar="S", type=number, default=10, help="between status lines (default: 10)")
    add_log_and_metrics(parser)
    add("--thrift", metavar="ADDRESS", help="also serve the control plane, as `pazz serve` does")
    common.add_min_coverage(parser)
    add("--json", action="store_true", help="print JSON Lines rather than text")


def _run(args: argparse.Namespace) -> int:
    from pazz.controlplane.service import serve
    from pazz.monitor.metrics import serve_metrics
    from pazz.monitor.monitor import Monitor
    from pazz.monitor.site import connect

    with contextlib.ExitStack() as stack:
        emit = stack.enter_context(emitting(args.log, args.json))
        metrics = args.metrics and tcp_address(args.metrics)
        settings = _settings(args)
        monitor = Monitor(settings, connect(settings))
        if metrics:
            serve_metrics(metrics, lambda: monitor.status, lambda: monitor.labelled)
        if args.thrift and monitor.discovery:
            raise InputError("--thrift needs a topology.yaml")
        if args.thrift:
            stack.callback(serve(monitor.plane, args.thrift).close)
        say(f"Waiting for switches on {settings.controller} and for sFlow on {settings.sflow}.")
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        started = shown = time.monotonic()
        with contextlib.suppress(KeyboardInterrupt):
            while time.monotonic() < started + args.seconds:
                for news in monitor.run_briefly():
                    _tell(news, emit)
                if time.monotonic() > shown + args.status:
                    shown = time.monotonic()
                    emit("status", *_status(monitor))
        for news in monitor.last_alerts():
            _tell(news, emit)
        grounds = monitor.grounds()
        line, fields = _status(monitor)
        coverage = grounds.coverage and asdict(grounds.coverage)
        last = {**fields, "verdict": grounds.verdict, "coverage": coverage}
        emit("status", f"{line}\n{grounds.last_line}", last)
    if grounds.findings:
        return FINDINGS
    if without := monitor.channel.without_fork():
        raise PazzError(f"{', '.join(without)} could not be checked, for want of tags")
    if args.upstream and not grounds.judged:
        raise PazzError("no sample was judged")
    grounds.require_enough(args.min_coverage)
    return CONSISTENT


def _tell(news: News, emit: Emit) -> None:
    from pazz.monitor.alerts import Cleared, Withdrawn
    from pazz.monitor.switch_watch import PortChange
    from pazz.relay.discovery import Layout

    if isinstance(news, str):
        emit("warning", f"warning: {news}", {"message": news})
    elif isinstance(news, Layout):
        emit("topology", *_described(news))
    elif isinstance(news, PortChange):
        emit("port", str(news), {**news._asdict(), "port": str(news.port)})
    elif isinstance(news, Cleared):
        emit("cleared", news.finding.title, fields_of(news.finding))
    elif isinstance(news, Withdrawn):
        text = f"{news.finding.title} is no longer followed, as {news.why}"
        emit("withdrawn", text, {**fields_of(news.finding), "message": news.why})
    else:
        emit("finding", str(news), fields_of(news))


def _described(layout: Layout) -> tuple[str, Mapping[str, Any]]:
    topology, strange = layout.topology, sorted(map(str, layout.strange))
    links = [list(map(str, link)) for link in topology.links]
    exits = [str(edge) for edge in topology.edges if edge not in layout.unwatched]
    text = f"found {len(topology.dpids)} switches, {len(links)} links and {len(exits)} exit ports"
    return text, {"switches": topology.dpids, "links": links, "edges": exits, "unknown": strange}


def _settings(args: argparse.Namespace) -> Settings:
    from pazz.monitor.site import Settings
    from pazz.tester.critical import parse_critical_flow

    if not (args.network or args.upstream):
        raise InputError("name a network folder, or a controller with --upstream")
    if args.network and not args.network.is_dir():
        raise InputError("not a folder", args.network)
    if args.packet_outs and not args.upstream:
        raise InputError("--packet-outs needs --upstream")
    interfaces = {}
    for text in args.probe:
        port, _, interface = text.partition("=")
        if not interface:
            raise InputError(f"--probe takes SWITCH:PORT=INTERFACE, not {text!r}")
        interfaces[port] = interface
    return Settings(
        args.network,
        tcp_address(args.controller, OPENFLOW_PORT),
        tcp_address(args.sflow, SFLOW_PORT),
        interfaces,
        args.destination,
        args.probe_rate,
        args.every,
        args.sweep,
        list(map(parse_critical_flow, args.critical)),
        args.sampling,
        args.upstream and upstream_address(args.upstream),
        args.packet_outs,
    )


def _status(monitor: Monitor) -> tuple[str, Mapping[str, Any]]:
    from pazz.fuzzer.coverage import Coverage

    status, absent = monitor.status, monitor.absent_switches
    always = ("findings", "samples", "probes")
    if_any = ("findings_open", "unjudged", "untagged", "lost_datagrams", "malformed_datagrams")
    keys = [*always, *(key for key in if_any if status.get(key))]
    line = ", ".join(f"{key.replace('_', ' ')} {status.get(key) or 0:,}" for key in keys)
    if absent:
        more = ", ..." if absent[_ABSENT_NAMED:] else ""
        line += f", switches absent {len(absent):,} ({', '.join(absent[:_ABSENT_NAMED])}{more})"
    if "rules" in status:
        rules = status["rules"] or 0, status["rules_exercised"] or 0
        line += f"; {Coverage(*rules, status['ipv4_prefix'], status['ipv6_prefix'])}"
    return line, {**status, "absent": absent}
