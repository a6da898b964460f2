"""tcpreplay, bounded in count and time, and only from the testbed's own hosts."""

from __future__ import annotations

import contextlib
import math
import re
import signal
import subprocess
import threading
from collections.abc import Sequence
from dataclasses import dataclass

from pazz.errors import PazzError
from pazz.network.frames import Stream
from pazz.programs import find_program
from pazz.switches.packets import pcap_stream
from pazz.testbed.seal import SCRATCH
from pazz.testbed.wiring import require_test_host

MAX_PACKETS = (1 << 31) - 1
_BURSTS_PER_SECOND = 2000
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


@dataclass(frozen=True)
class Sent:
    packets: int
    seconds: float

    @property
    def rate(self) -> float:
        return self.packets / self.seconds if self.seconds else 0.0


class Replay:
    def __init__(self, traffic: Traffic, seconds: float) -> None:
        require_test_host(traffic.interface)
        if not (0 < traffic.count <= MAX_PACKETS and 0 < seconds < math.inf):
            raise PazzError("a replay needs a limit on its packets and on its time")
        self.traffic = traffic
        pace = ["--topspeed"]
        if traffic.rate:
            # Sleeping between small bursts leaves the core to the switch and the tester.
            burst = max(1, int(traffic.rate / _BURSTS_PER_SECOND))
            pace = [f"--pps={traffic.rate:.3f}", f"--pps-multi={burst}", "--timer=nano"]
        limits = [f"--limit={traffic.count}", f"--duration={math.ceil(seconds)}"]
        command = [find_program("tcpreplay"), "--no-flow-stats", *pace, *limits]
        self._process = subprocess.Popen(
            [*command, "-i", traffic.interface, *(["-"] if traffic.numbered else _loop(traffic))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        self._stopping = False
        if traffic.numbered:
            threading.Thread(target=self._feed, daemon=True).start()

    def is_running(self) -> bool:
        return self._process.poll() is None

    def pause(self) -> None:
        self._process.send_signal(signal.SIGSTOP)

    def resume(self) -> None:
        self._process.send_signal(signal.SIGCONT)

    def stop(self) -> None:
        if not self._stopping and self.is_running():
            self._stopping = True
            self._process.send_signal(signal.SIGINT)
            self.resume()
            # Now and then tcpreplay deadlocks in its signal handler, which prints.
            last_resort = threading.Timer(_STOP_SECONDS, self._process.kill)
            last_resort.daemon = True
            last_resort.start()

    def result(self) -> Sent:
        """Wait for the end."""
        assert self._process.stdout
        with self._process.stdout as pipe:
            output = pipe.read().decode(errors="replace")
        self._process.wait()
        if summary := _SUMMARY.search(output):
            return Sent(int(summary[1]), float(summary[2]))
        if self._stopping:  # Before its first packet, or killed before it could count.
            return Sent(0, 0.0)
        raise PazzError(f"tcpreplay failed: {output.strip()[-500:]}")

    def _feed(self) -> None:
        assert self._process.stdin
        with contextlib.suppress(BrokenPipeError), self._process.stdin as pipe:
            pipe.writelines(
                pcap_stream(self.traffic.frames, self.traffic.stream, self.traffic.count)
            )


def _loop(traffic: Traffic) -> list[str]:
    path = SCRATCH / f"{traffic.interface}.pcap"
    path.write_bytes(b"".join(pcap_stream(traffic.frames, traffic.stream, _LOOPED_PACKETS)))
    return ["--preload-pcap", "--loop=0", str(path)]
