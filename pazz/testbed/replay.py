"""tcpreplay, bounded in count and time, and only from the testbed's own hosts."""

from __future__ import annotations

import contextlib
import math
import re
import signal
import subprocess
import threading
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from pazz.errors import PazzError
from pazz.network.frames import Stream
from pazz.programs import find_program
from pazz.switches.packets import pcap_stream
from pazz.testbed.seal import SCRATCH
from pazz.testbed.wiring import require_test_host

MAX_PACKETS = (1 << 31) - 1
_BURSTS_PER_SECOND = 2000
_PACED_PACKETS = 5_000_000  # After 5,124,095, an overflow ends the pacing of tcpreplay 4.5.1.
_STOP_SECONDS = 3
_LOOPED_PACKETS = 256
_SUMMARY = re.compile(r"Actual: (\d+) packets .* sent in ([\d.]+) seconds")


@dataclass(frozen=True)
class Traffic:
    """`frames`, in a loop, from one host. Without a rate, as fast as tcpreplay can."""

    interface: str
    stream: Stream
    frames: Sequence[bytes]
    rate: float | None
    count: int
    numbered: bool = True  # Otherwise the numbers repeat, and tcpreplay loops in memory.
    first: int = 0  # The number of the first packet, which also picks its frame.


@dataclass(frozen=True)
class Sent:
    packets: int
    seconds: float

    @property
    def rate(self) -> float:
        return self.packets / self.seconds if self.seconds else 0.0


class Replay:
    """One tcpreplay after another, if there are more packets than one can pace."""

    def __init__(self, traffic: Traffic, seconds: float) -> None:
        require_test_host(traffic.interface)
        if not (0 < traffic.count <= MAX_PACKETS and 0 < seconds < math.inf):
            raise PazzError("a replay needs a limit on its packets and on its time")
        self.traffic = traffic
        self._deadline = time.monotonic() + seconds
        self._lock, self._stopping = threading.Lock(), False
        self._packets, self._failure = 0, ""
        self._seconds = 0.0
        self._start()
        self._follower = threading.Thread(target=self._follow, daemon=True)
        self._follower.start()

    def is_running(self) -> bool:
        return self._follower.is_alive()

    def pause(self) -> None:
        self._process.send_signal(signal.SIGSTOP)

    def resume(self) -> None:
        self._process.send_signal(signal.SIGCONT)

    def stop(self) -> None:
        with self._lock:
            if self._stopping:
                return
            self._stopping = True
        self._process.send_signal(signal.SIGINT)
        self.resume()
        # Now and then tcpreplay deadlocks in its signal handler, which prints.
        last_resort = threading.Timer(_STOP_SECONDS, self._process.kill)
        last_resort.daemon = True
        last_resort.start()

    def result(self) -> Sent:
        """Wait for the end."""
        self._follower.join()
        if self._failure:
            raise PazzError(self._failure)
        return Sent(self._packets, self._seconds)

    def _start(self) -> None:
        traffic, pace = self.traffic, ["--topspeed"]
        self._numbers = range(self._packets, traffic.count)
        if traffic.rate:
            # Sleeping between small bursts leaves the core to the switch and the tester.
            burst = max(1, int(traffic.rate / _BURSTS_PER_SECOND))
            pace = [f"--pps={traffic.rate:.3f}", f"--pps-multi={burst}", "--timer=nano"]
            self._numbers = self._numbers[:_PACED_PACKETS]
        seconds = max(1, math.ceil(self._deadline - time.monotonic()))
        limits = [f"--limit={len(self._numbers)}", f"--duration={seconds}"]
        command = [find_program("tcpreplay"), "--no-flow-stats", *pace, *limits]
        self._process = subprocess.Popen(
            [*command, "-i", traffic.interface, *(["-"] if traffic.numbered else _loop(traffic))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        if traffic.numbered:
            first = traffic.first + self._packets
            pieces = pcap_stream(traffic.frames, traffic.stream, len(self._numbers), first)
            threading.Thread(target=_feed, args=(self._process, pieces), daemon=True).start()

    def _follow(self) -> None:
        while True:
            assert self._process.stdout
            with self._process.stdout as pipe:
                output = pipe.read().decode(errors="replace")
            self._process.wait()
            if not (summary := _SUMMARY.search(output)):
                if not self._stopping:  # Else before its first packet, or killed before its count.
                    self._failure = f"tcpreplay failed: {output.strip()[-500:]}"
                return
            self._packets += int(summary[1])
            self._seconds += float(summary[2])
            with self._lock:
                has_more = self._numbers.stop <= self._packets < self.traffic.count
                if self._stopping or not has_more or time.monotonic() > self._deadline:
                    return
                self._start()


def _feed(process: subprocess.Popen[bytes], pieces: Iterable[bytes]) -> None:
    assert process.stdin
    with contextlib.suppress(BrokenPipeError), process.stdin as pipe:
        pipe.writelines(pieces)


def _loop(traffic: Traffic) -> list[str]:
    path = SCRATCH / f"{traffic.interface}.pcap"
    path.write_bytes(b"".join(pcap_stream(traffic.frames, traffic.stream, _LOOPED_PACKETS)))
    return ["--preload-pcap", "--loop=0", str(path)]
