"""Run `pazz monitor` under traffic, rule changes and a fault, and print its memory.

python campaigns/soak.py SECONDS
"""

import itertools
import re
import sys
import tempfile
import time
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))

from live_monitor import LiveMonitor
from small_networks import FLOWS, write_network

from pazz.network.injections import parse_injection
from pazz.testbed.seal import run_sealed

FAULT = "s1 add-flow priority=99,ip,nw_dst=198.18.1.0/24,actions=output:2"
TOLERANCE = 1.005


def soak(folder, seconds):
    monitor, steps = LiveMonitor(folder, seconds + 60), itertools.count()
    monitor.testbed.inject([parse_injection(FAULT, monitor.testbed.plane.topology)])
    started, megabytes = time.monotonic(), []
    for tenth in range(1, 11):
        while time.monotonic() < started + seconds * tenth / 10:
            monitor.change_rules(next(steps))
            time.sleep(6)  # Longer than the grace, so that samples are judged strictly too.
        process = Path(f"/proc/{monitor.process.pid}/status").read_text()
        megabytes.append(int(re.search(r"VmRSS:\s*(\d+)", process)[1]) / 1024)
        status = monitor.status()
        counts = (f"{status[key]:,} {key}" for key in ("samples", "rule_changes", "findings"))
        print(f"{time.monotonic() - started:4.0f} s: {megabytes[-1]:.1f} MB,", *counts, flush=True)
    return megabytes


if __name__ == "__main__":
    from soak import soak  # By its module's name, which the sealed process can import.

    with tempfile.TemporaryDirectory() as scratch:
        network = write_network(Path(scratch) / "net", **FLOWS)
        memory = run_sealed(soak, network, int(sys.argv[1]))
    sys.exit("memory grew in the second half" if memory[-1] > TOLERANCE * memory[4] else 0)
