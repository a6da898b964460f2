"""`pazz diff` against stock Open vSwitch. `campaigns/diffs.py` runs as many pairs as you like."""

from generated.pairs import compare_pairs

from pazz.switches.ovs_build import ensure_built
from pazz.testbed.seal import run_sealed


def test_a_packet_differs_if_its_trace_does():
    ensure_built(patched=False)
    counts = run_sealed(compare_pairs, list(range(1, 20, 2)))
    assert [outcome for outcome in counts if outcome.startswith("wrong")] == []
    assert min(counts["differ in both"], counts["alike in both"]) > 20
