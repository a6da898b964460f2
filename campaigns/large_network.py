"""Show that `pazz validate` takes time in proportion to a network's size.

    python campaigns/large_network.py [--switches 250] [--rules 1000000]

It times that network and one with a tenth of its switches and rules.
"""

import argparse
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

WIDTH = 5


def write_network(folder, switches, rules):
    """A grid with an edge port on every switch. Each prefix lies behind one of them."""
    rng = random.Random(1)
    (folder / "flows").mkdir()
    links = [[f"s{n}:2", f"s{n + 1}:3"] for n in range(switches - 1) if (n + 1) % WIDTH]
    links += [[f"s{n}:4", f"s{n + WIDTH}:5"] for n in range(switches - WIDTH)]
    topology = {
        "switches": {f"s{n}": {"dpid": n + 1} for n in range(switches)},
        "links": links,
        "edges": [f"s{n}:1" for n in range(switches)],
    }
    (folder / "topology.yaml").write_text(json.dumps(topology))
    prefixes = [
        (f"10.{number >> 8}.{number & 255}.0/{rng.randrange(24, 29)}", rng.randrange(switches))
        for number in rng.sample(range(1 << 16), rules // switches)
    ]
    for n in range(switches):
        lines = (
            f"priority={prefix[-2:]},ip,nw_dst={prefix},actions=output:{port_toward(n, home)}\n"
            for prefix, home in prefixes
        )
        (folder / "flows" / f"s{n}.flows").write_text("".join(lines))


def port_toward(here, home):
    if here % WIDTH != home % WIDTH:
        return 2 if here % WIDTH < home % WIDTH else 3
    return 1 if here == home else 4 if here < home else 5


def measure(switches, rules):
    with tempfile.TemporaryDirectory() as scratch:
        write_network(Path(scratch), switches, rules)
        started = time.monotonic()
        process = subprocess.Popen([sys.executable, "-m", "pazz", "validate", scratch])
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("pazz validate failed")
    wall, cpu = time.monotonic() - started, usage.ru_utime + usage.ru_stime
    print(f"  {wall:.1f} s, {cpu:.1f} s of CPU, {usage.ru_maxrss >> 10} MiB", flush=True)
    return cpu


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--switches", type=int, default=250, help="a multiple of 50")
    parser.add_argument("--rules", type=int, default=1_000_000)
    args = parser.parse_args()
    tenth = measure(args.switches // 10, args.rules // 10)
    ratio = measure(args.switches, args.rules) / tenth
    print(f"ten times the size takes {ratio:.1f} times the CPU time")


if __name__ == "__main__":
    main()
