"""What a run counts as exercised, when it ends, and the verdict that follows."""

import pytest
from fake_site import run_for, run_to_end
from small_networks import DESTINATION, FLOWS, SOURCE

from pazz.controlplane import header_space
from pazz.errors import PazzError
from pazz.fuzzer import coverage as why
from pazz.fuzzer.coverage import Coverage, Gap
from pazz.network.fields import destination_match
from pazz.session.verdict import Grounds
from pazz.trial.ending import AfterWork

SHADOWED = "priority=1,ip,nw_dst=198.18.0.1,actions=output:2"


def coverage_of(site, seconds=1):
    session = site.session(SOURCE, DESTINATION, rate=200)
    assert run_to_end(session, seconds) == []
    return session.detector.coverage(with_gaps=True)


def test_the_header_sets_that_probes_leave_behind_are_freed(fake_site, monkeypatch):
    monkeypatch.setattr(header_space, "_TIDY_AT_LEAST", 1)
    session = fake_site().session(SOURCE, DESTINATION, rate=200)
    space = session.detector.tools.plane.space
    run_for(session, 0.1)
    for address in range(10_000):  # As the aiming of as many probes would.
        space.matching(*destination_match(address * 400_503, 32))
    littered = space._manager.num_inner_nodes()
    run_for(session, 0.1)
    assert space._manager.num_inner_nodes() < littered / 2


def reasons(coverage):
    return {gap.why: gap.count for gap in coverage.gaps if gap.what == "rule"}


def covering(exercised, rules=10):
    gaps = (Gap("rule", why.NO_TIME, rules - exercised, ()),) if exercised < rules else ()
    return Coverage(rules, exercised, None, None, gaps=gaps)


ALMOST, EXERCISED = covering(9999, 10000), "rules were exercised"


@pytest.mark.parametrize(
    ("grounds", "line", "can_judge"),
    [
        (Grounds(0, covering(10), 50, 50), "consistent: every reachable rule was", True),
        (Grounds(2, covering(0), 0, 0), "faults: 2 findings; 0 of 10 rules", True),
        (Grounds(0, covering(9), 9, 0), f"incomplete: 9 of 10 {EXERCISED} (90%); for 1", True),
        (Grounds(0, ALMOST, 9, 0), f"incomplete: 9,999 of 10,000 {EXERCISED} (99.9%)", True),
        (Grounds(0, covering(10), 9, 0, unexamined=3), "incomplete: every reachable", True),
        (Grounds(0, None, 9, 0), "incomplete: it is not known", True),
        (Grounds(0, covering(0), 9, 0), "incomplete: 0 of 10", False),
        (Grounds(0, covering(10), 49, 51), "incomplete: every reachable", False),
        (Grounds(0, covering(0, 0), 0, 0), "incomplete", False),
    ],
)  # fmt: skip
def test_the_verdict_and_whether_the_run_did_its_job(grounds, line, can_judge):
    assert grounds.last_line.startswith(line)
    assert grounds.verdict == line.partition(":")[0]
    if can_judge:
        grounds.require_enough()
    else:
        with pytest.raises(PazzError, match="is known about the network"):
            grounds.require_enough()


def test_a_least_coverage_fails_a_run_only_if_it_found_nothing():
    Grounds(0, covering(9), 9, 0).require_enough(90)
    Grounds(1, covering(9), 9, 0).require_enough(100)
    with pytest.raises(PazzError, match=r"\(90%\), and --min-coverage asks for 90.5%"):
        Grounds(0, covering(9), 9, 0).require_enough(90.5)


def test_a_rule_that_no_packet_can_meet_does_not_count(fake_site):
    coverage = coverage_of(fake_site(s2=f"{FLOWS['s2']}\n{SHADOWED}"))
    assert (coverage.rules, coverage.share) == (3, 1)


def test_a_rule_that_drops_counts_by_its_probes_silence(fake_site):
    keys = "priority=99,tcp,tp_dst=22", "priority=1,ip", "priority=0"
    drops = "\n".join(f"{key},actions=drop" for key in keys)
    coverage = coverage_of(fake_site(s1=f"{FLOWS['s1']}\n{drops}"))
    assert (coverage.drop_rules, coverage.share) == (3, 1)


def test_a_rule_whose_packets_are_dropped_further_on_is_not_exercised(fake_site):
    coverage = coverage_of(fake_site(s1=f"{FLOWS['s1']}\nip,nw_dst=198.19.0.0/16,actions=2"))
    assert reasons(coverage) == {why.DROPPED: 1}


def test_a_rule_after_the_last_output_is_said_to_leave_no_tag(fake_site):
    later = FLOWS["s4"] + ",resubmit(,1)\ntable=1,ip,actions=mod_nw_ttl:9"
    assert reasons(coverage_of(fake_site(s4=later))) == {why.NO_TAG: 1}


def test_rules_outside_the_model_and_behind_it_count(fake_site):
    site = fake_site(
        s1=f"{FLOWS['s1']}\npriority=1,ip,nw_dst=198.19.0.0/16,actions=push_mpls:0x8847,output:3",
        s3="mpls,actions=output:2",
    )
    site.switches.rules["s1"] = [rule for rule in site.switches.rules["s1"] if rule.priority > 1]
    coverage = coverage_of(site)
    assert (coverage.rules, reasons(coverage)) == (5, {why.UNJUDGED: 1, why.BEYOND_MODEL: 1})


def test_conjunctions_count_as_the_rules_that_the_user_wrote(fake_site):
    clauses = [f"priority=50,tcp,tp_dst={port},actions=conjunction(1,1/2)" for port in range(1, 5)]
    clauses += [f"priority=50,ip,nw_src=198.19.0.{n},actions=conjunction(1,2/2)" for n in range(4)]
    site = fake_site(s2="\n".join([*clauses, "priority=50,conj_id=1,ip,actions=output:2"]))
    site.switches.rules["s2"] = list(site.plane.forwarding.table("s2", 0))
    coverage = coverage_of(site)
    assert (coverage.rules, coverage.share) == (11, 1)


def test_samples_alone_give_a_coverage(fake_site):
    site = fake_site(s1=f"{FLOWS['s1']}\n{SHADOWED}\nip,nw_dst=198.18.1.0/24,actions=output:3")
    site.add_traffic(SOURCE, "tcp,nw_dst=198.18.0.9")
    session = site.session(SOURCE)
    seen_rules = session.detector.remember_rules()
    run_for(session, 0.1)
    assert (seen_rules.coverage().rules_exercised, seen_rules.coverage().rules) == (3, 5)
    site.add_traffic(SOURCE, "tcp,nw_dst=198.18.1.9")
    run_for(session, 0.1)
    assert seen_rules.coverage().share == 1


@pytest.mark.parametrize(("limit", "is_whole"), [(600, True), (6, False)])
def test_a_trial_without_a_time_goes_on_until_its_rules_are_done_or_its_limit(
    fake_site, limit, is_whole
):
    routes = "\n".join(f"ip,nw_dst=198.18.0.{host},actions=output:2" for host in range(100))
    session = fake_site(s1=routes).session(SOURCE, DESTINATION, rate=20)
    ending, started = AfterWork(session.detector, 5, limit), session.clock.now()
    session.run(lambda: not ending.has_come(are_changes_made=True))
    assert "s to go" in ending.progress()
    session.finish()
    assert (session.detector.coverage().share == 1) == is_whole != ending.has_hit_limit
    assert 6 <= session.clock.now() - started < 60
