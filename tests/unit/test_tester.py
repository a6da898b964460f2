import json
import random

import pytest
from fake_clock import FakeClock
from manual import ROOT
from small_networks import DETOUR, FLOWS, SOURCE, healthy_report, write_network

from pazz.controlplane.history import GRACE_SECONDS
from pazz.controlplane.plane import ControlPlane
from pazz.errors import PazzWarning
from pazz.evaluation.benchmarks.datagrams import datagram, datagram_of, flow_sample, tagged_frame
from pazz.network import tags
from pazz.network.fields import NW_SRC
from pazz.network.folder import load_network
from pazz.network.match_syntax import parse_header
from pazz.network.model import Rule, output
from pazz.paper.algorithm3 import Symptom
from pazz.tester.tester import Tester


@pytest.fixture
def clock():
    return FakeClock()


@pytest.fixture
def plane(tmp_path, clock):
    return ControlPlane(load_network(write_network(tmp_path)), clock=clock)


@pytest.fixture
def tester(plane):
    return Tester(plane, plane.topology, [SOURCE])


def verdicts(tester, *reports):
    return [mismatch.verdict for mismatch in tester.check([datagram_of(*reports)])]


def test_tags_equal_the_worked_vectors():
    vectors = json.loads((ROOT / "tests" / "data" / "tag-vectors.json").read_text())
    assert vectors
    for vector in vectors:
        verify_port, verify_rule = tags.INITIAL_VERIFY_PORT, tags.INITIAL_VERIFY_RULE
        for step in vector["steps"]:
            dpid = int(step["dpid"], 16)
            rule = Rule(step["table"], step["priority"], 0, 0, (), int(step["cookie"], 16))
            verify_port |= tags.port_bits(dpid, step["in_port"])
            verify_rule = tags.chain_rule(verify_rule, dpid, rule)
            assert verify_port == int(step["verify_port"], 16)
            assert verify_rule == int(step["verify_rule"], 16)
        assert tags.shim(verify_port, verify_rule).hex() == vector["shim"]


def test_algorithm_3_tells_its_three_cases_apart(plane, tester):
    good, faulty = healthy_report(plane), ControlPlane(plane.network())
    faulty.add_rule("s1", DETOUR)
    assert verdicts(tester, good) == []
    assert verdicts(tester, healthy_report(faulty)) == [(Symptom.OTHER_PATH, "s1")]
    assert verdicts(tester, good._replace(verify_rule=0)) == [(Symptom.SAME_PATH, None)]
    unrouted = good._replace(header=parse_header("tcp,nw_dst=198.18.1.9"))
    assert verdicts(tester, unrouted) == [(Symptom.UNEXPECTED, "s1")]


def test_algorithm_3_blames_the_switch_before_the_first_missing_hop(plane, tester):
    strayed = tags.port_bits(1, 1) | tags.port_bits(2, 1) | tags.port_bits(4, 3)
    report = healthy_report(plane)._replace(verify_port=strayed)
    assert verdicts(tester, report) == [(Symptom.OTHER_PATH, "s2")]


@pytest.mark.parametrize("update", ["add", "change", "delete"])
def test_a_sample_from_before_an_update_is_a_fault_only_after_the_grace(
    plane, tester, clock, update
):
    before, (rule,) = healthy_report(plane), plane.rules("s1")
    assert not verdicts(tester, before)
    if update == "delete":
        plane.delete_rule("s1", rule)
    else:
        plane.add_rule("s1", DETOUR if update == "add" else rule._replace(actions=output(3)))
    clock.sleep(GRACE_SECONDS - 0.1)
    assert not verdicts(tester, before)
    assert verdicts(tester, before._replace(verify_rule=0))  # The grace excuses nothing else.
    assert tester.counts.unjudged == 0
    clock.sleep(0.2)
    assert verdicts(tester, before)


def test_a_tie_is_warned_about_and_either_outcome_accepted(tmp_path):
    tied = FLOWS | {"s1": FLOWS["s1"] + "\npriority=24,tcp,actions=output:3"}
    with pytest.warns(PazzWarning, match=r"s1\.flows:2: overlaps line 1 at equal priority"):
        network = load_network(write_network(tmp_path, **tied))
    outcomes = []
    for loser in network.rules["s1"]:
        switch = ControlPlane(network)
        switch.delete_rule("s1", loser)
        outcomes.append(healthy_report(switch))
    assert len(set(outcomes)) == 2
    tester = Tester(ControlPlane(network), network.topology, [SOURCE])
    assert not verdicts(tester, *outcomes)
    assert tester.counts.unjudged == 0


def test_every_cut_of_a_datagram_is_counted_as_malformed(plane, tester):
    whole = datagram_of(healthy_report(plane), healthy_report(plane))
    assert not tester.check([whole[:length] for length in range(len(whole))])
    assert (tester.counts.malformed_datagrams, tester.counts.samples) == (len(whole), 0)


def test_damaged_datagrams_raise_nothing(plane, tester):
    rng, whole = random.Random(1), datagram_of(healthy_report(plane), healthy_report(plane))
    for _ in range(3000):
        damaged = bytearray(whole)
        for _ in range(rng.randrange(1, 4)):
            damaged[rng.randrange(len(whole))] = rng.choice([0, 255, rng.randrange(256)])
        tester.check([bytes(damaged)])
    counts = tester.counts
    assert min(counts.malformed_datagrams, counts.untagged, counts.unjudged) > 0


def test_samples_that_cannot_be_judged_are_counted_and_are_no_fault(plane, tester):
    good = healthy_report(plane)
    frame = tagged_frame(good)
    samples = [
        flow_sample(good._replace(dpid=99), frame),
        flow_sample(good, frame[:24]),
        flow_sample(good, frame[:12] + frame[20:]),
    ]
    assert not tester.check([datagram(samples)])
    assert (tester.counts.unjudged, tester.counts.untagged) == (2, 1)


def test_gaps_count_as_lost_datagrams_and_a_restart_does_not(tester):
    tester.check([datagram([], sequence) for sequence in (7, 8, 11, 1, 2, 4)])
    assert tester.counts.lost_datagrams == 3


def test_memory_is_bounded_and_forgetting_changes_no_verdict(plane, tester, monkeypatch):
    monkeypatch.setattr("pazz.tester.tester.REMEMBERED_REPORTS", 100)
    good = healthy_report(plane)
    bad = good._replace(verify_rule=0)
    for batch in range(200):
        flows = [good._replace(header=good.header | NW_SRC.at(batch * 10 + n)) for n in range(10)]
        assert len(verdicts(tester, *flows, *[bad] * (batch % 50 == 0))) == (batch % 50 == 0)
        assert len(list(tester.consistent_reports())) <= 2 * (100 + 10)
    assert tester.counts.unjudged == 0
