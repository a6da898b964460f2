"""`pazz diff`: which traffic two networks treat otherwise, and what it does not claim."""

import json

import pytest
from small_networks import DIAMOND, FLOWS, write_network

import pazz
from pazz.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::pazz.PazzWarning")

ROUTE = "priority=10,ip,in_port=1,nw_dst=198.18.0.0/16,actions="
FIREWALL = """\
priority=10,ip,in_port=1,actions=ct(table=1,zone=7)
table=1,priority=20,ct_state=+trk+est,ip,actions=output:2
table=1,priority=10,ct_state=+trk+new,tcp,tp_dst=443,actions=ct(commit,zone=7),output:2
"""


@pytest.fixture
def dumps(tmp_path):
    def write(old, new):
        for name, text in (("old.flows", old), ("new.flows", new)):
            (tmp_path / name).write_text(text + "\n")
        return tmp_path / "old.flows", tmp_path / "new.flows"

    return write


def affected(result):
    return [(*some.sources, *some.matches, *some.exceptions) for some in result.traffic]


def test_a_packet_that_circles_until_its_ttl_runs_out_is_followed_to_the_end(tmp_path):
    topology = 'switches: {a: {dpid: 1}, b: {dpid: 2}}\nlinks: [["a:2", "b:2"]]\nedges: ["a:1"]'
    entry = "priority=9,ip,in_port=1,actions=mod_nw_ttl:{},output:2\n"
    back, leave = (
        "priority=5,ip,actions=dec_ttl,in_port\n",
        "priority=7,ip,nw_ttl=2,actions=output:1",
    )
    old, new = (
        write_network(tmp_path / str(ttl), topology, a=entry.format(ttl) + back + leave, b=back)
        for ttl in (255, 254)
    )
    assert affected(pazz.diff(old, new)) == [("a:1", "ip")]


def test_a_rule_with_a_clause_s_match_is_in_doubt_only_where_the_conjunction_holds(dumps):
    rest = """
priority=9,ip,actions=conjunction(1,1/2)
priority=9,tcp,tp_dst=22,actions=conjunction(1,2/2)
priority=2,conj_id=1,ip,actions=drop
priority=5,ip,actions=drop
priority=1,udp,actions=output:"""
    assert not pazz.diff(*dumps(f"{rest}1", f"{rest}2")).traffic


def test_another_way_to_the_same_exit_differs(tmp_path):
    detour = FLOWS | {"s1": FLOWS["s1"] + "\npriority=30,ip,nw_dst=198.18.0.0/25,actions=output:3"}
    result = pazz.diff(write_network(tmp_path / "a"), write_network(tmp_path / "b", **detour))
    (traffic,) = result.traffic
    assert (traffic.sources, traffic.matches) == (("s1:1",), ("ip,nw_dst=198.18.0.0/25",))
    assert [(rule.switch, rule.old) for rule in traffic.rules] == [("s1", None)]
    middles = [way.paths[0].hops[1].switch for way in (traffic.before, traffic.after)]
    assert middles == ["s2", "s3"]


def test_a_harmless_rule_on_the_same_path_is_no_cause(tmp_path):
    redundant = FLOWS["s1"] + "\npriority=30,ip,nw_dst=198.18.0.0/25,actions=output:2"
    new = write_network(tmp_path / "b", **FLOWS | {"s1": redundant, "s2": "actions=drop"})
    result = pazz.diff(write_network(tmp_path / "a"), new)
    assert {rule.switch for some in result.traffic for rule in some.rules} == {"s2"}
    assert [rule.switch for rule in result.without_effect] == ["s1"]


def test_a_missing_link_differs_though_no_rule_does(tmp_path):
    cut = write_network(tmp_path / "b", DIAMOND.replace(', ["s2:2", "s4:2"]', ""))
    result = pazz.diff(write_network(tmp_path / "a"), cut)
    assert affected(result) == [("s1:1", "ip,nw_dst=198.18.0.0/24")]
    assert [part.old for part in result.topology] == ["link s2:2 - s4:2"]


def test_a_new_loop_differs(tmp_path):
    back = FLOWS | {"s2": "ip,actions=in_port", "s1": "ip,actions=output:2,in_port"}
    old = write_network(tmp_path / "a", **back | {"s2": FLOWS["s2"]})
    traffic = pazz.diff(old, write_network(tmp_path / "b", **back)).traffic
    assert traffic
    assert all(some.after.loops and not some.before.loops for some in traffic)


