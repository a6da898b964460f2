"""A few generated networks. `campaigns/networks.py` runs as many as you like."""

from dataclasses import replace

import pytest
from generated.firewalls import draw_firewalls
from generated.judging import judge_and_shrink, shrink
from generated.networks import draw_case

from pazz.network.folder import load_network
from pazz.switches.ovs_build import ensure_built
from pazz.testbed.seal import run_sealed


def test_no_healthy_switch_is_blamed_and_observable_faults_are_pinned():
    ensure_built(patched=False)
    verdicts = run_sealed(judge_and_shrink, list(map(draw_case, range(12))), None)
    assert [(one.seed, one.errors) for one in verdicts if one.errors] == []
    judged = [one for one in verdicts if one.is_observable and not one.only_in_loops]
    assert judged
    assert all(one.is_found for one in judged)


def test_in_stateful_networks_too_and_sequences_fare_as_on_stock_open_vswitch():
    ensure_built(patched=False)
    cases = [*map(draw_firewalls, (2, 7, 9, 11)), *(draw_case(seed, True) for seed in (18, 20, 21))]
    verdicts = run_sealed(judge_and_shrink, cases, None)
    assert [(one.seed, one.errors) for one in verdicts if one.errors] == []
    assert sum(one.tracked_packets for one in verdicts) > 300
    assert [one.is_found for one in verdicts if one.is_observable] == [True] * 3


def test_packets_that_circle_do_not_make_a_cable_look_faulty():
    ensure_built(patched=False)
    cases = [draw_case(seed, is_stateful=True) for seed in (820342, 820772)]
    assert [one.errors for one in run_sealed(judge_and_shrink, cases, None)] == [{}, {}]


def test_a_nat_range_a_clone_with_an_action_set_and_a_bare_nat_blame_nobody():
    ensure_built(patched=False)
    cases = [draw_firewalls(830012), draw_case(830147), draw_case(830038, is_stateful=True)]
    assert [one.errors for one in run_sealed(judge_and_shrink, cases, None)] == [{}, {}, {}]


def test_blaming_another_switch_than_the_case_names_is_a_failure():
    ensure_built(patched=False)
    case = draw_case(2)
    fault = ["s2 del-flows table=9", "s1 add-flow priority=65000,actions=ALL"]
    (verdict,) = run_sealed(judge_and_shrink, [replace(case, fault=fault)], None)
    assert "fault on s1" in verdict.errors["false blame"]


@pytest.mark.filterwarnings("ignore")
def test_a_failure_is_shrunk_to_a_folder_that_loads(tmp_path):
    case = draw_case(2)
    culprit = "priority=9,udp,actions=drop"
    case = replace(case, flows=case.flows | {"s1": [*case.flows["s1"], culprit]})
    shrink(case, lambda smaller: culprit in smaller.flows["s1"]).write(tmp_path / "net")
    network = load_network(tmp_path / "net")
    assert (network.rule_count, network.topology.links) == (1, ())
