"""Default trials of a large network: how soon are faults seen, and does memory stay level?

usage: campaigns/whole_trials.py faults NET COUNT [BUSY_PROCESSES]
       campaigns/whole_trials.py memory NET SECONDS

NET is a folder such as results/questions/networks/fat-tree.
"""

import json
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from pazz.controlplane.header_paths import HeaderPaths
from pazz.controlplane.plane import ControlPlane
from pazz.network.fields import with_usual
from pazz.network.flow_syntax import format_rule_key
from pazz.network.folder import load_network

TAGS = "push_verify,set_verify_port,set_verify_rule"


def draw_faults(folder, count):
    """Inject lines for rules that some packet meets, each on a switch of its own, by switch."""
    plane, rng, lines = ControlPlane(load_network(folder)), random.Random(1), {}
    rules = {switch: plane.rules(switch) for switch in plane.topology.dpids}
    while len(lines) < count:
        rule = rng.choice(rules[switch := rng.choice(sorted(rules.keys() - lines.keys()))])
        paths = HeaderPaths(plane, rng.choice(plane.topology.edges), with_usual(rule.match))
        is_met = any(
            at.switch == switch and rule in it.rules for (at, _), it in paths.treatments.items()
        )
        if is_met and rule.actions and paths.is_delivered:
            key, used = format_rule_key(rule), {action.target for action in rule.actions}
            other = rng.choice([port for port in plane.topology.ports[switch] if port not in used])
            changes = (
                f"del-flows --strict {key}",
                f"mod-flows --strict {key},actions={TAGS},{other}",
            )
            lines[switch] = f"{switch} {changes[len(lines) % 2]}"
    return lines


def trial(folder, *options):
    command = [sys.executable, "-m", "pazz", "trial", folder, "--json", *options]
    return subprocess.Popen(command, stdout=subprocess.PIPE)


def faults(folder, count, busy=0):
    lines, started = draw_faults(folder, int(count)), time.monotonic()
    spinning = [subprocess.Popen(["sh", "-c", "while :; do :; done"]) for _ in range(int(busy))]
    try:
        with tempfile.NamedTemporaryFile("w", suffix=".inject") as file:
            print(*lines.values(), sep="\n", file=file, flush=True)
            result = json.loads(trial(folder, "--inject", file.name).communicate()[0])
    finally:
        for process in spinning:
            process.kill()
    findings = result["findings"]
    named = [it for it in findings if f" {it['faulty_rule']}" in lines.get(it["switch"], "")]
    latest = max(finding["first_seen"] for finding in named) - result["started"]
    print(
        f"Named the rule for {len(named)} of {count} faults, and confirmed"
        f" {sum(finding['confirmed'] for finding in named)}; the last was first seen after"
        f" {latest:.1f} s of traffic. {len(findings) - len(named)} other findings."
        f" The command took {time.monotonic() - started:.0f} s."
    )
    return not len(named) == len(findings) == len(lines)


def resident_megabytes(pid):
    """Of a process and all below it."""
    try:
        children = Path(f"/proc/{pid}/task").glob("*/children")
        below = [child for path in children for child in path.read_text().split()]
        own = int(Path(f"/proc/{pid}/statm").read_text().split()[1]) / 256
    except OSError:
        return 0
    return own + sum(map(resident_megabytes, below))


def memory(folder, seconds):
    running, sizes = trial(folder, "--seconds", seconds), []
    while running.poll() is None:
        sizes.append(resident_megabytes(running.pid))
        time.sleep(1)
    first, second = max(sizes[: len(sizes) // 2]), max(sizes[len(sizes) // 2 :])
    print(f"At most {first:.0f} MB in the first half, and {second:.0f} MB in the second.")
    return second > 1.1 * first


if __name__ == "__main__":
    parts = {"faults": faults, "memory": memory}
    sys.exit(parts[sys.argv[1]](*sys.argv[2:]) if sys.argv[3:] else __doc__)
