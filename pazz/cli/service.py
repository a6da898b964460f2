"""`pazz serve`, `fuzz` and `test`: control plane, fuzzer and tester as separate processes."""

from __future__ import annotations

import argparse
import contextlib
import math
import signal
import time
from dataclasses import asdict
from itertools import islice
from pathlib import Path

from pazz.cli import common
from pazz.cli.common import CONSISTENT, FINDINGS, Commands, add_command, say
from pazz.errors import InputError, PazzError

_ADDRESS = "PORT on loopback, HOST:PORT, or the path of a Unix socket"
_SERVICE, _SFLOW = "127.0.0.1:9090", "127.0.0.1:6343"
_MAX_PROBES = 1_000_000


def register(commands: Commands) -> None:
    summary = "answer fuzzers and testers about a network, over Thrift"
    serve = add_command(commands, "serve", summary, "pazz serve NET --listen ./pazz.sock", _serve)
    common.add_network(serve)
    serve.add_argument("--listen", metavar="ADDR", default=_SERVICE, help=_help(_SERVICE))
    _add_seconds(serve)

    summary = "write a pair's probes to a pcap file, from a served control plane"
    example = "pazz fuzz --from s1:1 --to s2:2 --count 1000 --pcap probes.pcap"
    fuzz = add_command(commands, "fuzz", summary, example, _fuzz)
    _add_control_plane(fuzz)
    common.add_source(fuzz)
    common.add_destination(fuzz)
    fuzz.add_argument("--count", type=common.positive_integer, default=1000, help="default: 1000")
    fuzz.add_argument("--seed", type=int, default=1, help="default: 1")
    fuzz.add_argument("--pcap", metavar="FILE", type=Path, required=True)
    common.add_json(fuzz)

    summary = "judge sFlow samples against a served control plane"
    test = add_command(commands, "test", summary, "pazz test NET --sflow 6343 --seconds 60", _test)
    common.add_network(test)
    _add_control_plane(test)
    common.add_source(test, required=False)
    test.add_argument(
        "--sflow", metavar="ADDR", default=_SFLOW, help=f"PORT or HOST:PORT (default: {_SFLOW})"
    )
    _add_seconds(test)
    common.add_json(test)


def _help(default: str) -> str:
    return f"{_ADDRESS} (default: {default})"


def _add_control_plane(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--control-plane", metavar="ADDR", default=_SERVICE, help=_help(_SERVICE))
    parser.add_argument(
        "--wait",
        metavar="S",
        type=common.positive_number,
        default=10,
        help="how long to wait for the control plane at the start (default: 10)",
    )


def _add_seconds(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seconds",
        metavar="S",
        type=common.positive_number,
        default=math.inf,
        help="stop after this long (default: when interrupted)",
    )


def _serve(args: argparse.Namespace) -> int:
    from pazz.controlplane.plane import ControlPlane
    from pazz.controlplane.service import serve
    from pazz.network.folder import load_network

    network = load_network(args.network)
    plane = ControlPlane(network)
    plane.set_port_states(None)  # No switch tells it.
    for switch in network.topology.dpids:  # Now, rather than while a tester waits.
        plane.forwarding.tables(switch)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with serve(plane, args.listen) as service, contextlib.suppress(KeyboardInterrupt):
        say(f"Serving {network.rule_count:,} rules on {service.address}")
        deadline = time.monotonic() + args.seconds
        while (left := deadline - time.monotonic()) > 0:
            time.sleep(min(left, 3600))
    return CONSISTENT


def _fuzz(args: argparse.Namespace) -> int:
    from pazz.controlplane.client import RemoteControlPlane
    from pazz.files import replacing
    from pazz.network.frames import Stream
    from pazz.network.model import Port
    from pazz.paper.algorithm2 import fuzz_headers
    from pazz.switches.packets import frame_for, pcap_stream

    def port(text: str) -> Port:
        switch, _, number = text.rpartition(":")
        if not (switch and number.isascii() and number.isdigit() and len(number) < 6):
            raise InputError(f"{text!r} is no port: write SWITCH:PORT")
        return Port(switch, int(number))

    pair = port(args.source), port(args.destination)
    if args.count > _MAX_PROBES:
        raise InputError(f"--count is at most {_MAX_PROBES:,}")
    with contextlib.closing(RemoteControlPlane(args.control_plane)) as remote:
        remote.wait(args.wait)
        corpus = remote.corpus(*pair)
    frames = list(map(frame_for, islice(fuzz_headers(corpus, args.seed), args.count)))
    if not frames:
        raise PazzError(f"{args.source} forwards every header, which leaves nothing to fuzz")
    if args.pcap.is_dir():
        raise InputError("is a folder; name a file", args.pcap)
    with replacing(args.pcap) as draft, draft.open("wb") as file:
        file.writelines(pcap_stream(frames, Stream.FUZZ, len(frames)))
    if args.json:
        common.print_json({"probes": len(frames), "pcap": str(args.pcap)})
    else:
        print(f"Wrote {len(frames):,} probes to {args.pcap}")
    return CONSISTENT


def _test(args: argparse.Namespace) -> int:
    from pazz.controlplane.address import Address
    from pazz.controlplane.client import RemoteControlPlane
    from pazz.network.topology_file import read_topology
    from pazz.session.standalone import watch
    from pazz.tester.collector import Collector
    from pazz.tester.tester import Tester

    topology = read_topology(args.network / "topology.yaml")
    sources = [topology.edge(args.source)] if args.source else topology.edges
    sflow = Address.parse(args.sflow)
    if sflow.port is None:
        raise InputError("sFlow arrives by UDP: give --sflow as PORT or HOST:PORT")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.closing(RemoteControlPlane(args.control_plane)) as remote:
        remote.wait(args.wait)
        tester = Tester(remote, topology, sources)
        remote.expected_reports(tester.sources, [])  # It refuses ports of another network.
        with contextlib.closing(Collector(sflow.host, sflow.port)) as collector:
            say(f"Collecting sFlow on {sflow._replace(port=collector.port)}")
            show = say if args.json else lambda line: print(line, flush=True)
            found = watch(tester, collector, args.seconds, lambda finding: show(str(finding)))
    counts = asdict(tester.counts) | {"outages": remote.outages}
    if args.json:
        common.print_json(counts | {"findings": list(map(asdict, found))})
    else:
        print(", ".join(f"{name.replace('_', ' ')}: {count:,}" for name, count in counts.items()))
    if tester.counts.samples == tester.counts.unjudged:
        raise PazzError("no sample was judged, so nothing is known about the switches")
    return FINDINGS if found else CONSISTENT
