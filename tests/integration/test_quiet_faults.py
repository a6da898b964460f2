"""Faults that leave every sample consistent, on the real switch, and the trial's report."""

import base64
import json
import re
import shlex
import shutil
import subprocess
from xml.etree import ElementTree

import pytest
from manual import ROOT
from passing_faults import passing_faults
from small_networks import DIAMOND, FLOWS, write_network

from pazz.cli import main
from pazz.evaluation.faults import TAGGING
from pazz.testbed.seal import run_sealed

CASES = ROOT / "tests" / "data" / "cases"
PAIR = "--from=s1:1 --to=s3:1"


@pytest.fixture
def trial(tmp_path, capsys):
    def run(folder, options="", fault=None):
        arguments = ["--seconds=2", "--rate=2000", "--sampling=10", *shlex.split(options)]
        if fault:
            (inject := tmp_path / "fault.inject").write_text(fault)
            arguments += ["--inject", str(inject)]
        status = main(["trial", str(folder), "--json", *arguments])
        printed = capsys.readouterr()
        assert printed.out, printed.err
        return json.loads(printed.out) | {"status": status}

    return run


@pytest.mark.parametrize(
    ("case", "options", "switch", "expected"),
    [
        ("icmp-dropped", "--no-dumps", "s2", {"kind": "blackhole"}),
        ("large-frames", "--no-dumps", "s2", {"kind": "blackhole"}),
        ("rule-expires", "--seconds=6", "s2", {"cause": "missing-rule"}),
        ("no-packet-in", "--no-dumps", "s1", {"kind": "blackhole"}),
        ("sent-twice", "--no-dumps", "s2", {"kind": "extra-copies"}),
        ("one-bucket", "--no-dumps", "s1", {"kind": "wrong-shares"}),
        ("lost-copy", "--no-dumps", "s1", {"kind": "blackhole"}),
        ("dead-backup", "--no-dumps", "s2", {"kind": "blackhole"}),
        ("hidden-port", "", "s1", {"cause": "hidden-rule"}),
    ],
)
def test_a_quiet_fault_is_pinned(trial, case, options, switch, expected):
    fault = (CASES / case / "fault.inject").read_text()
    findings = trial(CASES / case, f"{PAIR} {options}", fault)["findings"]
    assert {(one["switch"], one["confirmed"]) for one in findings} == {(switch, True)}
    assert expected.items() <= findings[0].items()
    assert (1380 < (findings[0]["larger_than"] or 0) <= 1400) == (case == "large-frames")
    assert case != "icmp-dropped" or findings[0]["affected"].startswith("icmp")
    if case == "rule-expires":
        assert findings[0]["last_worked"] < findings[0]["last_seen"]


@pytest.mark.parametrize("case", ["dead-backup", "lost-copy", "no-packet-in"])
def test_a_whole_healthy_network_is_covered_and_has_no_finding(trial, case):
    result = trial(CASES / case)
    coverage = result["coverage"]
    assert (result["status"], result["findings"]) == (0, [])
    assert coverage["rules_exercised"] == coverage["rules"] > 0
    assert coverage["links_exercised"] == coverage["links"] > 0
    backups = [gap["count"] for gap in coverage["gaps"] if gap["what"] == "bucket"]
    assert backups == [1] * (case == "dead-backup")


def test_a_trial_that_judged_nothing_does_not_pass(trial, tmp_path):
    folder = write_network(tmp_path / "net", **dict.fromkeys(FLOWS, "actions=drop"))
    assert trial(folder, "--seconds=0.5")["status"] == 2


def test_weights_are_tested_on_the_real_switch(trial, tmp_path):
    folder = write_network(
        tmp_path / "net", **FLOWS | {"s1": "ip,nw_dst=198.18.0.0/24,actions=group:1"}
    )
    group = "group_id=1,type=select,bucket=weight:{},output:2,bucket=weight:{},output:3".format
    (folder / "groups").mkdir()
    (folder / "groups" / "s1.groups").write_text(group(5, 1))
    result = trial(folder)
    assert result["findings"] == []
    assert "select group" not in [gap["what"] for gap in result["coverage"]["gaps"]]
    (finding,) = trial(folder, fault=f"s1 mod-group {group(1, 5)}")["findings"]
    assert (finding["kind"], finding["switch"]) == ("wrong-shares", "s1")


@pytest.mark.parametrize(
    ("rewrite", "is_tested"),
    [("mod_nw_src:192.0.2.1", True), ("move:NXM_OF_IP_SRC[]->NXM_OF_IP_DST[]", False)],
)
def test_flows_that_a_rewrite_makes_alike_count_as_one(trial, tmp_path, rewrite, is_tested):
    flows = dict.fromkeys(FLOWS, "ip,actions=output:2") | {"s4": "ip,actions=output:1"}
    folder = write_network(tmp_path / "net", **flows | {"s1": f"ip,actions={rewrite},group:1"})
    (groups := folder / "groups").mkdir()
    (groups / "s1.groups").write_text("group_id=1,type=select,bucket=output:2,bucket=output:3")
    result = trial(folder, "--from=s1:1 --to=s4:1")
    assert result["findings"] == []
    assert is_tested == ("select group" not in [gap["what"] for gap in result["coverage"]["gaps"]])


