"""Losses that another copy, a choice or a loop would hide. No dump points to them."""

import json

import pytest
from small_networks import write_network

from pazz.cli import main
from pazz.controlplane.copies import Copies
from pazz.controlplane.header_paths import HeaderPaths
from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.reports import Query
from pazz.network.folder import load_network
from pazz.network.match_syntax import parse_header
from pazz.network.model import Port

pytestmark = pytest.mark.filterwarnings("ignore::pazz.PazzWarning")

CHAIN = """\
switches: {s1: {dpid: 1}, s2: {dpid: 2}, s3: {dpid: 3}}
links: [["s1:2", "s2:1"], ["s2:2", "s3:1"], ["s2:3", "s3:3"]]
edges: ["s1:1", "s3:2", "s3:4"]
"""
ONWARD = dict.fromkeys(("s1", "s2", "s3"), "ip,actions=output:2")
TWO_COPIES = "ip,actions=output:2,resubmit(,1)\ntable=1,ip,actions=output:2"
SELECT = "group_id=1,type=select,bucket=output:2,bucket=actions=drop"
CONJUNCTION = """priority=5,ip,actions=conjunction(7,1/2)
    priority=5,tcp,tp_dst=22,actions=conjunction(7,2/2)
    priority=2,conj_id=7,ip,actions=drop
    priority=3,ip,actions=output:2"""

# The flows that differ from ONWARD, the switch with the select group if any, and the fault.
NETWORKS = {
    "same-ports": ({"s2": TWO_COPIES}, None, "s2 del-flows table=1"),
    "same-tags": (
        {"s2": "ip,actions=output:2,mod_nw_tos:184,output:2"},
        None,
        "s2 mod-flows ip,actions=push_verify,set_verify_port,set_verify_rule,output:2",
    ),
    "before-a-select": ({"s3": "ip,actions=group:1"}, "s3", "s1 del-flows ip"),
    "at-a-select": ({"s3": "ip,actions=group:1"}, "s3", "s3 del-flows ip"),
    "beneath-a-clause": ({"s2": CONJUNCTION}, None, "s2 del-flows --strict priority=3,ip"),
    "in-a-loop": (
        {"s2": "ip,actions=output:2", "s3": "ip,actions=output:2,output:3"},
        None,
        "s1 del-flows ip",
    ),
    "before-a-second-tag": (
        {"s1": "ip,actions=mod_vlan_vid:10,output:2", "s3": "ip,actions=push_vlan:0x8100,output:2"},
        None,
        "s3 del-flows ip",
    ),
    "a-second-tag-at-the-exit": (
        dict.fromkeys(ONWARD, "ip,dl_vlan=10,actions=output:2")
        | {"s3": "ip,dl_vlan=10,actions=push_vlan:0x8100,output:2"},
        None,
        "s3 del-flows ip",
    ),
    "a-protocol-that-loops": (
        {"s3": "priority=1,ip,actions=output:2\npriority=2,nw_proto=47,ip,actions=2,3"},
        None,
        "s1 add-flow priority=65000,ip,nw_proto=47,actions=drop",
    ),
    "not-ip-at-a-select": (
        dict.fromkeys(ONWARD, "actions=output:2")
        | {"s3": "ip,actions=output:4\narp,actions=goto_table:1\ntable=1,actions=group:1"},
        "s3",
        "s3 del-flows table=0,arp",
    ),
    "later-ipv6-fragment": (
        dict.fromkeys(ONWARD, "actions=output:2")
        | {"s1": "ipv6,ip_frag=later,actions=output:2\nip,actions=output:2"},
        None,
        "s1 del-flows ipv6",
    ),
    "first-fragment": (
        {"s1": "udp,ip_frag=first,actions=output:2\ntcp,actions=output:2"},
        None,
        "s1 del-flows udp",
    ),
    "a-drop-over-a-narrow-rule": (
        {
            "s1": "priority=9,tcp,actions=drop\npriority=1,udp,actions=output:2\n"
            "priority=5,tcp,nw_src=192.0.2.7,tp_dst=4711,actions=output:2"
        },
        None,
        "s1 del-flows --strict priority=9,tcp",
    ),
    "values-of-two-rules": (
        {
            "s1": "priority=9,tcp,nw_src=192.0.2.7,actions=2\npriority=1,ip,actions=output:2",
            "s3": "priority=9,udp,tp_dst=4711,actions=output:4\npriority=1,ip,actions=output:2",
        },
        None,
        "s2 add-flow priority=65000,tcp,nw_src=192.0.2.7,tp_dst=4711,actions=drop",
    ),
}


def write(folder, flows, with_select=None):
    write_network(folder, CHAIN, **ONWARD | flows)
    if with_select:
        (folder / "groups").mkdir()
        (folder / "groups" / f"{with_select}.groups").write_text(SELECT)
    return folder


@pytest.fixture
def findings(tmp_path, capsys):
    def run(name, is_faulty, seconds):
        flows, with_select, fault = NETWORKS[name]
        (inject := tmp_path / "fault.inject").write_text(fault * is_faulty)
        folder = write(tmp_path / f"net{seconds}", flows, with_select)
        options = ["--from=s1:1", "--no-dumps", "--rate=200", f"--seconds={seconds}", "--json"]
        main(["trial", str(folder), f"--inject={inject}", *options])
        printed = capsys.readouterr()
        assert printed.out, printed.err
        return json.loads(printed.out)["findings"]

    return run


@pytest.mark.parametrize("name", NETWORKS)
def test_the_fault_is_pinned(findings, name):
    found = findings(name, True, 1.5) or findings(name, True, 10)  # A busy machine sends fewer.
    assert {(one["switch"], one["confirmed"]) for one in found} == {(NETWORKS[name][2][:2], True)}


@pytest.mark.parametrize(
    "name", ["not-ip-at-a-select", "beneath-a-clause", "in-a-loop", "a-second-tag-at-the-exit"]
)
def test_the_healthy_network_has_no_finding(findings, name):
    assert findings(name, False, 1.5) == []


def reports_and_paths(folder):
    plane, packet = ControlPlane(load_network(folder)), (Port("s1", 1), parse_header("udp"))
    (reports,) = plane.expected_reports(packet[:1], [Query(packet[1])])
    return reports, HeaderPaths(plane, *packet)


def test_copies_on_the_same_ports_are_counted_apart(tmp_path):
    reports, paths = reports_and_paths(write(tmp_path, {"s2": TWO_COPIES}))
    seen = (reports, reports[:1], reports[1:])
    missing = [Copies(paths, paths.ends, ways).is_one_missing for ways in seen]
    assert missing == [False, True, True]


def test_a_way_under_earlier_rules_counts_by_its_exit(tmp_path):
    earlier, _ = reports_and_paths(write(tmp_path / "before", {}))
    _, paths = reports_and_paths(write(tmp_path / "after", {"s2": TWO_COPIES}))
    assert not Copies(paths, paths.ends, earlier).is_one_missing


def test_silence_that_a_choice_allows_is_in_doubt_and_a_report_settles_it(tmp_path):
    reports, paths = reports_and_paths(write(tmp_path, {"s3": "ip,actions=group:1"}, "s3"))
    silent, heard = Copies(paths, (), ()), Copies(paths, paths.ends, reports)
    assert not silent.is_one_missing
    assert {port.switch for port, _ in silent.in_doubt} == {"s1", "s2", "s3"}
    assert heard.in_doubt == []
