"""Throughput of one saturated switch: the tagging fork against unpatched Open vSwitch.

A shared machine's speed can halve from one second to the next. So the builds run side by side on
one core, and a build's throughput is its packets over its own CPU time. Packet sockets are used
because with AF_XDP the sender sets the pace.

A third switch is the control. It is unpatched too, and one in a hundred of its frames is ballast:
forwarded like the others, told apart by its length, and not counted. So the control has a known
cost of 1%, which the method must find.
"""

from __future__ import annotations

import operator
import os
import time
from collections.abc import Iterator

from pazz.evaluation.faults import TAGGING
from pazz.evaluation.plan.jobs import Assignment, Row, Tables
from pazz.network.frames import TRAILER_BYTES, Stream
from pazz.network.match_syntax import parse_header
from pazz.network.model import Port, Topology
from pazz.network.tags import shim
from pazz.programs import run as run_program
from pazz.switches.ovs_build import ensure_built, find_build
from pazz.switches.packets import frame_for
from pazz.testbed.ovs import OpenVSwitch
from pazz.testbed.replay import MAX_PACKETS, Replay, Traffic
from pazz.testbed.seal import SCRATCH
from pazz.testbed.wiring import Wiring, add_hook, interface_counts
from pazz.tester.collector import Collector

TOPOLOGIES = "none"
SEALED = True

_BUILDS = ("fork", "unpatched", "control")
_BRIDGE_OF = {"entry": "inner", "transit": "inner", "exit": "exit"}
_HEADER = parse_header("udp,nw_src=198.19.255.1,nw_dst=198.18.0.9,udp_dst=9")
_FRAMES_FOR_ONE_BALLAST = 100
_DRAIN_SECONDS, _TURN_SECONDS = 0.01, 0.2
_SAMPLING = 100


def prepare() -> None:
    ensure_built(patched=False)


def run(assignment: Assignment) -> Tables:
    # Changing which build starts first cancels whatever that is worth.
    first = assignment.job.repetition % len(_BUILDS)
    bench = _Bench(_BUILDS[first:] + _BUILDS[:first])
    rows = [
        row
        for size in assignment.settings["sizes"]
        for role in _BRIDGE_OF
        for row in bench.measure(role, size, assignment.settings["pairs"])
    ]
    return {"overhead": rows, "probe_size": [{"bytes": len(frame_for(_HEADER)) + TRAILER_BYTES}]}


