"""`pazz trial` on the real switch: each kind of fault is found, and a healthy network is not."""

import json
import shlex

import pytest
from manual import ROOT, block_with
from small_networks import DIAMOND, FLOWS, write_network

from pazz.cli import main
from pazz.evaluation.faults import TAGGING

PAIR = ("--from", "s1:1", "--to", "s4:1")
KNOWN, UNKNOWN = "ip,nw_dst=198.18.0.0/25", "ip,nw_dst=198.18.1.0/25"


@pytest.fixture
def trial(tmp_path, capsys):
    def run(*injections, options="", topology=DIAMOND, **flows):
        folder = write_network(tmp_path / "net", topology, **FLOWS | flows)
        (inject := tmp_path / "faults.inject").write_text("\n".join(injections))
        arguments = ["--seconds=1", "--sampling=10", "--rate=5000", *shlex.split(options)]
        arguments += ["--inject", str(inject)] * bool(injections)
        status = main(["trial", str(folder), *PAIR, "--json", *arguments])
        printed = capsys.readouterr()
        assert status < 2, printed.err
        result = json.loads(printed.out)
        assert status == bool(result["findings"])
        return result

    return run


def only(result):
    (finding,) = result["findings"]
    return finding


def hidden(switch, match, port, tagging=TAGGING):
    return f"{switch} add-flow priority=100,{match},actions={tagging}output:{port}"


@pytest.mark.parametrize("strategy", ["paper", "probing"])
def test_a_healthy_network_gives_no_finding_in_100000_samples(trial, strategy):
    options = f"--strategy={strategy} --sampling=1 --rate=15000 --seconds=9"
    result = trial(options=options)
    assert result["samples"] >= 100_000
    assert result["findings"] == []


@pytest.mark.parametrize("strategy", ["paper", "probing"])
@pytest.mark.parametrize("tagging", [TAGGING, ""], ids=["tagging", "plain"])
@pytest.mark.parametrize(
    ("match", "port", "kind"),
    [(KNOWN, 2, "type-p-match"), (KNOWN, 3, "type-p-match"), (UNKNOWN, 2, "type-a")],
    ids=["same-path", "other-path", "type-a"],
)
def test_a_hidden_rule_on_the_entry_switch(trial, match, port, kind, tagging, strategy):
    finding = only(trial(hidden("s1", match, port, tagging), options=f"--strategy={strategy}"))
    assert finding["kind"] == kind
    if strategy == "probing":
        assert (finding["switch"], finding["affected"]) == ("s1", match)
        assert (finding["confirmed"], finding["cause"]) == (True, "hidden-rule")


@pytest.mark.parametrize("tagging", [TAGGING, ""], ids=["tagging", "plain"])
@pytest.mark.parametrize(("switch", "port"), [("s2", 2), ("s4", 1)], ids=["middle", "exit"])
def test_a_hidden_rule_further_on_is_pinned_without_dumps(trial, switch, port, tagging):
    finding = only(trial(hidden(switch, KNOWN, port, tagging), options="--no-dumps"))
    assert (finding["switch"], finding["confirmed"], finding["affected"]) == (switch, True, KNOWN)


@pytest.mark.parametrize(("switch", "port"), [("s2", 2), ("s4", 1)], ids=["middle", "exit"])
def test_the_papers_strategy_detects_a_hidden_rule_further_on(trial, switch, port):
    finding = only(trial(hidden(switch, KNOWN, port), options="--strategy=paper"))
    assert (finding["kind"], finding["confirmed"]) == ("type-p-match", False)


def test_a_far_fault_does_not_widen_a_findings_extent(trial):
    opposite = "ip,nw_dst=57.0.0.0/8"  # Holds the complement of each known address.
    route = [hidden(switch, opposite, port) for switch, port in (("s1", 2), ("s2", 2), ("s4", 1))]
    findings = trial(hidden("s2", KNOWN, 2), *route, options="--no-dumps --seconds=8")["findings"]
    assert {one["affected"] for one in findings if one["switch"] == "s2"} == {KNOWN, opposite}


