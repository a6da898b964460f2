"""`import pazz`, and the commands that need no switch."""

import dataclasses
import json
import queue
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import pandas as pd
import pytest
from made_up_sflow import datagram, expected_samples, sample
from manual import ROOT
from random_networks import RandomNetwork
from scapy.layers.inet import IP, UDP
from scapy.utils import wrpcap

import pazz
from pazz.api.used_links import ports_entered
from pazz.cli import common, main
from pazz.controlplane.plane import ControlPlane
from pazz.evaluation.plot.outputs import plot
from pazz.evaluation.plot.report import latex_table
from pazz.evaluation.plot.style import Table
from pazz.evaluation.score.tidy import write_csv
from pazz.network import tags

WEB = "tcp,nw_dst=198.18.0.9,tp_dst=80"


@pytest.fixture
def net(tmp_path):
    return shutil.copytree(ROOT / "examples" / "tiny", tmp_path / "net")


@pytest.fixture
def run(capsys):
    def run(*arguments, status=0):
        assert main(list(map(str, arguments))) == status
        out, err = capsys.readouterr()
        return err if status == 2 else json.loads(out) if "--json" in arguments else out

    return run


def add_rule(net, switch, rule):
    with (net / "flows" / f"{switch}.flows").open("a") as file:
        file.write(rule + "\n")


def test_import_needs_only_the_standard_library():
    code = "import pazz, pazz.switches.ovs_build, pazz.cli; pazz.cli._parser(); pazz.PazzError"
    subprocess.run([sys.executable, "-S", "-c", code], cwd=ROOT, check=True)


def test_every_public_name_exists_and_is_in_the_manual():
    page = (ROOT / "docs" / "api.md").read_text()
    for name in pazz.__all__:
        assert getattr(pazz, name).__name__ == name
        assert f"`{name}" in page
    assert not hasattr(pazz, "nothing")


def test_expect_gives_the_tags_of_each_path(net, run):
    paths = run("expect", net, "--from", "s1:1", "--header", WEB, "--json")["paths"]
    assert [[hop["switch"] for hop in path["hops"]] for path in paths] == [
        ["s1", "s2", "s3"],
        ["s1", "s3"],
    ]
    rules = pazz.load_network(net).rules
    direct = tags.chain_rule(tags.chain_rule(1, 1, rules["s1"][1]), 3, rules["s3"][0])
    assert (paths[1]["exit"], paths[1]["verify_rule"]) == ("s3:1", direct)
    assert paths[1]["verify_port"] == tags.port_bits(1, 1) | tags.port_bits(3, 3)


def test_a_dropped_packet_has_no_path_and_results_are_frozen(net):
    result = pazz.expect(net, "s1:1", WEB.replace("80", "22"))
    assert (result.paths, str(result)[:7]) == ((), "dropped")
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.paths = ()


def test_reach_lists_a_few_of_very_many_paths(tmp_path, run):
    """40 doubled links make 2^40 paths."""
    (tmp_path / "flows").mkdir()
    topology = {
        "switches": {f"s{n}": {"dpid": n + 1} for n in range(41)},
        "links": [[f"s{n}:{p + 2}", f"s{n + 1}:{p}"] for n in range(40) for p in (1, 2)],
        "edges": ["s0:1", "s40:3", "s40:4"],
    }
    (tmp_path / "topology.yaml").write_text(json.dumps(topology))
    for switch in topology["switches"]:
        add_rule(tmp_path, switch, "ip,nw_dst=198.18.0.0/24,actions=3,4")
    found = run("reach", tmp_path, "--from", "s0:1", "--to", "s40:3", "--list", 3, "--json")
    assert (found["paths"], found["destinations"]) == (2**40, 256)
    assert len({json.dumps(path) for path in found["listed"]}) == 3


def test_each_command_reports_a_loop(net, run):
    assert run("validate", net, "--json")["loops"] == []
    add_rule(net, "s3", "priority=300,udp,in_port=2,actions=output:3")
    loop = "loops through s2:1 -> s3:2 -> s1:3 -> s2:1"
    assert loop in run("validate", net, status=1)
    assert loop in run("reach", net, "--from", "s1:1", "--to", "s3:1")
    assert loop in run("expect", net, "--from", "s1:1", "--header", "udp,nw_dst=198.18.0.9")
    assert "loop" not in run("expect", net, "--from", "s1:1", "--header", WEB)


def test_a_table_that_resubmits_to_itself_is_a_loop(net, run):
    add_rule(net, "s1", "arp,actions=resubmit(,0)")
    assert "s1 table 0" in run("validate", net, status=1)
    assert "s1 table 0" in str(pazz.expect(net, "s1:1", "arp"))


def test_validate_gathers_the_warnings(net, run):
    (net / "groups" / "s1.groups").write_text("group_id=1,type=all,bucket=3")
    (net / "flows" / "s2.flows").rename(net / "flows" / "s2.flows.txt")
    add_rule(
        net, "s3", "cookie=7,priority=9,in_port=8,actions=1\ncookie=7,priority=9,in_port=2,actions="
    )
    warnings = "\n".join(run("validate", net, "--json")["warnings"])
    for part in ("txt: not read", "s2 drops", "in_port is not in", "cannot tell", "s2: no packet"):
        assert part in warnings


def test_check_sets_the_exit_status(net, run, tmp_path):
    def capture(samples):
        wrpcap(str(tmp_path / "c.pcap"), IP(src="127.0.0.1") / UDP() / datagram(samples))
        return tmp_path / "c.pcap"

    healthy = expected_samples(pazz.load_network(net), "s1:1", WEB)
    assert "0 of 2 samples differ" in run("check", net, capture(healthy))
    found = run("check", net, capture([sample(WEB, (3, 1), (1, 1))]), "--json", status=1)
    assert (found["samples"], found["findings"][0]["header"]) == (1, WEB)
    assert "plain sFlow" in run("check", net, capture([sample(WEB)]), status=2)


