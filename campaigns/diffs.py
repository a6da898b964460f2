"""Generated pairs of networks: does `pazz diff` agree with stock Open vSwitch on each packet?

usage: campaigns/diffs.py FIRST_SEED COUNT
"""

import os
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

from generated.pairs import compare_pairs

from pazz.switches.ovs_build import ensure_built
from pazz.testbed.seal import run_sealed


def main(first, count):
    ensure_built(patched=False)
    seeds = range(int(first) | 1, int(first) + 2 * int(count) + 1, 2)[: int(count)]
    workers = len(os.sched_getaffinity(0))
    with ThreadPoolExecutor(workers) as pool:
        shares = (list(seeds[start::workers]) for start in range(workers))
        counts = sum(pool.map(lambda some: run_sealed(compare_pairs, some), shares), Counter())
    for outcome, packets in sorted(counts.items()):
        print(f"{packets:9,} {outcome}")
    return any(outcome.startswith("wrong") for outcome in counts)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) == 3 else __doc__)
