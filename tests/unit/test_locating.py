"""From a fault in fake switches to the finding that names it."""

import pytest
from fake_site import places, run_for, run_to_end
from small_networks import DESTINATION, FLOWS, SOURCE

from pazz.network.flow_syntax import FlowParser
from pazz.network.model import Port

FLOW = "tcp,nw_dst=198.18.0.9"
HIDDEN_DETOUR = "priority=30,ip,nw_dst=198.18.0.0/25,actions=output:3"
S2_TO_S4, S4_FROM_S2, S4_FROM_S3 = Port("s2", 2), Port("s4", 2), Port("s4", 3)


def test_a_healthy_network_is_probed_and_nothing_is_found(fake_site):
    site = fake_site()
    site.add_traffic(SOURCE, FLOW)
    session = site.session(SOURCE, DESTINATION, rate=200, dumps=True)
    assert run_to_end(session, 2) == []
    assert session.detector.tools.prober.sent >= 350
    coverage = session.detector.coverage(with_gaps=True)
    assert coverage.rules_exercised == coverage.rules >= 3


def test_two_runs_are_alike(fake_site):
    def run():
        site = fake_site()
        site.switches.add_rule("s1", HIDDEN_DETOUR)
        session = site.session(SOURCE, DESTINATION, rate=200)
        return run_to_end(session, 1), session.detector.tools.prober.sent, site.clock.now()

    first = run()
    assert first[0]
    assert run() == first


@pytest.mark.parametrize("dumps", [False, True])
def test_a_hidden_rule_is_pinned_with_its_extent_and_both_paths(fake_site, dumps):
    site = fake_site()
    site.switches.add_rule("s1", HIDDEN_DETOUR)
    site.add_traffic(SOURCE, FLOW)
    (finding,) = run_to_end(site.session(SOURCE, dumps=dumps), 1)
    assert (finding.kind, finding.switch, finding.confirmed) == ("type-p-match", "s1", True)
    assert finding.affected == "ip,nw_dst=198.18.0.0/25"
    assert ("s2:1" in finding.expected_path, "s3:1" in finding.actual_path) == (True, True)
    assert finding.cause == ("hidden-rule" if dumps else None)


def test_a_wrong_action_is_told_from_a_wrong_match_by_the_tags_alone(fake_site):
    site = fake_site()
    site.switches.add_rule("s1", FLOWS["s1"].replace("output:2", "output:3"))
    site.add_traffic(SOURCE, FLOW)
    (finding,) = run_to_end(site.session(SOURCE), 1)
    assert (finding.kind, finding.switch, finding.cause) == ("type-p-action", "s1", "action-flip")


@pytest.mark.parametrize("switch", ["s1", "s2", "s4"])
def test_a_missing_rule_is_a_blackhole_at_its_own_switch(fake_site, switch):
    site = fake_site()
    site.switches.delete_rule(switch, FLOWS[switch])
    findings = run_to_end(site.session(SOURCE, DESTINATION, rate=100), 2)
    assert set(places(findings)) == {("blackhole", switch)}


def test_the_fuzzer_finds_a_rule_that_no_traffic_meets(fake_site):
    site = fake_site()
    site.switches.add_rule("s1", "priority=30,ip,nw_dst=198.18.1.0/24,actions=output:2")
    site.add_traffic(SOURCE, FLOW)
    assert run_to_end(site.session(SOURCE), 1) == []
    assert places(run_to_end(site.session(SOURCE, DESTINATION, rate=200), 1)) == [("type-a", "s1")]


def test_two_faults_on_one_path_are_both_pinned(fake_site):
    site = fake_site()
    for switch, port in (("s2", 2), ("s4", 1)):
        site.switches.add_rule(switch, f"priority=99,ip,nw_dst=198.18.0.0/26,actions=output:{port}")
    site.add_traffic(SOURCE, FLOW)
    assert {finding.switch for finding in run_to_end(site.session(SOURCE), 1)} == {"s2", "s4"}


def test_a_wrong_rewrite_names_its_field(fake_site):
    site = fake_site()
    site.switches.add_rule("s2", FLOWS["s2"].replace("actions=", "actions=mod_nw_src:198.19.0.1,"))
    findings = run_to_end(site.session(SOURCE, DESTINATION, rate=100), 1)
    assert {finding.switch for finding in findings} == {"s2"}
    assert [change.field for change in findings[0].changed] == ["nw_src"]


@pytest.mark.parametrize(("loss", "kind"), [(1, "blackhole"), (0.4, "lossy-link")])
def test_a_link_that_loses_frames_is_blamed_and_not_its_switches(fake_site, loss, kind):
    site = fake_site()
    site.switches.loss[S2_TO_S4] = loss
    (finding,) = run_to_end(site.session(SOURCE, DESTINATION, rate=200), 3)
    assert (finding.kind, finding.link, finding.confirmed) == (kind, ("s2:2", "s4:2"), True)


