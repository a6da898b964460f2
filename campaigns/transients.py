"""Faults that misroute a flow of 100 samples a second for 200 ms: how many are reported?

usage: campaigns/transients.py TRIALS

Each trial has ten, one after the other.
"""

import sys
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

from passing_faults import passing_faults

from pazz.testbed.seal import run_sealed


def main(trials):
    counts = Counter()
    for seed in range(int(trials)):
        faults, findings = run_sealed(passing_faults, 10, seed)
        for switch, net in faults:
            own = [one for one in findings if f"nw_dst={net}" in one.header]
            is_wrong = any(one.link or one.switch not in (switch, None) for one in own)
            counts.update(
                faults=1,
                reported=bool(own),
                pinned=any(one.switch == switch for one in own),
                cleared=bool(own) and all(one.cleared for one in own),
                transient=any(one.transient for one in own),
                wrong=is_wrong,
            )
            if is_wrong or not own:
                print(f"trial {seed}: {switch}, {net}0/24 gave:", *own, sep="\n")
    print(", ".join(f"{name} {count}" for name, count in counts.items()))
    return bool(counts["wrong"]) or counts["reported"] < 0.95 * counts["faults"]


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) == 2 else __doc__)
