"""The relay's cost, and what a monitor that stalls or is cut off does to the network.

usage: tests/fuzz/relay.py speed|outages
"""

import os
import signal
import socket
import statistics
import struct
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from live_monitor import OPENFLOW, LiveMonitor
from small_networks import FLOWS, write_network
from test_relay import encoded

from pazz.controlplane.address import Address
from pazz.controlplane.plane import ControlPlane
from pazz.network.model import Network, Port, Topology
from pazz.relay.relay import Relay
from pazz.switches.framing import message
from pazz.testbed.seal import run_sealed
from pazz.testbed.testbed import Options, Testbed
from pazz.testbed.wiring import interface_counts

CHANGES, RATE, ECHOES = 100_000, 10_000, 2000


def greet(listener):
    (line := listener.accept()[0]).setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    line.sendall(message(4, 0, b"") + message(4, 5, b""))
    time.sleep(0.5)
    line.recv(1 << 16)
    return line


def round_trip(line):
    started = time.perf_counter()
    line.sendall(message(4, 2, b""))
    line.recv(1 << 16)
    return time.perf_counter() - started


def control(listener, rate):
    """A controller in a process of its own: echoes, and with a rate also changes."""
    line = greet(listener)
    (template,) = encoded("priority=9,ip,nw_dst=198.18.0.0,actions=output:2")
    at, times, started = template.index(bytes([198, 18, 0, 0])), [], time.monotonic()
    for first in range(0, CHANGES, size := CHANGES // ECHOES):
        if rate:
            addresses = (struct.pack(">I", 0xC6120000 + n) for n in range(first, first + size))
            line.sendall(b"".join(template[:at] + one + template[at + 4 :] for one in addresses))
            time.sleep(max(started + (first + size) / rate - time.monotonic(), 0))
        times.append(round_trip(line))
    print(f"  median echo {statistics.median(times) * 1e3:.3f} ms", flush=True)
    return line


def speed(is_relayed, rate):
    print(
        f"{'through the relay' if is_relayed else 'direct'}, {rate:,} changes a second", flush=True
    )
    plane = ControlPlane(Network(Topology({"s1": 1}, (), (Port("s1", 1), Port("s1", 2))), {}))
    listener = socket.create_server(("127.0.0.1", 6653))
    if not (child := os.fork()):
        control(listener, rate)
        os._exit(0)
    (relay := Relay(Address("127.0.0.1", 0), Address("127.0.0.1", 6653))).follow(plane)
    Testbed(plane, Options(tags_itself=True), relay.port if is_relayed else 6653)
    (waiting := threading.Thread(target=os.waitpid, args=(child, 0))).start()
    started, used = None, time.process_time()
    while waiting.is_alive():
        relay.read(0.01)
        started = started or (relay.changes and time.monotonic())
    for _ in range(20):
        relay.read(0)
    if started:
        print(
            f"  the model holds {len(plane.rules('s1')):,} of {CHANGES:,} rules after"
            f" {time.monotonic() - started:.1f} s, for {time.process_time() - used:.1f} s of CPU"
        )


def outages(folder):
    monitor = LiveMonitor(folder, 300)
    sink = monitor.testbed.wiring.hosts[Port("s4", 1)]

    def cut(is_cut):
        rule = f"chain c {{ type filter hook input priority 0; tcp dport {OPENFLOW} drop; tcp sport"
        rules = f"table inet cut {{ {rule} {OPENFLOW} drop; udp dport 6343 drop; }}; }}"
        text = rules if is_cut else "delete table inet cut"
        subprocess.run(["nft", "-f", "-"], input=text, text=True, check=True)

    def pause(is_paused):
        monitor.process.send_signal(signal.SIGSTOP if is_paused else signal.SIGCONT)

    for outage, seconds in ((pause, 30), (cut, 60)):
        before = interface_counts()[sink].received
        outage(True)
        time.sleep(seconds)
        forwarded = interface_counts()[sink].received - before
        outage(False)
        monitor.wait_for(lambda status: not status["switches_absent"])
        status = monitor.wait_for_samples(10_000)
        print(
            f"{outage.__name__} for {seconds} s: {forwarded / seconds:,.0f} of 2,000 pps forwarded;"
            f" {status['findings']} findings, {status['switches_absent']} switches absent"
        )


if __name__ == "__main__":
    import relay as this  # The sealed process finds functions by their module's name.

    if sys.argv[1:] == ["speed"]:
        for settings in ((False, 0), (True, 0), (False, RATE), (True, RATE)):
            run_sealed(this.speed, *settings)
    elif sys.argv[1:] == ["outages"]:
        with tempfile.TemporaryDirectory() as work:
            run_sealed(this.outages, write_network(Path(work) / "net", **FLOWS))
    else:
        sys.exit(__doc__)