def test_a_link_that_loses_only_large_frames_has_its_limit_measured(fake_site):
    site = fake_site()
    site.switches.largest[S2_TO_S4] = 1000
    (finding,) = run_to_end(site.session(SOURCE, DESTINATION, rate=200), 3)
    assert finding.link == ("s2:2", "s4:2")
    assert 1000 <= finding.larger_than <= 1008  # The fake's cables do not count the shim.


def test_a_stale_cached_flow_is_not_taken_for_a_wrong_rule(fake_site):
    site = fake_site()
    site.switches.cache["s1"].append(FlowParser().rule(f"cookie=7,nw_frag=no,{HIDDEN_DETOUR}"))
    site.add_traffic(SOURCE, FLOW)
    assert places(run_to_end(site.session(SOURCE), 3)) == [("stale-cache", "s1")]


@pytest.mark.parametrize("may_be_cut_off", [False, True])
def test_a_silence_that_there_was_no_time_to_check_is_told_unless_the_links_may_have_caused_it(
    fake_site, may_be_cut_off
):
    site = fake_site()
    site.switches.delete_rule("s2", FLOWS["s2"])
    session = site.session(SOURCE, DESTINATION, rate=100)
    session.detector.tools.prober.links.may_cut_off = lambda copies, loops: may_be_cut_off
    session.detector._triage.work = lambda: None
    session.detector._fuzzing.run_due_checks = lambda rate: None
    findings = run_to_end(session, 1)
    assert session.detector.unexamined > 0
    assert bool(findings) != may_be_cut_off


def test_a_mended_fault_is_reported_as_cleared(fake_site):
    site = fake_site()
    site.switches.add_rule("s1", HIDDEN_DETOUR)
    session = site.session(SOURCE, DESTINATION, rate=100)
    (standing,) = run_for(session, 2)
    site.switches.delete_rule("s1", HIDDEN_DETOUR)
    mended_at = site.clock.unix_time(site.clock.now())
    (cleared,) = run_for(session, 2)
    assert standing.cleared is None
    assert mended_at <= cleared.cleared < mended_at + 1


def test_a_fault_from_second_2_to_second_5_is_one_finding_with_those_times(fake_site):
    site = fake_site()
    site.add_traffic(SOURCE, FLOW)
    session, started = (
        site.session(SOURCE, DESTINATION, rate=100),
        site.clock.unix_time(site.clock.now()),
    )
    run_for(session, 2)
    site.switches.add_rule("s1", HIDDEN_DETOUR)
    run_for(session, 3)
    # Its last packets have tags of a new kind, and are looked into only once it has gone.
    site.switches.add_rule("s1", f"cookie=7,{HIDDEN_DETOUR}")
    site.add_traffic(SOURCE, "tcp,nw_dst=198.18.0.10")
    site.clock.sleep(0.1)
    session.observer.read(0)
    site.switches.delete_rule("s1", HIDDEN_DETOUR)
    (finding,) = run_to_end(session, 2)
    assert (finding.first_seen - started, finding.cleared - started) == pytest.approx((2, 5), abs=1)
    assert "from second 2.0 to second 5." in finding.text(started)


def test_traffic_dates_a_recovery_that_probes_confirm_only_later(fake_site):
    site = fake_site()
    site.add_traffic(SOURCE, FLOW)
    site.switches.loss[S2_TO_S4] = 1
    session = site.session(SOURCE, DESTINATION, rate=100)
    run_for(session, 2)
    del site.switches.loss[S2_TO_S4]
    mended_at, session.detector.rate = site.clock.unix_time(site.clock.now()), 0
    (finding,) = run_to_end(session, 3)
    assert mended_at <= finding.cleared < mended_at + 0.1


def test_a_rule_that_comes_after_the_whole_sweep_area_was_probed_is_found(fake_site):
    site = fake_site()
    session = site.session(SOURCE, DESTINATION, rate=2000)
    assert run_for(session, 2.5) == []
    site.switches.add_rule("s1", "priority=30,ip,nw_dst=198.18.1.64/26,actions=output:2")
    assert places(run_for(session, 1)) == [("type-a", "s1")]
    site.switches.delete_rule("s1", "priority=30,ip,nw_dst=198.18.1.64/26,actions=output:2")
    mended_at = site.clock.unix_time(site.clock.now())
    session.detector._retest_oldest = lambda: None  # As when other work leaves no time for it.
    (finding,) = run_to_end(session, 1)
    assert mended_at <= finding.cleared < mended_at + 0.5


