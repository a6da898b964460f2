"""Faults in stateful firewalls and NAT, without dumps: how many are pinned?

usage: campaigns/firewalls.py FIRST_SEED COUNT

It goes on until COUNT faults have changed some sequence of packets on stock Open vSwitch.
"""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import count, islice
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

from generated.firewalls import draw_firewalls
from generated.judging import judge_and_shrink

from pazz.switches.ovs_build import ensure_built
from pazz.testbed.seal import run_sealed

BATCH = 10


def main(first, wanted):
    ensure_built(patched=False)
    cases, verdicts = map(draw_firewalls, count(int(first) | 1, 2)), []
    workers = len(os.sched_getaffinity(0))
    with ThreadPoolExecutor(workers) as pool:
        while len(verdicts) < int(wanted):
            batches = [list(islice(cases, BATCH)) for _ in range(workers)]
            for more in pool.map(
                lambda some: run_sealed(judge_and_shrink, some, None, True), batches
            ):
                for one in more:
                    if one.errors or not one.is_found:
                        print(f"seed {one.seed}: {one.errors or draw_firewalls(one.seed).fault[0]}")
                verdicts += more
            print(f"{len(verdicts)} of {wanted}", flush=True)
    verdicts = verdicts[: int(wanted)]
    pinned, failures = (
        sum(one.is_found for one in verdicts),
        sum(bool(one.errors) for one in verdicts),
    )
    print(f"Pinned {pinned} of {len(verdicts)} faults; {failures} failures.")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) == 3 else __doc__)
