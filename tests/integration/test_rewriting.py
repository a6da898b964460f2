"""Rules that rewrite headers, flood, fail over or keep state."""

import json
import shlex

import pytest
from generated.one_bridge import case_of, compare, with_side_doors
from manual import ROOT, blocks
from small_networks import write_network

import pazz
from pazz.api.validation import validate
from pazz.cli import main
from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.reports import ActualReport, Query
from pazz.evaluation.faults import TAGGING
from pazz.network.flow_syntax import FlowParser
from pazz.network.match_syntax import parse_header
from pazz.network.model import Port
from pazz.switches.ovs_build import ensure_built
from pazz.testbed.seal import run_sealed
from pazz.tester.tester import Tester

ROUTER, BALANCER = (ROOT / "examples" / name for name in ("router", "load-balancer"))
STATEFUL = (ROOT / "tests" / "data" / "flows" / "stateful.flows").read_text()
REQUEST = "tcp,nw_src=192.0.2.1,nw_dst=198.18.0.80,tp_dst=80"
QUICKLY = ["--json", "--seconds=1", "--rate=1000", "--sampling=5", "--probe-rate=1000"]
pytestmark = pytest.mark.filterwarnings("ignore::pazz.PazzWarning")


def test_expect_shows_the_header_at_each_hop():
    (path,) = pazz.expect(BALANCER, "lb:1", REQUEST).paths
    assert ["nw_dst=198.18.1.2" in hop.header for hop in path.hops] == [False, True]
    assert (path.exit, "dl_dst=02:00:00:00:00:02" in path.header) == ("rack:3", True)


@pytest.mark.parametrize(("ttl", "exits"), [(3, ["r2:3"]), (2, []), (1, [])])
def test_a_packet_whose_ttl_runs_out_is_dropped(ttl, exits):
    paths = pazz.expect(ROUTER, "r1:1", f"ip,nw_dst=198.18.0.1,nw_ttl={ttl}").paths
    assert [path.exit for path in paths] == exits


def test_reachability_counts_entering_headers_and_follows_updates():
    plane, pair = ControlPlane(pazz.load_network(BALANCER)), (Port("lb", 1), Port("rack", 3))
    assert plane.space.holds(plane.reachable(*pair), parse_header(REQUEST))
    assert plane.reach(*pair).destinations == 1
    plane.add_rule("rack", FlowParser().rule("priority=20,tcp,tp_dst=8080,actions=drop"))
    assert not plane.reachable(*pair).satisfiable()


@pytest.mark.parametrize(
    ("change", "is_consistent"),
    [("nw_src=192.0.2.3", True), ("nw_src=192.0.2.2", False), ("nw_src=192.0.2.1,nw_tos=4", True)],
)
def test_a_sample_is_judged_by_the_headers_that_could_have_become_it(change, is_consistent):
    plane, source = ControlPlane(pazz.load_network(BALANCER)), Port("lb", 1)
    ((due,),) = plane.expected_reports((source,), [Query(parse_header(REQUEST))])
    left = parse_header(f"tcp,dl_dst=02:00:00:00:00:02,nw_dst=198.18.1.2,tp_dst=8080,{change}")
    tester = Tester(plane, plane.topology, [source])
    mismatches = tester.judge([(ActualReport(2, 3, left, *due[1:3]), b"")])
    assert (not mismatches, tester.counts.unjudged) == (is_consistent, 0)


def test_a_routing_loop_that_the_ttl_ends_is_a_loop(tmp_path):
    flows = {"s1": "ip,actions=dec_ttl,output:2", "s2": "ip,actions=dec_ttl,output:2"}
    flows |= {"s4": "ip,actions=dec_ttl,output:3", "s3": "ip,actions=dec_ttl,output:1"}
    assert validate(write_network(tmp_path, **flows)).loops


@pytest.mark.parametrize(("priority", "exits"), [(4, {1}), (2, {1, 2})])
def test_a_rule_with_a_clauses_match_is_firm_below_the_conjunctions_rule(tmp_path, priority, exits):
    flows = f"""priority=5,ip,actions=conjunction(7,1/2)
        priority=5,tcp,tp_dst=22,actions=conjunction(7,2/2)
        priority={priority},conj_id=7,ip,actions=drop
        priority=3,ip,actions=output:1
        priority=0,actions=output:2"""
    topology = 'switches: {s1: {dpid: 1}}\nedges: ["s1:1", "s1:2", "s1:3"]'
    plane = ControlPlane(pazz.load_network(write_network(tmp_path / "net", topology, s1=flows)))
    (reports,) = plane.expected_reports((Port("s1", 3),), [Query(parse_header("udp"))])
    assert {one.exit.number for one in reports} == exits


def test_validate_groups_the_inexact_lines_and_says_what_is_not_judged(tmp_path):
    case_of(STATEFUL).write(tmp_path / "net")
    found = validate(tmp_path / "net")
    causes = {one.cause: (one.judged, *one.lines.values()) for one in found.inexact}
    assert causes == {
        "ct with nat": (False, [1]), "ct": (True, [2, 7]), "NORMAL": (True, [3]),
        "learn": (True, [4]), "push_mpls": (False, [5]),
    }  # fmt: skip
    assert (found.exact_rules, found.rules) == (8, 14)
    assert {"ct with nat", "push_mpls"} <= {one.cause for one in found.unjudged}


