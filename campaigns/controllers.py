"""Other people's controllers: no finding while all is well, and each fault pinned.

usage: campaigns/controllers.py SECONDS FAULTS faucet|os-ken|ryu|testcontroller...
"""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

from outside_controllers import long_run

from pazz.testbed.seal import run_sealed


def main(seconds, faults, *names):
    with ThreadPoolExecutor(len(names)) as pool:
        runs = pool.map(lambda name: run_sealed(long_run, name, int(seconds), int(faults)), names)
        return sum(runs) > 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if sys.argv[3:] else __doc__)