def test_a_fault_that_is_gone_before_the_probes_is_transient(fake_site):
    site = fake_site()
    site.add_traffic(SOURCE, FLOW)
    site.switches.add_rule("s1", HIDDEN_DETOUR)
    session = site.session(SOURCE)
    session.observer.read(0)
    site.switches.delete_rule("s1", HIDDEN_DETOUR)
    (finding,) = run_to_end(session, 1)
    assert (finding.transient, finding.confirmed) == (True, False)
    assert finding.switch in ("s1", None)


def test_a_cleared_fault_does_not_hide_a_later_passing_one_at_its_switch(fake_site):
    other_rule = "priority=24,ip,nw_dst=198.18.1.0/24,actions=output:2"
    site = fake_site(s1=f"{FLOWS['s1']}\n{other_rule}")
    site.switches.add_rule("s1", HIDDEN_DETOUR)
    site.add_traffic(SOURCE, FLOW, "tcp,nw_dst=198.18.1.9")
    session = site.session(SOURCE)
    run_for(session, 1)
    site.switches.delete_rule("s1", HIDDEN_DETOUR)
    site.switches.add_rule("s1", other_rule.replace("output:2", "output:3"))
    site.clock.sleep(1)
    session.observer.read(0)
    site.switches.add_rule("s1", other_rule)
    first, second = run_to_end(session, 1)
    assert (first.switch, first.confirmed, bool(first.cleared)) == ("s1", True, True)
    assert (second.switch, second.transient, "198.18.1.9" in second.header) == ("s1", True, True)


def test_without_packet_outs_a_fault_stays_suspected(fake_site):
    site = fake_site()
    site.switches.add_rule("s1", HIDDEN_DETOUR)
    site.add_traffic(SOURCE, FLOW)
    (finding,) = run_to_end(site.session(SOURCE, packet_outs=False), 1)
    assert (finding.switch, finding.confirmed) == ("s1", False)


def test_a_miswired_link_is_one_finding_and_hides_no_other_fault(fake_site):
    site = fake_site()
    site.switches.swap_cables(S4_FROM_S2, S4_FROM_S3)
    site.add_traffic(SOURCE, FLOW)
    session = site.session(SOURCE)
    assert places(run_for(session, 1)) == [("miswired-link", "s4")]
    assert site.plane.topology.peers[S2_TO_S4] == S4_FROM_S3
    site.switches.add_rule("s2", "priority=99,ip,actions=output:2")
    assert places(run_to_end(session, 1)) == [("miswired-link", "s4"), ("type-p-match", "s2")]


def test_the_model_goes_back_when_the_cables_do(fake_site):
    site = fake_site()
    site.switches.swap_cables(S4_FROM_S2, S4_FROM_S3)
    site.add_traffic(SOURCE, FLOW)
    session = site.session(SOURCE, DESTINATION, rate=100)
    run_for(session, 1)
    site.switches.swap_cables(S4_FROM_S2, S4_FROM_S3)
    findings = run_to_end(session, 3)
    assert site.plane.topology == site.plane.planned_topology
    assert {(finding.kind, bool(finding.cleared)) for finding in findings} == {
        ("miswired-link", True)
    }


def test_after_a_miswired_link_every_part_still_follows_the_relay(fake_site):
    site = fake_site(is_relayed=True)
    site.switches.swap_cables(S4_FROM_S2, S4_FROM_S3)
    site.add_traffic(SOURCE, FLOW)
    session = site.session(SOURCE, DESTINATION, rate=100)
    assert {finding.kind for finding in run_for(session, 3)} == {"miswired-link"}
    site.channel.add_rule("s1", f"cookie=9,{HIDDEN_DETOUR}")
    inconsistent = session.tester.counts.inconsistent
    assert {finding.kind for finding in run_for(session, 8)} == {"miswired-link"}
    assert session.tester.counts.inconsistent == inconsistent

    # A fault in the new rule is held against that rule, and not against the old one.
    site.switches.add_rule("s1", HIDDEN_DETOUR.replace("output:3", "output:2"))
    (finding,) = (one for one in run_to_end(session, 4) if not one.link)
    assert (finding.switch, finding.kind) == ("s1", "type-p-action")
    assert "198.18.0.0/25" in finding.expected_rule


@pytest.mark.parametrize("is_relayed", [False, True])
def test_rules_that_change_under_the_traffic_blame_nobody(fake_site, is_relayed):
    site = fake_site(is_relayed=is_relayed)
    site.add_traffic(SOURCE, FLOW)
    session = site.session(SOURCE, DESTINATION, rate=100)
    for number in range(1, 11):
        rule = f"cookie={number},priority={30 + number},ip,nw_dst=198.18.0.0/25"
        site.channel.add_rule("s1", f"{rule},actions=output:{2 + number % 2}")
        run_for(session, 0.1)
    assert run_to_end(session, 0) == []
    assert session.tester.judged > 30