@pytest.mark.parametrize("is_rerouted", [False, True])
def test_neighbouring_faults_that_change_different_fields_stay_apart(trial, is_rerouted):
    wrong = {KNOWN: ("dl_vlan", 7), "ip,nw_dst=198.18.0.128/25": ("dl_src", "02:00:00:00:00:77")}
    actions = {"dl_vlan": "mod_vlan_vid", "dl_src": "mod_dl_src"}
    rules = [
        hidden("s1", match, 2 + is_rerouted, f"{TAGGING}{actions[field]}:{value},")
        for match, (field, value) in wrong.items()
    ]
    findings = trial(*rules, options="--no-dumps --seconds=2")["findings"]
    found = [(one["switch"], one["affected"], one["changed"][0]["field"]) for one in findings]
    assert sorted(found) == [("s1", match, field) for match, (field, _) in wrong.items()]


def test_a_hidden_rule_for_traffic_that_enters_mid_path(trial):
    topology = DIAMOND.replace('edges: ["s1:1",', 'edges: ["s1:1", "s2:3",')
    flows = {"s2": "priority=24,ip,nw_dst=198.18.0.0/24,actions=output:2"}
    finding = only(trial(hidden("s2", UNKNOWN, 2), topology=topology, **flows))
    assert (finding["kind"], finding["switch"], finding["affected"]) == ("type-a", "s2", UNKNOWN)


WHOLE, HALF = "priority=24,ip,nw_dst=198.18.0.0/24", f"priority=25,{KNOWN}"
TWO_RULES = f"cookie=1,{WHOLE},actions=output:2\ncookie=2,{HALF},actions=output:3"
DELETE_HALF = f"s1 del-flows --strict {HALF}"


@pytest.mark.parametrize(
    ("cause", "injections"),
    [
        ("missing-rule", [DELETE_HALF]),
        ("action-flip", [f"s1 mod-flows --strict {HALF},actions={TAGGING}output:2"]),
        (
            "match-flip",
            [
                DELETE_HALF,
                f"s1 add-flow cookie=2,priority=25,ip,nw_dst=198.18.64.0/25,actions={TAGGING}3",
            ],
        ),
        (
            "swapped-priority",
            [
                "s1 del-flows ip",
                f"s1 add-flow cookie=1,priority=25,ip,nw_dst=198.18.0.0/24,actions={TAGGING}2",
                f"s1 add-flow cookie=2,priority=24,{KNOWN},actions={TAGGING}3",
            ],
        ),
    ],
)
def test_a_changed_rule_is_named_with_its_cause(trial, cause, injections):
    findings = trial(*injections, s1=TWO_RULES)["findings"]
    assert {(one["switch"], one["cause"], one["confirmed"]) for one in findings} == {
        ("s1", cause, True)
    }


def test_a_blackhole_is_located(trial):
    finding = only(trial(f"s2 add-flow priority=100,{KNOWN},actions=drop"))
    assert (finding["kind"], finding["switch"], finding["affected"]) == ("blackhole", "s2", KNOWN)


@pytest.mark.parametrize("is_dropped", [False, True])
def test_a_critical_flow_raises_the_alarm_only_when_it_falls_silent(trial, is_dropped):
    injections = [f"s2 add-flow priority=100,{KNOWN},actions=drop"] * is_dropped
    options = "--strategy=paper --seconds=3 --critical ip,nw_dst=198.18.0.9@1000"
    findings = trial(*injections, options=options)["findings"]
    assert [one["kind"] for one in findings] == ["blackhole"] * is_dropped


def test_a_miswired_link_is_located(trial):
    findings = trial("s4 swap-ports 2 3")["findings"]
    assert {one["kind"] for one in findings} == {"miswired-link"}
    assert "s2:2" in findings[0]["link"]


@pytest.mark.parametrize("links", ["patch", "veth"])
def test_a_lossy_link_is_located(trial, links):
    finding = only(trial("s2 lose 2 30%", options=f"--links={links} --seconds=3 --rate=1000"))
    assert (finding["kind"], finding["link"]) == ("lossy-link", ["s2:2", "s4:2"])


@pytest.mark.parametrize("command", block_with("backdoor", "probing.md").splitlines())
def test_the_papers_examples(command, capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    _, *arguments, inject = command.split()
    assert main([*arguments, inject, "--seconds=2", "--json"]) == 1
    finding = only(json.loads(capsys.readouterr().out))
    lines = (ROOT / inject).read_text().splitlines()
    assert (finding["switch"], finding["confirmed"]) == (lines[-1].split()[0], True)
