"""Generated networks on real switches: is a healthy switch ever blamed?

usage: campaigns/networks.py [--observable] FIRST_SEED COUNT [FOLDER]

Each failure is shrunk to a network folder in FOLDER, if one is given. With --observable, only the
networks whose fault changes the fate of a drawn packet get a trial.
"""

import os
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

from generated.firewalls import draw_firewalls
from generated.judging import judge_and_shrink
from generated.networks import draw_case

from pazz.switches.ovs_build import ensure_built
from pazz.testbed.seal import run_sealed

BATCH = 20


def drawn(seed):
    """Half track connections: a quarter with arbitrary rules, and a quarter as firewalls do."""
    if seed // 4 % 4 == 3:
        return replace(draw_firewalls(seed), use_dumps=seed // 2 % 2 == 1)
    return draw_case(seed, is_stateful=seed // 4 % 4 == 1)


def why_missed(verdict):
    if verdict.is_traceless:
        return "no frame or tag changes on the fork"
    if verdict.only_in_loops:
        return "only in packets that are not judged"
    return "a tie allows the outcome" if verdict.is_allowed else "not found"


def main(first, count, folder=None, *, only_observable):
    ensure_built(patched=False)
    seeds, folder = range(int(first), int(first) + int(count)), folder and Path(folder).absolute()
    seeds = [seed for seed in seeds if seed % 2 or not only_observable]

    def batch(start):
        cases = list(map(drawn, seeds[start:][:BATCH]))
        return run_sealed(judge_and_shrink, cases, folder, only_observable)

    verdicts = []
    with ThreadPoolExecutor(len(os.sched_getaffinity(0)) + 1) as pool:
        for done, more in enumerate(pool.map(batch, range(0, len(seeds), BATCH)), 1):
            verdicts += more
            for one in more:
                for kind, text in one.errors.items():
                    print(f"seed {one.seed}: {kind}: {text}")
                if one.is_observable and not one.is_found:
                    print(f"seed {one.seed}: {why_missed(one)}: {drawn(one.seed).fault[0]}")
            print(f"{min(done * BATCH, len(seeds))} of {len(seeds)}", flush=True)
    observable = [one for one in verdicts if one.is_observable]
    missed = Counter(why_missed(one) for one in observable if not one.is_found)
    failures = sum(bool(one.errors) for one in verdicts)
    refused = sum(one.is_refused for one in verdicts)
    print(
        f"{len(verdicts) - refused} networks, {sum(one.is_faulty for one in verdicts)} with a"
        f" fault, {sum(one.samples for one in verdicts):,} samples: {failures} failures.\n"
        f"{sum(one.tracked_packets for one in verdicts):,} tracked packets were compared.\n"
        f"Stock Open vSwitch refused {refused} more.\n"
        f"Pinned {len(observable) - missed.total()} of {len(observable)} faults that change a"
        f" packet's fate. The others: {dict(missed)}"
    )
    return bool(failures)


if __name__ == "__main__":
    words = [word for word in sys.argv[1:] if word != "--observable"]
    is_chosen = len(words) < len(sys.argv[1:])
    sys.exit(main(*words, only_observable=is_chosen) if len(words) in (2, 3) else __doc__)
