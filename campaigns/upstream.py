"""Build each patch in turn with --enable-Werror, then run all of upstream's tests on the result.

python campaigns/upstream.py

A test that fails twice is run without the patches too. The status is 1 if it passes there.
"""

import os
import re
import shutil
import sys

from ovs_tree import JOBS, PATCHES, Tree

from pazz.locations import cache_dir

# Most tests wait for most of their time.
TESTS_AT_ONCE = 3 * len(os.sched_getaffinity(0))


def failing(tree, titles=None):
    """Runs the tests with these titles, by default all, and gives the titles of those that fail."""
    # Upstream's style checks refuse the generated files of an archive.
    tree.run(
        "make", JOBS, "ALL_LOCAL=", "all", "tests/testsuite", "tests/atconfig", "tests/atlocal"
    )
    tree.run("sh", "-c", "tests/testsuite -C tests --list > tests.txt")
    listed = re.findall(r"^ *(\d+): \S+ +(.*)", (tree.folder / "tests.txt").read_text(), re.M)
    numbers = [number for number, title in listed if titles and title in titles]
    flags = " ".join(numbers) if titles else f"-j{TESTS_AT_ONCE}"
    # Upstream's set-up adds and deletes a veth0, so it gets a network of its own.
    unshare = ["unshare", "-n" if os.geteuid() == 0 else "-rn", "-pf", "--mount-proc", "sh", "-c"]
    tree.run(*unshare, f"ip link set lo up && make check ALL_LOCAL= TESTSUITEFLAGS='{flags}'; :")
    log = (tree.folder / "tests" / "testsuite.log").read_text(errors="replace")
    outcome = log.partition("## Test results. ##")[2].partition("## ---------------------- ##")[0]
    print(*re.findall(r"^\D{0,11}\d+ .*(?:[.,])$", outcome, re.M)[:3], flush=True)
    failed = set(re.findall(r"^(\d+)\. .*: FAILED \(", log, re.M))
    return {title for number, title in listed if number in failed}


def main():
    fork = Tree(cache_dir() / "checks" / "upstream")
    fork.unpack()
    for patch in PATCHES:
        fork.apply(patch)
        if patch == PATCHES[0]:
            fork.configure("--enable-dependency-tracking")
        fork.make("vswitchd/ovs-vswitchd", "utilities/ovs-ofctl", "tests/ovstest")
        print(f"builds with -Werror: {patch.name}", flush=True)
    if failed := failing(fork):
        print("failed beside other tests:", *sorted(failed), sep="\n  ", flush=True)
        failed = failing(fork, failed)
    if failed:
        stock = Tree(cache_dir() / "checks" / "unpatched")
        stock.unpack()
        stock.configure()
        anyway = failing(stock, failed)
        print("fail without the patches too:", *sorted(anyway), sep="\n  ")
        shutil.rmtree(stock.folder)
        if ours := failed - anyway:
            sys.exit("\n  ".join(["fail only with the patches:", *sorted(ours)]))
    shutil.rmtree(fork.folder)


if __name__ == "__main__":
    main()