class _Bench:
    """The builds of Open vSwitch, set up to be timed.

    Each build has two bridges. Only `exit` has sFlow, in all builds alike.
    """

    def __init__(self, builds: tuple[str, ...]) -> None:
        self._builds = builds
        switches = [f"{build} {bridge}" for build in builds for bridge in ("inner", "exit")]
        edges = tuple(Port(switch, number) for switch in switches for number in (1, 2))
        dpids = {switch: dpid for dpid, switch in enumerate(switches, 1)}
        self._wiring = Wiring(Topology(dpids, (), edges), veth_links=False)
        self._wiring.create_veths()
        # Linux clones an IP frame for its own stack but not one with a shim, which would favour the
        # fork. With a hook it clones both. Packet sockets and counters come before the hook.
        for interface in (*self._wiring.hosts.values(), *self._wiring.interfaces.values()):
            add_hook(interface, "policy drop")
        self._collector = Collector()
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, cores[-1:])
        self._pids = {build: self._start(build) for build in builds}
        os.sched_setaffinity(0, cores[:-1] or cores)

    def measure(self, role: str, size: int, pairs: int) -> Iterator[Row]:
        replays = {build: self._paused_replay(build, role, size, pairs) for build in self._builds}
        for pair in range(pairs):
            yield {"size": size, "pair": pair, "role": role} | self._turn(replays, role, size)
        for replay in replays.values():
            replay.stop()
            replay.result()

    def _start(self, build: str) -> int:
        """Starts a build's switch, and returns its process id."""
        is_fork, wiring = build == "fork", self._wiring
        ovs = OpenVSwitch(find_build(is_fork), SCRATCH / build)
        ovs.start_switch()
        for name in ("inner", "exit"):
            bridge = wiring.bridges[switch := f"{build} {name}"]
            commands = f"add-br {bridge} -- set Bridge {bridge} datapath_type=netdev"
            commands += " fail_mode=secure"
            for number in (1, 2):
                interface = wiring.interfaces[Port(switch, number)]
                commands += f" -- add-port {bridge} {interface}"
                commands += f" -- set Interface {interface} ofport_request={number}"
            if name == "exit":
                commands += (
                    f" other_config:verify-exit=true -- set Bridge {bridge} sflow=@s"
                    f" -- --id=@s create sFlow agent=127.0.0.1 sampling={_SAMPLING} polling=1"
                    f' target="127.0.0.1:{self._collector.port}"'
                )
            ovs.vsctl(*commands.split())
            verify = ""
            if is_fork:
                verify = f"{TAGGING}pop_verify," if name == "exit" else TAGGING
            ovs.ofctl("add-flow", bridge, f"cookie=1,ip,nw_dst=198.18.0.0/24,actions={verify}2")
        # Each ovs-vswitchd makes a device of this name.
        run_program("ip", "link", "set", "ovs-netdev", "down", "name", f"ovs-{build}")
        return ovs.switch_pid

    def _hosts(self, build: str, role: str) -> list[str]:
        return [self._wiring.hosts[Port(f"{build} {_BRIDGE_OF[role]}", n)] for n in (1, 2)]

    def _paused_replay(self, build: str, role: str, size: int, pairs: int) -> Replay:
        frame, (source, sink) = frame_for(_HEADER, size), self._hosts(build, role)
        if build == "fork" and role != "entry":
            frame = frame[:12] + shim(0, 1) + frame[12:]
        frames = [frame] * _FRAMES_FOR_ONE_BALLAST
        if build == "control":
            frames[-1] = frame_for(_HEADER, _ballast_size(size))
        idle = interface_counts()[sink].received
        traffic = Traffic(source, Stream.PRODUCTION, frames, None, MAX_PACKETS, numbered=False)
        replay = Replay(traffic, 30 + pairs)
        while interface_counts()[sink].received == idle and replay.is_running():
            time.sleep(0.005)
        replay.pause()
        return replay

    def _turn(self, replays: dict[str, Replay], role: str, size: int) -> Row:
        """The packets that each build was offered and forwarded, for a second of its CPU time."""
        before = self._counters(role)
        for replay in replays.values():
            replay.resume()
        time.sleep(_TURN_SECONDS)
        for replay in replays.values():
            replay.pause()
        after = self._counters(role)
        row: Row = {}
        for build in self._builds:
            offered, forwarded, length, seconds = map(operator.sub, after[build], before[build])
            if build == "control":
                forwarded -= (length - forwarded * size) / (_ballast_size(size) - size)
            row[f"{build}_offered_pps"] = round(offered / seconds)
            row[f"{build}_pps"] = round(forwarded / seconds)
        return row

    def _counters(self, role: str) -> dict[str, tuple[float, ...]]:
        """Packets offered, packets and bytes forwarded, and CPU time, once all is idle."""
        time.sleep(_DRAIN_SECONDS)
        self._collector.read(0)
        counts, counters = interface_counts(), dict[str, tuple[float, ...]]()
        for build, pid in self._pids.items():
            source, sink = (counts[host] for host in self._hosts(build, role))
            counters[build] = source.sent, sink.received, sink.received_bytes, _cpu_seconds(pid)
        return counters


def _ballast_size(size: int) -> int:
    """One byte off, and still a length that Ethernet allows."""
    return size + 1 if size < 1000 else size - 1


def _cpu_seconds(pid: int) -> float:
    """Linux gives each process a clock, under the number that clock_getcpuclockid(3) returns."""
    return time.clock_gettime(~pid << 3 | 2)
