"""Published flow tables: do they load, and does the model agree with stock Open vSwitch?

usage: campaigns/real_tables.py DUMP...
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

from generated.one_bridge import case_of, compare, with_side_doors

from pazz.network.folder import load_network
from pazz.switches.ovs_build import ensure_built
from pazz.testbed.seal import run_sealed
from pazz.trial.trial import Trial

HEADERS = 1000


def validate(folder):
    """The whole command, in a process of its own: its answer, seconds and megabytes."""
    started = time.monotonic()
    command = [sys.executable, "-m", "pazz", "validate", folder, "--json"]
    with tempfile.TemporaryFile() as errors:
        child = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors)
        answer = child.stdout.read()
        usage = os.wait4(child.pid, 0)[2]
    return json.loads(answer or "{}"), time.monotonic() - started, usage.ru_maxrss / 1024


def check(dump, folder):
    (case := case_of(dump.read_text())).write(folder)
    answer, seconds, megabytes = validate(folder)
    if "rules" not in answer:
        print(f"{dump.name}: refused")
        return False
    (case := with_side_doors(case)).write(folder := folder.with_suffix(".doors"))
    found = run_sealed(compare, case, network := load_network(folder), HEADERS)
    pair = network.topology.edges[:2]
    trial = Trial(network, *pair, [], "probing", 1, 1, 1000, 2000, [], "patch", True, 1).run(len)
    print(
        f"{dump.name}: {answer['exact_rules']} of {answer['rules']} rules exact, {seconds:.1f} s,"
        f" {megabytes:.0f} MB. Of {HEADERS} headers, {found.forwarded} forwarded: {found.equal}"
        f" equal, {found.included} included, {found.unjudged} not judged,"
        f" {len(found.errors)} wrong. On the fork: {len(trial.findings)} findings in"
        f" {trial.samples:,} samples",
        *found.errors[:3],
        *trial.findings[:3],
        sep="\n  ",
    )
    return not (found.errors or trial.findings)


def main(dumps):
    ensure_built(patched=False)
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as work:
        return sum(not check(Path(dump), Path(work, str(n))) for n, dump in enumerate(dumps))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]) if sys.argv[1:] else __doc__)
