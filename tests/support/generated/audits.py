"""Auditing generated networks on stock Open vSwitch, with their drawn frames in its cache."""

from collections import Counter

from generated.firewalls import draw_firewalls
from generated.isolation import Crash, isolated
from generated.networks import draw_case
from generated.oracle import Oracle
from generated.packets import drawn_frames
from pazz.audit.auditor import Auditor
from pazz.audit.belief import FolderBelief
from pazz.audit.switch import AuditedSwitch
from pazz.errors import PazzError
from pazz.network.match_syntax import parse_header
from pazz.switches.packets import frame_for
from pazz.switches.unixctl import Unixctl
from pazz.testbed.seal import SCRATCH


def audit_cases(seeds):
    """Counts the outcomes. Those that begin with `wrong` are failures."""
    counts = Counter()
    for seed in seeds:
        try:
            counts += isolated(_audit, seed)
        except Crash as crash:
            print(f"seed {seed}: {crash}", flush=True)
            counts["wrong: a crash"] += 1
    return counts


def _audit(seed):
    case = draw_firewalls(seed) if seed % 4 == 3 else draw_case(seed, is_stateful=seed % 4 == 1)
    case.write(SCRATCH / "net")
    try:
        Oracle(case)
    except PazzError:
        return Counter({"networks that the switch refused": 1})
    control = Unixctl(SCRATCH / "stock")
    frames = [*drawn_frames(seed), *(frame_for(parse_header(h)) for _, h in case.openings)]
    for name in case.dpids:
        for frame in frames:
            control.ask("netdev-dummy/receive", f"{name}p{min(case.ports(name))}", frame.hex())
    report = Auditor(AuditedSwitch(SCRATCH / "stock"), FolderBelief(SCRATCH / "net")).run_pass()
    counts = Counter({"networks": 1, "cached flows": report.cached_flows})
    counts["cached flows judged"] = report.judged_flows
    for finding in report.findings:
        print(f"seed {seed}: {finding}", flush=True)
        is_bug = finding.cause == "too-wide-entry"
        counts["entries that stock makes too wide" if is_bug else "wrong: a finding"] += 1
    return counts