def test_a_group_that_copies_differs_from_one_that_chooses(tmp_path):
    folders = []
    for kind in ("select", "all"):
        folders.append(write_network(tmp_path / kind, **FLOWS | {"s1": "ip,actions=group:1"}))
        (tmp_path / kind / "groups").mkdir()
        group = f"group_id=1,type={kind},bucket=output:2,bucket=output:3\n"
        (tmp_path / kind / "groups" / "s1.groups").write_text(group)
    (traffic,) = pazz.diff(*folders).traffic
    assert traffic.matches == ("ip,nw_dst=198.18.0.0/23",)
    assert "type=all" in traffic.rules[0].new


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("mod_nw_src:198.19.0.1,output:2", "set_field:198.19.0.1->ip_src,output:2"),
        ("output:2,output:3", "output:3,output:2"),
        ("output:2", "load:1->reg0,output:2"),
    ],
)
def test_other_words_for_the_same_thing_are_the_same(dumps, old, new):
    assert pazz.diff(*dumps(f"cookie=1,{ROUTE}{old}", f"cookie=2,{ROUTE}{new}")).verdict == "same"


def test_a_rewrite_does_not_change_the_packets_that_have_its_value(dumps):
    result = pazz.diff(*dumps(f"{ROUTE}output:2", f"{ROUTE}mod_nw_dst:198.18.0.7,output:2"))
    assert affected(result) == [("switch:1", "ip,nw_dst=198.18.0.0/16", "ip,nw_dst=198.18.0.7")]


def test_a_later_table_is_matched_on_the_header_as_it_came_in(dumps):
    rewriting = "ip,in_port=1,nw_dst=198.18.0.1,actions=mod_nw_dst:198.19.0.1,resubmit(,1)\n"
    result = pazz.diff(*dumps(rewriting + "table=1,ip,nw_dst=198.19.0.1,actions=2", rewriting))
    assert affected(result) == [("switch:1", "ip,nw_dst=198.18.0.1")]
    assert str(result.traffic[0].after.drops[0]) == "switch:1  no rule of table 1 matches"


def test_a_firewall_differs_for_the_packets_that_open_a_connection(dumps):
    result = pazz.diff(*dumps(FIREWALL, FIREWALL.replace("443", "22")))
    assert sorted(affected(result)) == [
        ("switch:1", f"tcp,nw_frag=no,tp_dst={port}") for port in (22, 443)
    ]
    assert all(some.opens_connection for some in result.traffic)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (FIREWALL, FIREWALL.replace("commit,zone=7", "commit,zone=8")),
        (f"{ROUTE}output:2", f"{ROUTE}meter:1,output:2"),
        (f"{ROUTE}output:2", f"{ROUTE}output:2,output:2"),
        (f"{ROUTE}push_mpls:0x8847,output:2", f"{ROUTE}push_mpls:0x8847,output:3"),
        (f"{ROUTE}group:1", f"{ROUTE}group:2"),
        (
            f"{ROUTE}push_mpls:0x8847,resubmit(,1)\ntable=1,mpls,actions=output:2",
            f"{ROUTE}push_mpls:0x8847,resubmit(,1)",
        ),
    ],
    ids=["zone", "meter", "twice", "mpls", "unknown group", "behind mpls"],
)
def test_what_the_model_cannot_show_is_not_called_the_same(dumps, old, new):
    result = pazz.diff(*dumps(old, new))
    assert (result.verdict, len(result.unjudged), result.without_effect) == ("incomplete", 1, ())


def test_the_status_says_whether_traffic_differs(dumps, capsys):
    old, new = map(str, dumps(f"{ROUTE}output:2", f"{ROUTE}controller"))
    assert main(["diff", old, old]) == 0
    assert capsys.readouterr().out == "same: all traffic is treated alike\n"
    assert main(["diff", old, new, "--json"]) == 1
    (traffic,) = json.loads(capsys.readouterr().out)["traffic"]
    assert traffic["after"]["packet_ins"] == ["switch"]


def test_a_dump_that_failed_or_has_no_place_is_refused(dumps, tmp_path, capsys):
    old, new = dumps(f"{ROUTE}output:2", "")
    new.write_text("")
    for other, cause in (
        (new, "new.flows: is empty"),
        (tmp_path / "absent", "absent: cannot read it"),
        (write_network(tmp_path / "net"), "the other network has several"),
    ):
        assert main(["diff", str(old), str(other)]) == 2
        assert cause in capsys.readouterr().err
