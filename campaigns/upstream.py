"""Build each patch in turn with --enable-Werror, then run upstream's tests on the result.

python campaigns/upstream.py
"""

import os
import re
import shutil
import sys

from ovs_tree import JOBS, PATCHES, Tree

from pazz.locations import cache_dir

# Each group's tests, by the file that defines them or else by a word in their titles.
GROUPS = {
    "ofp-actions": r"ofp-actions\.at:",
    "odp": r"odp\.at:",
    "sFlow": r"(?!verify)\S+\.at:.*sflow",
    "verify": r"verify\.at:",
}


def main():
    tree = Tree(cache_dir() / "checks" / "upstream")
    tree.unpack()
    for patch in PATCHES:
        tree.apply(patch)
        if patch == PATCHES[0]:
            tree.configure("--enable-dependency-tracking")
        tree.make("vswitchd/ovs-vswitchd", "utilities/ovs-ofctl", "tests/ovstest")
        print(f"builds with -Werror: {patch.name}", flush=True)
    tree.run("make", JOBS, "all", "tests/testsuite")
    tree.run("sh", "-c", "tests/testsuite -C tests --list > tests.txt")
    listing = (tree.folder / "tests.txt").read_text()
    # Upstream's set-up adds and deletes a veth0, so it gets a network of its own.
    unshare = ["unshare", "-n" if os.geteuid() == 0 else "-rn", "sh", "-c"]
    for group, pattern in GROUPS.items():
        numbers = re.findall(rf"^ *(\d+): {pattern}", listing, re.MULTILINE | re.IGNORECASE)
        if not numbers:
            sys.exit(f"the suite lists no {group} test")
        flags = " ".join([JOBS, *numbers])
        tree.run(*unshare, f"ip link set lo up && make {JOBS} check TESTSUITEFLAGS='{flags}'")
        outcome = tree.log.read_text().rpartition("## Test results. ##")[2]
        print(f"{group}:", *re.findall(r"^.*(?:successful|skipped)\.$", outcome, re.M), flush=True)
    shutil.rmtree(tree.folder)


if __name__ == "__main__":
    main()
