"""Stateful rules on fake switches: sequences of probes exercise them, and pin their faults."""

import pytest
from fake_site import places, run_to_end
from small_networks import DESTINATION, SOURCE, write_network

import pazz
from pazz.controlplane.connection_packets import as_invalid, error_about, following, reply_to
from pazz.controlplane.connections import track
from pazz.fuzzer.coverage import NEEDS_STATE
from pazz.network import fields as f
from pazz.network.flow_syntax import FlowParser
from pazz.network.match_syntax import format_header, parse_header

BACK = "priority=30,ip,nw_dst=198.19.0.0/24,actions=output:{}".format
TRACK = "table=0,ip,actions=ct(table=1,zone=7,nat)"
ALLOW = "table=1,priority=9,ct_state=+new,in_port=1,tcp,tp_dst=443,actions={},output:2".format
COMMIT = "ct(commit,zone=7,exec(set_field:5->ct_mark))"
REPLIES = "table=1,priority=8,ct_state=+est+rpl,ct_mark=5,ip,actions=output:1"
ONWARD = "table=1,priority=7,ct_state=+est-rpl,ip,actions=output:2"
ROUTES = {
    "s1": f"priority=24,ip,nw_dst=198.18.0.0/24,actions=output:2\n{BACK(1)}",
    "s4": f"priority=23,ip,nw_dst=198.18.0.0/23,actions=output:1\n{BACK(2)}",
}
OPENING = parse_header("tcp,nw_src=198.19.0.1,nw_dst=198.18.0.9,tp_src=5000,tp_dst=443")


@pytest.fixture
def firewall(fake_site):
    def make(commit=COMMIT, *more, is_testbed=True):
        site = fake_site(s2="\n".join([TRACK, ALLOW(commit), REPLIES, ONWARD, *more]), **ROUTES)
        site.plane.forwarding.is_testbed = is_testbed
        return site

    return make


def probe(site, **options):
    session = site.session(SOURCE, DESTINATION, rate=100, **options)
    return run_to_end(session, 1.5), session.detector.coverage(with_gaps=True)


def conntrack(text):
    return FlowParser().rule(f"ip,actions=ct({text})").actions[0].operand[0]


def test_a_healthy_firewall_has_every_rule_exercised(firewall):
    findings, coverage = probe(firewall(COMMIT, "table=1,priority=20,ct_state=+inv,actions=drop"))
    assert findings == []
    assert (coverage.share, coverage.drop_rules) == (1, 1)
    assert coverage.rules >= 6


def test_a_rule_for_a_state_that_never_comes_about_is_a_gap(firewall):
    findings, coverage = probe(firewall(COMMIT, REPLIES.replace("ct_mark=5", "ct_mark=6")))
    (gap,) = (gap for gap in coverage.gaps if gap.why == NEEDS_STATE)
    assert (findings, gap.count, "ct_mark=0x6" in gap.examples[0]) == ([], 1, True)


@pytest.mark.parametrize(
    "wrong",
    [
        ALLOW(COMMIT.replace("zone=7", "zone=8")),
        ALLOW(COMMIT.replace(":5", ":4")),
        ALLOW("ct(zone=7)"),
        ALLOW("ct(commit,zone=7,nat(src=198.19.0.77),exec(set_field:5->ct_mark))"),
        REPLIES.replace("output:1", "drop"),
        ONWARD.replace("output:2", "drop"),
        TRACK.replace("ct(table=1,zone=7,nat)", "drop"),
    ],
    ids=["zone", "mark", "no-commit", "nat", "replies", "established", "everything"],
)
def test_a_fault_in_a_stateful_rule_is_pinned(firewall, wrong):
    site = firewall()
    site.switches.add_rule("s2", wrong)
    findings, _ = probe(site)
    assert {(finding.switch, finding.confirmed) for finding in findings} == {("s2", True)}


def test_a_dump_names_the_rule_that_left_the_wrong_state(firewall):
    site = firewall()
    site.switches.add_rule("s2", ALLOW(COMMIT.replace("zone=7", "zone=8")))
    (finding,), _ = probe(site, dumps=True)
    assert (finding.cause, "tp_dst=443" in finding.faulty_rule) == ("action-flip", True)
    assert "has opened a connection" in finding.evidence


def test_replies_that_nat_does_not_translate_back_are_pinned(firewall):
    site = firewall("ct(commit,zone=7,nat(dst=198.18.1.1:8443),exec(set_field:5->ct_mark))")
    assert probe(site)[0] == []
    site.switches.add_rule("s2", TRACK.replace(",nat", ""))
    (finding,), _ = probe(site)
    assert (finding.switch, {change.field for change in finding.changed}) == (
        "s2",
        {"nw_src", "tp_src"},
    )


