"""Networks in which a healthy switch could be blamed, on the real switch."""

import json
import shlex
import shutil

import pytest
from manual import ROOT
from small_networks import write_network

from pazz.cli import main
from pazz.evaluation.faults import TAGGING

CASES = ROOT / "tests" / "data" / "cases"
ROUTE = "priority=100,ip,nw_dst=198.18.0.0/24"


@pytest.fixture
def trial(tmp_path, capsys):
    def run(folder, options="", fault=None, to="s3:1"):
        arguments = ["--seconds=1", "--rate=2000", "--sampling=10", *shlex.split(options)]
        if fault:
            (inject := tmp_path / "fault.inject").write_text(fault)
        if fault or (inject := CASES / folder / "fault.inject").exists():
            arguments += ["--inject", str(inject)]
        main(["trial", str(CASES / folder), "--from=s1:1", f"--to={to}", "--json", *arguments])
        printed = capsys.readouterr()
        assert printed.out, printed.err
        return json.loads(printed.out)

    return run


@pytest.mark.parametrize("options", ["", "--strategy=paper", "--links=veth"])
def test_a_loop_in_the_controllers_rules_is_listed_and_is_no_finding(trial, options):
    result = trial("healthy-loop", options)
    assert (result["findings"], result["samples"] > 0) == ([], True)
    assert [loop["header"] for loop in result["loops"]] == ["ip,nw_dst=198.18.3.0"]


@pytest.mark.parametrize(
    ("options", "fault", "switch"),
    [
        ("", None, "s3"),
        ("--links=veth --rate=200", None, "s3"),
        ("--no-dumps", f"s3 add-flow {ROUTE},actions={TAGGING}output:3", "s3"),
        ("--no-dumps", f"s2 add-flow {ROUTE},actions={TAGGING}in_port", None),
    ],
    ids=["floods", "floods-on-wires", "no-copy-leaves", "dropped-at-once"],
)
def test_a_fault_that_makes_packets_loop(trial, options, fault, switch):
    (finding,) = trial("fault-loops", options, fault)["findings"]
    assert (finding["switch"], finding["loops"]) == (switch or "s2", bool(switch))


def test_a_fault_that_loops_inside_a_switch(trial):
    (finding,) = trial("fault-loops", fault=f"s2 add-flow {ROUTE},actions=2,resubmit(,0)")[
        "findings"
    ]
    assert (finding["kind"], finding["switch"], finding["link"]) == ("blackhole", "s2", None)


@pytest.mark.parametrize("options", ["", "--no-dumps", "--strategy=paper"])
@pytest.mark.parametrize(("case", "seen"), [("vlan-stripped", "none"), ("vlan-wrong-id", "20")])
def test_a_fault_that_changes_the_vlan(trial, case, seen, options):
    (finding,) = trial(case, options)["findings"]
    # No report is expected of the header as it leaves, so Algorithm 3 names the entry switch.
    assert finding["switch"] == ("s1" if options == "--strategy=paper" else "s2")
    assert finding["changed"] == [
        {"field": "dl_vlan", "sent": "10", "seen": seen, "expected": "10"}
    ]


def test_a_fault_that_changes_an_address_and_keeps_the_tags(trial):
    fault = f"s2 mod-flows ip actions={TAGGING}mod_nw_src:192.0.2.1,output:2"
    (finding,) = trial("fault-loops", "--no-dumps", fault)["findings"]
    assert (finding["switch"], finding["kind"]) == ("s2", "type-p-action")
    (change,) = finding["changed"]
    assert list(change.values()) == ["nw_src", "198.19.255.1", "192.0.2.1", "198.19.255.1"]


@pytest.mark.parametrize("percent", [100, 90])
def test_a_dead_link_is_one_finding_and_no_loss_of_the_testbeds(trial, percent):
    fault = f"s2 lose 2 {percent}%\ns3 lose 2 {percent}%"
    result = trial("dead-link", "--rate=500 --probe-rate=200 --seconds=2", fault)
    assert [finding["link"] for finding in result["findings"]] == [["s2:2", "s3:2"]]
    assert result["loss"] < 0.5


def test_a_select_group_without_a_usable_bucket_drops(trial, tmp_path):
    folder = shutil.copytree(
        CASES / "dead-link", tmp_path / "net", ignore=lambda *_: ["fault.inject"]
    )
    (folder / "groups").mkdir()
    (folder / "groups" / "s2.groups").write_text("group_id=1,type=select,bucket=weight:0,output:2")
    (folder / "flows" / "s2.flows").write_text("ip,actions=group:1")
    assert trial(folder)["findings"] == []


@pytest.mark.parametrize("length", [40, 110])
def test_a_long_chain_of_switches_with_groups(trial, tmp_path, length):
    names = [f"s{number}" for number in range(1, length + 1)]
    topology = {
        "switches": {name: {"dpid": number} for number, name in enumerate(names, 1)},
        "links": [[f"s{number}:2", f"s{number + 1}:1"] for number in range(1, length)],
        "edges": ["s1:1", f"s{length}:2"],
    }
    flows = dict.fromkeys(names, f"{ROUTE},actions=group:1")
    folder = write_network(tmp_path / "net", json.dumps(topology), **flows)
    (folder / "groups").mkdir()
    for name in names:
        (folder / "groups" / f"{name}.groups").write_text("group_id=1,type=select,bucket=output:2")
    result = trial(folder, "--rate=100 --probe-rate=100 --sampling=1", to=f"s{length}:2")
    assert (result["findings"], result["samples"] > 0) == ([], True)


@pytest.mark.parametrize("whose", ["controller's", "fault's"])
def test_a_loop_that_the_ttl_ends_on_one_side_of_a_link_blames_no_link(trial, tmp_path, whose):
    """A probe over the link closes the loop a lap sooner than one from behind it."""
    bounce = "priority=9,ip,nw_ttl=2,actions=dec_ttl,in_port"
    flows = {"s1": "ip,actions=output:2", "s3": "ip,actions=output:1"}
    flows["s2"] = "priority=1,ip,actions=output:2\npriority=9,ip,in_port=2,actions=in_port"
    topology = {
        "switches": {name: {"dpid": number} for number, name in enumerate(sorted(flows), 1)},
        "links": [["s1:2", "s2:1"], ["s2:2", "s3:2"]],
        "edges": ["s1:1", "s3:1"],
    }
    if whose == "fault's":
        fault = f"s3 add-flow {bounce.replace('=9', '=65000').replace('dec', TAGGING + 'dec')}"
        flows["s1"] = "ip,actions=mod_nw_ttl:2,output:2"
        flows["s3"] = "ip,nw_ttl=2,actions=output:1"
    else:
        flows["s3"] = bounce
        flows["s1"] = "ip,actions=mod_nw_ttl:2,output:2\nudp,actions=output:2"
        fault = f"s1 add-flow priority=65000,udp,actions={TAGGING}mod_nw_ttl:2,output:2"
    folder = write_network(tmp_path / "net", json.dumps(topology), **flows)
    findings = trial(folder, "--no-dumps --rate=200", fault)["findings"]
    assert {(one["switch"], one["link"] and "link") for one in findings} == {(fault[:2], None)}
