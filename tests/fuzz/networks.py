"""Generated networks on real switches: is a healthy switch ever blamed?

usage: tests/fuzz/networks.py FIRST_SEED COUNT [FOLDER]

Each failure is shrunk to a network folder in FOLDER, if one is given.
"""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from generated.judging import judge_and_shrink
from generated.networks import draw_case

from pazz.switches.ovs_build import ensure_built
from pazz.testbed.seal import run_sealed

BATCH = 20


def main(first, count, folder=None):
    ensure_built(patched=False)
    seeds, folder = range(int(first), int(first) + int(count)), folder and Path(folder).absolute()

    def batch(start):
        return run_sealed(judge_and_shrink, list(map(draw_case, seeds[start:][:BATCH])), folder)

    verdicts = []
    with ThreadPoolExecutor(len(os.sched_getaffinity(0)) + 1) as pool:
        for more in pool.map(batch, range(0, len(seeds), BATCH)):
            verdicts += more
            for one in more:
                for kind, text in one.errors.items():
                    print(f"seed {one.seed}: {kind}: {text}")
                if one.is_observable and not one.is_found and not one.only_in_loops:
                    print(f"seed {one.seed}: not found: {draw_case(one.seed).fault[0]}")
            print(f"{len(verdicts)} of {len(seeds)}", flush=True)
    observable = [one for one in verdicts if one.is_observable]
    judged = [one for one in observable if not one.only_in_loops]
    failures = sum(bool(one.errors) for one in verdicts)
    print(
        f"{len(verdicts)} networks, {sum(one.is_faulty for one in verdicts)} with a fault,"
        f" {sum(one.samples for one in verdicts):,} samples: {failures} failures.\n"
        f"Pinned {sum(one.is_found for one in observable)} of {len(observable)} observable faults;"
        f" {sum(one.is_found for one in judged)} of {len(judged)} without those that only show in"
        " headers which the controller's rules loop."
    )
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) in (3, 4) else __doc__)
