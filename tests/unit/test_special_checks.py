"""The faults that no single probe can show, on fake switches."""

import pytest
from fake_site import places, run_to_end
from small_networks import DESTINATION, FLOWS, SOURCE

from pazz.network.flow_syntax import FlowParser
from pazz.probing.fuzzing import Fuzzing

TO_GROUP = "priority=24,ip,nw_dst=198.18.0.0/24,actions=group:1"
EVEN = "group_id=1,type=select,bucket=output:2,bucket=output:3"
MAY_DROP = "group_id=1,type=select,bucket=output:1,bucket=drop"


def probe(site, seconds=3, **options):
    session = site.session(SOURCE, DESTINATION, rate=400, **options)
    return run_to_end(session, seconds), session.detector.coverage(with_gaps=True).gaps


@pytest.fixture
def without_special_checks(monkeypatch):
    """Call it to show that the fuzzer alone would have missed the fault."""
    return lambda: monkeypatch.setattr(Fuzzing, "run_due_checks", lambda *_: None)


def test_a_group_with_its_right_shares_is_tested_and_passes(fake_site, without_special_checks):
    assert probe(fake_site(s1=TO_GROUP, groups={"s1": EVEN}), 1) == ([], ())
    without_special_checks()
    _, gaps = probe(fake_site(s1=TO_GROUP, groups={"s1": EVEN}), 1)
    assert "s1 group 1" in "".join(map(str, gaps))


def test_a_group_with_wrong_weights_is_found(fake_site, without_special_checks):
    site = fake_site(s1=TO_GROUP, groups={"s1": EVEN})
    skewed = EVEN.replace("bucket=output:2", "bucket=weight:20,output:2")
    site.switches.groups["s1"][1] = FlowParser().group(skewed)
    assert places(probe(site, 1)[0]) == [("wrong-shares", "s1")]
    without_special_checks()
    assert probe(site, 1)[0] == []


@pytest.mark.parametrize("is_faulty", [False, True])
def test_a_loss_before_a_group_that_may_drop_is_found(fake_site, without_special_checks, is_faulty):
    site = fake_site(s4="ip,nw_dst=198.18.0.0/23,actions=group:1", groups={"s4": MAY_DROP})
    if is_faulty:
        site.switches.add_rule("s2", "priority=99,ip,nw_dst=198.18.0.0/25,actions=drop")
    assert places(probe(site)[0]) == ([("blackhole", "s2")] if is_faulty else [])
    without_special_checks()
    assert probe(site)[0] == []


@pytest.mark.parametrize("is_faulty", [False, True])
def test_a_rule_that_hands_packets_to_normal_is_checked(
    fake_site, without_special_checks, is_faulty
):
    site = fake_site(s4="priority=23,ip,nw_dst=198.18.0.0/23,actions=NORMAL", s3="ip,actions=drop")
    if is_faulty:
        site.switches.add_rule("s4", "priority=23,ip,nw_dst=198.18.0.0/23,actions=drop")
    assert places(probe(site, 1)[0]) == ([("blackhole", "s4")] if is_faulty else [])
    without_special_checks()
    assert probe(site, 1)[0] == []


def test_a_rule_that_no_probe_from_the_source_meets_is_checked(fake_site, without_special_checks):
    from_the_far_side = "priority=30,in_port=2,ip,actions=output:1"
    back = {
        "s2": f"{FLOWS['s2']}\n{from_the_far_side}",
        "s1": f"{FLOWS['s1']}\nin_port=2,actions=1",
    }
    site = fake_site(**back)
    site.switches.delete_rule("s2", from_the_far_side)
    assert places(probe(site, 1)[0]) == [("blackhole", "s2")]
    without_special_checks()
    assert probe(site, 1)[0] == []


def test_a_dump_leads_the_probes_to_a_rule_for_one_address(fake_site):
    site = fake_site()
    site.switches.add_rule("s2", "priority=99,tcp,nw_src=198.19.7.7,tp_dst=4444,actions=drop")
    assert probe(site, 1)[0] == []
    (finding,), _ = probe(site, 2, dumps=True)
    assert (finding.switch, finding.cause) == ("s2", "hidden-rule")