@pytest.mark.parametrize(("switch", "rule"), [("s1", ROUTES["s1"].split()[0]), ("s4", BACK(2))])
def test_a_plain_switch_on_either_side_of_a_firewall_is_pinned(firewall, switch, rule):
    site = firewall()
    site.switches.delete_rule(switch, rule)
    assert set(places(probe(site)[0])) == {("blackhole", switch)}


def test_a_lossy_link_before_a_firewall_does_not_get_it_blamed(firewall):
    site = firewall(COMMIT, "table=1,priority=1,ip,in_port=2,actions=output:1")
    site.switches.loss[SOURCE._replace(number=2)] = 0.5
    assert [finding for finding in probe(site)[0] if not finding.link] == []


def test_outside_a_testbed_no_reply_is_sent_and_no_state_is_assumed(firewall):
    site = firewall(is_testbed=False)
    site.switches.add_rule("s2", REPLIES.replace("output:1", "drop"))
    findings, coverage = probe(site)
    assert (findings, coverage.share < 1) == ([], True)


def test_state_on_one_switch_leaves_the_checks_of_the_others_on(fake_site):
    far_side = "priority=30,in_port=2,ip,actions=output:1"
    site = fake_site(
        s1="priority=24,ip,nw_dst=198.18.0.0/24,actions=output:2\nin_port=2,actions=1",
        s2=f"priority=16,ip,actions=output:2\n{far_side}",
        s3="ip,actions=ct(table=1)",
    )
    site.switches.delete_rule("s2", far_side)
    assert places(probe(site)[0]) == [("blackhole", "s2")]


def test_a_connection_goes_from_new_to_established():
    def state_of(connections, header):
        return f.CT_STATE.of(track(connections, conntrack("zone=1"), header).header) & ~f.CT_TRACKED

    opened = track((), conntrack("commit,zone=1"), OPENING).connections
    answered = track(opened, conntrack("zone=1"), reply_to(OPENING)).connections
    assert state_of(opened, OPENING) == f.CT_NEW
    assert state_of(opened, reply_to(OPENING)) == f.CT_ESTABLISHED | f.CT_REPLY
    assert state_of(opened, error_about(OPENING)) == f.CT_RELATED | f.CT_REPLY
    assert state_of(answered, following(OPENING)) == f.CT_ESTABLISHED
    assert state_of((), reply_to(OPENING)) == state_of((), as_invalid(OPENING)) == f.CT_INVALID


@pytest.mark.parametrize(
    ("nat", "header", "translated"),
    [
        ("src=198.19.9.1", "tcp,tp_src=1,tp_dst=2", "nw_src=198.19.9.1"),
        ("src=198.19.9.1-198.19.9.9:2000-3000,random", "udp,tp_src=1,tp_dst=2", "udp_src=2000"),
        (
            "dst=[2001:db8::5]:80",
            "tcp6,tp_src=1,tp_dst=2",
            "ipv6_dst=2001:db8::5,tp_src=1,tp_dst=80",
        ),
        ("dst=2001:db8::5-2001:db8::9", "tcp6,tp_src=1,tp_dst=2", "ipv6_dst=2001:db8::5,"),
        ("dst=198.19.9.1:80", "icmp,icmp_type=8", "nw_dst=198.19.9.1,icmp_type=8"),
    ],
)
def test_nat_is_read_in_each_of_its_forms(nat, header, translated):
    tracked = track((), conntrack(f"commit,nat({nat})"), parse_header(header))
    assert translated in format_header(tracked.header & f.FRAME_BITS)


@pytest.mark.parametrize("header", ["sctp", "icmp,icmp_type=13", "tcp,nw_frag=later"])
def test_the_model_does_not_guess_at_other_packets(header):
    assert track((), conntrack("commit"), parse_header(header)) is None


@pytest.mark.parametrize("recirculating", ["ct(table=1)", "group:1"])
def test_a_packet_that_is_parsed_anew_behind_a_second_vlan_tag_is_not_judged(
    tmp_path, recirculating
):
    topology = 'switches: {s: {dpid: 1}}\nedges: ["s:1", "s:2"]'
    flows = f"ip,actions=push_vlan:0x8100,{recirculating}\ntable=1,tcp,actions=pop_vlan,output:2"
    folder = write_network(tmp_path / "net", topology, s=flows)
    (folder / "groups").mkdir()
    (folder / "groups" / "s.groups").write_text("group_id=1,type=select,bucket=resubmit(,1)")
    plain, tagged = (pazz.expect(folder, "s:1", header) for header in ("tcp", "tcp,dl_vlan=10"))
    assert (len(plain.paths), plain.unjudged) == (1, ())
    assert (tagged.paths, len(tagged.unjudged)) == ((), 1)
