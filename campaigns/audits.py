"""`pazz audit` on healthy, unmodified switches: does it ever blame one, and what does it cost?

usage: campaigns/audits.py generated FIRST_SEED COUNT
       campaigns/audits.py faucet SECONDS
       campaigns/audits.py ovn SECONDS [ROOT]
       campaigns/audits.py speed
       campaigns/audits.py kernel

`ovn` needs Debian's ovn-central, ovn-host and openvswitch-switch, installed or unpacked in ROOT.
`kernel` needs the module `openvswitch`; campaigns/vm/audit-kernel.sh boots a kernel that has it.
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

from audited_sites import time_a_pass, under_faucet, under_ovn
from generated.audits import audit_cases
from stock_switch import FAULTS, NET, audit, audit_around_fault, varied_switch

from pazz.switches.ovs_build import ensure_built
from pazz.testbed.seal import run_sealed


def generated(first, count):
    counts = run_sealed(audit_cases, range(int(first), int(first) + int(count)))
    for outcome, number in sorted(counts.items()):
        print(f"{number:9,} {outcome}")
    return any(outcome.startswith("wrong") for outcome in counts)


def kernel():
    """The faults of the tests, and their healthy switch of many features."""
    failures = 0
    for name, (_, cause) in FAULTS.items():
        before, during, after = run_sealed(audit_around_fault, name, datapath="system")
        causes = [finding["cause"] for finding in during[1]["findings"]]
        print(f"{name}: {before[1]['verdict']}, then {causes}, then {after[1]['verdict']}")
        failures += (before[0], causes, after[0]) != (0, [cause], 0)
    _, report = run_sealed(lambda: varied_switch("system") and audit(NET))
    print(f"many features: {report}")
    failures += report["verdict"] != "consistent"
    print("FAILED" if failures else "PASSED", flush=True)
    return failures


PARTS = {
    "kernel": kernel,
    "generated": generated,
    "faucet": lambda seconds: run_sealed(under_faucet, int(seconds)),
    "ovn": lambda seconds, root="/": run_sealed(under_ovn, int(seconds), Path(root).absolute()),
    "speed": lambda: run_sealed(time_a_pass),
}

if __name__ == "__main__":
    if sys.argv[1:2] not in ([name] for name in PARTS):
        sys.exit(__doc__)
    ensure_built(patched=False)
    sys.exit(PARTS[sys.argv[1]](*sys.argv[2:]))