@pytest.mark.parametrize("switch", ["s1", "s2"], ids=["at-an-edge", "behind-a-link"])
def test_a_stale_cached_flow_is_told_from_a_dead_link(trial, tmp_path, switch):
    fault = f"{switch} stale-flow in_port=1,ip,nw_dst=198.18.0.0/24,actions=drop"
    findings = trial(write_network(tmp_path / "net"), "--seconds=3", fault)["findings"]
    assert {(one["kind"], one["switch"]) for one in findings} == {("stale-cache", switch)}


def test_a_stale_flow_is_not_narrowed_by_the_rules_further_on(trial, tmp_path):
    narrow = ("ip,nw_dst=198.18.0.1", "udp,nw_dst=198.18.0.0/24")
    last = "\n".join([FLOWS["s4"], *(f"priority=60000,{one},actions=output:1" for one in narrow)])
    folder = write_network(tmp_path / "net", **FLOWS | {"s4": last})
    fault = f"s1 stale-flow in_port=1,ip,nw_dst=198.18.0.0/24,actions={TAGGING}output:2"
    (finding,) = trial(folder, "--seconds=3", fault)["findings"]
    assert (finding["kind"], finding["switch"]) == ("stale-cache", "s1")
    assert finding["affected"] == "ip,nw_dst=198.18.0.0/24"


@pytest.mark.parametrize(
    "fault",
    [
        "mod-group group_id=1,type=all,bucket=output:2",
        f"stale-flow in_port=1,ip,nw_dst=198.18.0.0/24,actions={TAGGING}output:2",
    ],
)
def test_a_packet_in_further_on_hides_no_fault(trial, tmp_path, fault):
    rule = "ip,nw_dst=198.18.0.0/24,actions={}".format
    flows = FLOWS | {"s1": rule("group:1"), "s4": rule("CONTROLLER:65535,output:1")}
    (groups := write_network(tmp_path / "net", **flows) / "groups").mkdir()
    (groups / "s1.groups").write_text("group_id=1,type=all,bucket=output:2,bucket=output:3")
    findings = trial(groups.parent, "--no-dumps --seconds=3", f"s1 {fault}")["findings"]
    assert {(one["switch"], one["confirmed"]) for one in findings} == {("s1", True)}


@pytest.mark.parametrize("actions", [None, "drop", f"{TAGGING}output:2"])
def test_a_rule_that_should_act_as_a_learning_switch(trial, tmp_path, actions):
    topology = DIAMOND.replace('"s4:1"]', '"s4:1", "s2:3"]').replace(', ["s3:2", "s4:3"]', "")
    folder = write_network(tmp_path / "net", topology, **dict.fromkeys(FLOWS, "actions=NORMAL"))
    fault = actions and f"s2 mod-flows actions={actions}"
    findings = trial(folder, "--no-dumps", fault)["findings"]
    assert [(one["switch"], one["confirmed"]) for one in findings] == [("s2", True)] * bool(fault)


def test_a_passing_fault_is_reported_as_over_and_blames_no_other_switch():
    faults, findings = run_sealed(passing_faults, 3, 1, is_patient=True)
    for switch, net in faults:
        own = [one for one in findings if f"nw_dst={net}" in one.header]
        assert own
        assert all(one.switch in (switch, None) and one.first_seen < one.cleared for one in own)


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_the_report_in_a_browser_keeps_names_as_text(trial, tmp_path):
    name = "<img src=x onerror=document.title='run'>"
    folder, page = write_network(tmp_path / name, DIAMOND), tmp_path / "report.html"
    trial(folder, f"--report={page}", "s2 add-flow priority=99,ip,actions=drop")
    command = ["chromium", "--headless", "--no-sandbox", "--disable-background-networking"]
    command += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path}/browser"]
    shown = subprocess.check_output(
        [*command, "--dump-dom", page.as_uri()], text=True, stderr=subprocess.DEVNULL, timeout=120
    )
    assert "&lt;img src=x" in shown
    assert "<title>run" not in shown
    assert "blackhole fault on s2 (confirmed)" in shown
    (picture,) = re.findall(r'<img [^>]*src="([^"]*)"', shown)
    svg = ElementTree.fromstring(
        base64.b64decode(picture.removeprefix("data:image/svg+xml;base64,"))
    )
    assert "blackhole at s2" in "".join(svg.itertext())
