"""Small networks after public bug reports, on the real switch: state, tunnels, flags and ports."""

import json
import subprocess
import sys

import pytest
from manual import ROOT
from small_networks import write_network

from pazz.cli import main
from pazz.evaluation.faults import TAGGING

CASES = ROOT / "tests" / "data" / "cases"
ONE_SWITCH = 'switches: {s1: {dpid: 1}}\nedges: ["s1:1", "s1:2"]'


@pytest.fixture
def trial(tmp_path, capsys):
    """Runs until the work is done, at low rates. The fault is the case's own unless it is given."""

    def run(case, *options, fault=None, status=1):
        inject = CASES / case / "fault.inject"
        if fault is not None:
            (inject := tmp_path / "fault.inject").write_text(fault)
        arguments = [] if fault == "" else ["--inject", str(inject)]
        arguments += ["--rate=1000", "--probe-rate=300", "--json", *options]
        assert main(["trial", str(CASES / case), *arguments]) == status
        return json.loads(capsys.readouterr().out or "null")

    return run


def blamed(result):
    return {(one["kind"], one["switch"], one["confirmed"]) for one in result["findings"]}


@pytest.mark.parametrize(
    ("case", "switch"),
    [
        ("ct-blackhole", "s2"),
        ("ct-upstream-blackhole", "s1"),
        ("ct-replies", "s2"),
        ("nat-rule", "s2"),
        ("unvaried-fields", "s2"),
    ],
)
def test_packets_alone_confirm_the_blackhole(trial, case, switch):
    result = trial(case, "--no-dumps")
    assert (result["verdict"], blamed(result)) == ("faults", {("blackhole", switch, True)})


@pytest.mark.parametrize(
    ("case", "rules"), [("ct-replies", 8), ("nat-rule", 8), ("tunnel-option", 2)]
)
def test_the_healthy_network_is_consistent(trial, case, rules):
    result = trial(case, "--min-coverage=100", fault="", status=0)
    assert (result["verdict"], result["coverage"]["rules_exercised"]) == ("consistent", rules)


def test_a_wrong_tunnel_address_is_named_for_its_own_rule_alone(trial):
    (finding,) = trial("tunnel-metadata", "--no-dumps")["findings"]
    assert (finding["switch"], finding["affected"]) == ("node", "ip,nw_dst=198.18.2.0/24")
    assert [(one["field"], one["seen"]) for one in finding["changed"]] == [
        ("tun_dst", "198.19.0.99")
    ]


def test_mpls_is_incomplete_for_the_true_reason_unless_the_dump_shows_the_fault(trial):
    result = trial("mpls-label", "--no-dumps", status=0)
    assert (result["verdict"], result["coverage"]["rules"]) == ("incomplete", 8)
    assert all("the model" in gap["why"] for gap in result["coverage"]["gaps"])
    assert blamed(trial("mpls-label", "--seconds=1")) == {("differing-rule", "s1", False)}


def test_a_stale_rule_behind_ct_is_described_by_the_state_of_its_packet(trial):
    (finding,) = trial("ct-explanation", "--no-dumps")["findings"]
    assert (finding["switch"], finding["faulty_rule"]) == ("s2", None)
    assert "should be dropped" in finding["evidence"]


def test_a_missing_rule_on_a_tcp_flag_is_one_finding_for_that_flag(trial):
    (finding,) = trial("flag-rule-extent", "--no-dumps")["findings"]
    assert finding["affected"] == "tcp,tp_dst=8080,tcp_flags=+psh"


@pytest.mark.parametrize("port", ["s2:2", "s3:1"], ids=["link", "edge"])
def test_a_port_that_does_not_forward_is_a_blackhole_there(trial, port):
    switch, number = port.split(":")
    result = trial("port-and-meter-faults", fault=f"{switch} mod-port {number} no-forward")
    assert blamed(result) == {("blackhole", switch, True)}
    assert f"out of {port} vanish" in result["findings"][0]["evidence"]


def test_a_meter_that_was_throttled_is_found(trial, tmp_path):
    folder = write_network(tmp_path / "net", ONE_SWITCH, s1="ip,in_port=1,actions=meter:1,output:2")
    result = trial(folder, fault="s1 mod-meter meter=1,pktps,band=type=drop,rate=1")
    assert blamed(result) == {("blackhole", "s1", True)}


def test_two_firewalls_in_one_zone_do_not_share_their_connections(trial, tmp_path):
    firewall = (CASES / "ct-replies" / "flows" / "s2.flows").read_text()
    topology = (
        'switches: {a: {dpid: 1}, b: {dpid: 2}}\nlinks: [["a:2", "b:1"]]\nedges: ["a:1", "b:2"]'
    )
    folder = write_network(tmp_path / "net", topology, a=firewall, b=firewall)
    forgets = f"b mod-flows table=1,tcp,tp_dst=443,actions={TAGGING.rpartition('port,')[2]}output:2"
    assert blamed(trial(folder, "--no-dumps", fault=forgets)) == {("blackhole", "b", True)}


def test_a_rule_that_the_switch_refuses_ends_the_trial_and_blames_nobody(tmp_path, capsys):
    flows = "ip,in_port=1,actions=output:2\npriority=7,ip,actions=meter:4294901761,output:1"
    folder = write_network(tmp_path / "net", ONE_SWITCH, s1=flows)
    assert main(["trial", str(folder), "--seconds=1"]) == 2
    printed = capsys.readouterr()
    assert printed.out == ""
    assert "priority=7,ip" in printed.err


@pytest.mark.parametrize("redirection", ["2>&-", "2>/dev/full"])
@pytest.mark.parametrize(("arguments", "status"), [("--seconds=1", 0), ("--from=nowhere:1", 2)])
def test_a_closed_or_full_standard_error_changes_no_status(redirection, arguments, status):
    command = f'"$0" -m pazz trial "$1" --json {arguments} {redirection}'
    done = subprocess.run(
        ["sh", "-c", command, sys.executable, CASES / "unvaried-fields"], stdout=subprocess.PIPE
    )
    assert done.returncode == status
    assert json.loads(done.stdout)["findings"] == [] if status == 0 else done.stdout == b""
