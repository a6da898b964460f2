"""The paper's system on its own: Algorithm 1's tags, and the switch that Algorithm 3 names."""

import json

import pytest
from fake_site import run_to_end
from manual import ROOT
from small_networks import SOURCE

from pazz.network.model import Rule
from pazz.paper.algorithm1 import tag
from pazz.session.passive import PaperDetector, TagDetector, passive_session


def test_algorithm_1_gives_the_worked_vectors():
    vectors = json.loads((ROOT / "tests" / "data" / "tag-vectors.json").read_text())
    assert vectors
    for vector in vectors:
        shim = None
        for step in vector["steps"]:
            rule = Rule(step["table"], step["priority"], 0, 0, (), int(step["cookie"], 16))
            shim = tag(shim, int(step["dpid"], 16), step["in_port"], rule)
            assert shim == (int(step["verify_port"], 16), int(step["verify_rule"], 16))


@pytest.mark.parametrize(
    ("switch", "port", "by_algorithm_3"),
    [("s1", 3, "s1"), ("s2", 2, None)],
    ids=["another path", "the same path"],
)
def test_the_paper_strategy_names_only_what_algorithm_3_does(
    fake_site, switch, port, by_algorithm_3
):
    site = fake_site(s2="priority=16,ip,actions=output:2\npriority=1,tcp,actions=output:2")
    if switch == "s1":
        site.switches.add_rule(switch, f"priority=99,ip,actions=output:{port}")
    else:
        site.switches.delete_rule(switch, "priority=16,ip,actions=drop")
    site.add_traffic(SOURCE, "tcp,nw_dst=198.18.0.9")
    (paper,), (ours,) = (
        run_to_end(passive_session(site.plane, [SOURCE], site, detector), 0.1)
        for detector in (PaperDetector, TagDetector)
    )
    assert paper.switch == paper.algorithm3_switch == by_algorithm_3
    assert ours.switch == switch