def test_a_stateful_table_agrees_with_stock_open_vswitch(tmp_path):
    ensure_built(patched=False)
    (case := with_side_doors(case_of(STATEFUL))).write(tmp_path / "net")
    found = run_sealed(compare, case, pazz.load_network(tmp_path / "net"), 300)
    assert found.errors == []
    assert min(found.equal, found.included, found.unjudged) > 0


@pytest.fixture
def trial(tmp_path, capsys):
    def run(folder, source, destination, fault="", *options):
        (inject := tmp_path / "fault.inject").write_text(fault)
        pair = [f"--from={source}", f"--to={destination}"]
        main(["trial", str(folder), *pair, f"--inject={inject}", *QUICKLY, *options])
        printed = capsys.readouterr()
        assert printed.out, printed.err
        return json.loads(printed.out)

    return run


def test_a_healthy_stateful_switch_gives_no_finding_and_lists_what_it_left_out(trial, tmp_path):
    case_of(STATEFUL).write(tmp_path / "net")
    result = trial(tmp_path / "net", "s1:1", "s1:2")
    assert (result["findings"], result["samples"] > 0) == ([], True)
    assert "ct with nat" in {one["cause"] for one in result["unjudged"]}


@pytest.mark.parametrize("options", [[], ["--no-dumps"]])
@pytest.mark.parametrize(("line", "switch", "field"), [(0, "lb", "nw_dst"), (1, "r1", "nw_ttl")])
def test_the_manuals_faults_are_pinned_with_their_field(
    line, switch, field, options, capsys, monkeypatch
):
    monkeypatch.chdir(ROOT)
    command = shlex.split(blocks("probing.md", "sh")[1].splitlines()[line])
    assert main([*command[1:], *QUICKLY, *options]) == 1
    findings = json.loads(capsys.readouterr().out)["findings"]
    assert {one["switch"] for one in findings} == {switch}
    assert [change["field"] for change in findings[0]["changed"]] == [field]


def test_failing_over_is_no_fault(trial):
    result = trial(ROUTER, "r1:1", "r2:3", "r1 link-down 2")
    assert (result["findings"], result["samples"] > 100) == ([], True)


def test_taking_the_backup_while_the_link_is_up_is_one(trial):
    rewrites = "mod_dl_src:02:00:00:00:01:02,mod_dl_dst:02:00:00:00:02:01"
    fault = f"r1 mod-flows table=1,ip,nw_dst=198.18.0.0/23,actions=set_verify_rule,{rewrites},3"
    assert {one["switch"] for one in trial(ROUTER, "r1:1", "r2:3", fault)["findings"]} == {"r1"}


def test_a_wrong_address_that_the_next_router_drops_blames_the_writer(trial):
    actions = f"{TAGGING}mod_dl_dst:02:00:00:00:09:09,output:2"
    fault = f"r1 add-flow priority=99,ip,nw_dst=198.18.0.0/24,actions={actions}"
    (finding,) = trial(ROUTER, "r1:1", "r2:3", fault)["findings"]
    assert finding["switch"] == "r1"
    assert "dl_dst" in [change["field"] for change in finding["changed"]]


@pytest.mark.parametrize(
    "written",
    [
        "mod_dl_src:02:00:00:00:00:09,move:NXM_OF_ETH_SRC[]->NXM_OF_ETH_DST[]",
        "move:NXM_OF_ETH_SRC[]->NXM_OF_ETH_DST[],mod_dl_src:02:00:00:00:00:09",
        "move:NXM_OF_IP_SRC[]->NXM_NX_REG0[],move:NXM_OF_IP_DST[]->NXM_OF_IP_SRC[],"
        "move:NXM_NX_REG0[]->NXM_OF_IP_DST[]",
    ],
)
def test_an_action_that_is_written_twice_runs_twice(tmp_path, written):
    ensure_built(patched=False)
    again = written.split(",")[0] if written.startswith("mod") else written
    case = case_of(
        f"ip,actions=write_actions({written}),goto_table:1\n"
        f"table=1,ip,actions=write_actions({again},output:2)"
    )
    case.write(tmp_path / "net")
    found = run_sealed(compare, case, pazz.load_network(tmp_path / "net"), 30)
    assert (found.errors, found.equal > 0, found.forwarded > 0) == ([], True, True)


def test_a_loop_that_keeps_writing_moves_to_the_action_set_ends(tmp_path):
    swap = "move:NXM_OF_ETH_SRC[]->NXM_OF_ETH_DST[],move:NXM_OF_ETH_DST[]->NXM_OF_ETH_SRC[]"
    case_of(
        f"actions=load:1->NXM_NX_REG0[],write_actions({swap}),goto_table:1\n"
        "table=1,actions=resubmit(,0)"
    ).write(tmp_path / "net")
    found = validate(tmp_path / "net")
    assert found.loops or found.unjudged