def test_check_is_consistent_only_if_its_samples_show_every_rule(net, run, tmp_path):
    def capture():
        samples = expected_samples(pazz.load_network(net), "s1:1", WEB)
        wrpcap(str(tmp_path / "c.pcap"), IP(src="127.0.0.1") / UDP() / datagram(samples))
        return tmp_path / "c.pcap"

    result = run("check", net, capture(), "--json")
    assert (result["verdict"], result["consistent"]) == ("incomplete", True)  # A rule drops SSH.
    assert "3 of 4 rules" in run("check", net, capture(), "--min-coverage=80", status=2)
    rules = net / "flows" / "s1.flows"
    rules.write_text(
        "".join(line for line in rules.read_text().splitlines(True) if "drop" not in line)
    )
    last_line = run("check", net, capture(), "--min-coverage=100").splitlines()[-1]
    assert last_line == "consistent: every reachable rule was exercised (3)"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["expect", "--from", "s1:2", "--header", WEB], "unknown edge port 's1:2'"),
        (["expect", "--from", "s1:1", "--header", "ip,nw_dst=198.18.0.0/24"], "takes no mask"),
        (["expect", "--from", "s1:1", "--header", ""], "in the header: expected fields"),
        (["reach", "--from", "s1:1", "--to", "s9:1"], "unknown edge port"),
        (["check", "absent.pcap"], "absent.pcap: cannot read it"),
        (["draw", "-o", "picture.gif"], "ends in one of"),
        (["draw", "--findings", ROOT / "LICENSE"], "LICENSE:2: not valid JSON"),
        (["import", "--rundir", ROOT / "examples"], "already exists"),
    ],
)
def test_a_mistake_gets_a_message(net, run, arguments, message):
    said = run(arguments[0], net, *arguments[1:], status=2)
    assert message in said
    assert "Traceback" not in said


def test_only_long_work_shows_progress(monkeypatch):
    said = queue.Queue()
    monkeypatch.setattr(common, "say", said.put)
    with common.showing_progress(every=600) as progress:
        progress("short")
    assert said.empty()
    with common.showing_progress(every=0.01) as progress:
        progress("long")
        assert any(said.get(timeout=60).startswith("long (") for _ in range(1000))


def test_a_fault_in_pazz_does_not_pass_for_a_finding(net, run, monkeypatch):
    monkeypatch.setattr("pazz.api.validation.validate_with_progress", None)
    assert "a fault in PAZZ" in run("validate", net, status=2)


@pytest.mark.parametrize("seed", range(12))
def test_the_links_drawn_are_those_of_the_listed_paths(seed):
    made = RandomNetwork(seed, acyclic=True, rules=14)
    plane, pair = ControlPlane(made.network), (made.source, made.destination)
    listed = {str(step.port) for path in plane.paths(*pair) for step in path}
    assert ports_entered(plane, [made.source], made.destination) == listed


def test_draw_shows_findings_as_text(net, run, tmp_path):
    findings = [
        {"switch": "s2", "kind": "type-a", "header": "<b>$x_$"},
        {"switch": None, "kind": "link", "header": WEB, "link": ["s2:1", "s1:2"]},
    ]
    (path := tmp_path / "found.json").write_text(json.dumps({"findings": findings}))
    for suffix, start in (("svg", b"<?xml"), ("png", b"\x89PNG"), ("pdf", b"%PDF")):
        run("draw", net, "--findings", path, "-o", picture := tmp_path / f"net.{suffix}")
        assert picture.read_bytes().startswith(start)
    texts = set(ElementTree.parse(tmp_path / "net.svg").getroot().itertext())
    assert {"s1", "1. type-a at s2: <b>$x_$", f"2. link at s1:2 - s2:1: {WEB}"} <= texts
    path.write_text(json.dumps({"findings": [findings[0] | {"switch": "s9"}]}))
    assert "unknown switch 's9'" in run("draw", net, "--findings", path, "-o", picture, status=2)


def test_draw_copes_with_one_switch_and_with_islands(tmp_path, run):
    (tmp_path / "flows").mkdir()
    add_rule(tmp_path, "a", "actions=2")
    for others in ("", ", b: {dpid: 2}"):
        topology = f"{{switches: {{a: {{dpid: 1}}{others}}}, links: [[a:2, a:3]], edges: [a:1]}}"
        (tmp_path / "topology.yaml").write_text(topology)
        run("draw", tmp_path, "-o", tmp_path / "net.svg")
        assert "edge 1" in (tmp_path / "net.svg").read_text()


def test_names_stay_text_in_csv_latex_and_html(tmp_path):
    name = r"=<script>\input{x}_&"
    job = {"profile": name, "commit": "c", "host": "h", "data": "own", "topology": "t"}
    write_csv(
        pd.DataFrame([job | {"experiment": "none", "wall_seconds": 1}]), tmp_path / "jobs.csv"
    )
    write_csv(pd.DataFrame([{"key": name, "value": "1"}]), tmp_path / "config.csv")
    assert f"\n'{name}," in (tmp_path / "config.csv").read_text()
    plot(tmp_path, figures := tmp_path.with_suffix(".figures"))
    report = (figures / "report.html").read_text()
    assert "&lt;script&gt;" in report
    assert "<script>" not in report
    latex = latex_table(Table("locating", "Names.", pd.DataFrame({"name": [name]})), "own")
    assert r"\textbackslash{}input\{x\}\_\&" in latex
