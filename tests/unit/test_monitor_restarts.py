"""What the monitor makes of switches that go and come back, on fake switches."""

import pytest
from fake_monitor import Watched
from fake_site import places, run_for
from small_networks import DETOUR, SOURCE

from pazz.controlplane.history import GRACE_SECONDS
from pazz.network.flow_syntax import FlowParser
from pazz.network.match_syntax import parse_header
from pazz.probing.locator import Locator

STALE = DETOUR._replace(cookie=7)


@pytest.fixture
def watched(fake_site):
    watched = Watched(fake_site())
    assert watched.run(1)["probes"] > 0
    return watched


def test_a_restart_is_no_finding_and_probing_resumes(watched):
    watched.crash("s2")
    before, absent = watched.run(0.25), watched.run(4)
    assert (absent["switches_absent"], absent["probes"]) == (1, before["probes"])
    watched.site.channel.reconnect("s2")
    back = watched.run(3)
    assert (back["switches_absent"], back["switch_connections"]) == (0, 1)
    assert back["probes"] > absent["probes"] + 100
    assert watched.findings == []


def test_a_monitor_ends_with_what_it_has_shown(watched):
    assert watched.monitor.grounds().verdict == "consistent"
    watched.site.plane.add_rule(
        "s4", FlowParser().rule("priority=99,ip,nw_dst=198.18.0.77,actions=1")
    )
    assert watched.monitor.grounds().verdict == "incomplete"


def test_the_same_silence_from_a_connected_switch_is_a_finding(watched):
    watched.site.switches.rules["s2"] = []
    watched.run(4)
    assert {finding.kind for finding in watched.findings} == {"blackhole"}


def test_cached_flows_that_outlive_a_reconnection_are_excused_and_counted(watched):
    watched.site.channel.disconnect("s1")
    watched.site.switches.cache["s1"].append(STALE)
    watched.run(0.5)
    watched.site.channel.reconnect("s1")
    watched.run(GRACE_SECONDS / 2)
    watched.site.switches.cache.clear()
    status = watched.run(2)
    assert (watched.findings, status["inconsistent"]) == ([], 0)
    assert status["unjudged"] > 25


def test_what_outlasts_the_grace_after_a_reconnection_is_a_fault(watched):
    watched.site.channel.disconnect("s1")
    watched.run(0.25)
    watched.site.channel.reconnect("s1")
    watched.site.switches.cache["s1"].append(STALE)
    watched.run(GRACE_SECONDS - 0.5)
    assert watched.findings == []
    watched.run(2)
    assert set(places(watched.findings)) == {("type-p-match", "s1")}


def test_a_mismatch_just_before_the_connection_is_seen_to_drop_is_excused(watched):
    watched.site.switches.cache["s1"].append(STALE)
    watched.site.clock.sleep(0.02)
    watched.monitor.session.step()
    assert watched.monitor.session.tester.counts.inconsistent
    watched.site.switches.cache.clear()
    watched.crash("s1")
    watched.run(1)
    assert watched.findings == []


def test_an_absent_switch_does_not_hide_a_fault_far_from_it(fake_site):
    line = """\
switches: {s1: {dpid: 1}, s2: {dpid: 2}, s4: {dpid: 4}, s3: {dpid: 3}, s5: {dpid: 5}}
links: [["s1:2", "s2:1"], ["s2:2", "s4:2"], ["s4:3", "s3:2"], ["s3:1", "s5:1"]]
edges: ["s1:1", "s4:1"]
"""
    watched = Watched(fake_site(line, s5="actions=drop"))
    watched.run(1)
    watched.crash("s5")
    watched.site.switches.add_rule("s2", "priority=99,ip,actions=output:2")
    watched.run(2)
    assert [finding.kind for finding in watched.findings] == ["type-p-match"]


def test_a_link_is_not_blamed_because_the_switch_before_it_takes_no_packet_out(fake_site):
    site = fake_site()
    session = site.session(SOURCE, may_restart=True)
    run_for(session, 1)
    site.channel.disconnect("s2")
    locator = Locator(session.detector.tools)
    assert locator.pin(SOURCE, parse_header("tcp,nw_dst=198.18.0.9")) == []
    assert session.detector.tools.in_step.voided_checks == 1
