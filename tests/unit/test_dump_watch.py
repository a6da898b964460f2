"""A dump that keeps differing from the controller's rules, on fake switches."""

import pytest
from fake_site import run_for, run_to_end
from small_networks import DESTINATION, FLOWS, SOURCE

from pazz.probing.locator import Locator

SHADOWED = "priority=1,ip,nw_dst=198.18.0.1,actions=drop"


def session_of(site, **options):
    return site.session(SOURCE, DESTINATION, rate=100, dumps=True, **options)


def test_a_rule_that_no_packet_shows_is_a_suspected_finding_that_names_it(fake_site):
    site = fake_site()
    site.switches.add_rule("s2", SHADOWED)
    (finding,) = run_to_end(session_of(site), 0.5)
    assert (finding.kind, finding.switch, finding.confirmed) == ("differing-rule", "s2", False)
    assert (finding.cause, finding.faulty_rule) == (
        "hidden-rule",
        SHADOWED.partition(",actions")[0],
    )


def test_a_rule_that_goes_missing_after_the_first_dump_is_found_at_the_end(fake_site):
    site = fake_site(s2=f"{FLOWS['s2']}\n{SHADOWED}")
    session = session_of(site)
    assert run_for(session, 0.5) == []
    site.switches.delete_rule("s2", SHADOWED)
    assert [finding.cause for finding in run_to_end(session, 0.5)] == ["missing-rule"]


def test_a_difference_that_one_dump_alone_shows_is_no_finding(fake_site):
    site = fake_site()
    site.switches.add_rule("s2", SHADOWED)
    session = session_of(site)
    site.switches.delete_rule("s2", SHADOWED)
    assert run_to_end(session, 3) == []


def test_a_difference_that_goes_is_cleared(fake_site):
    site = fake_site()
    site.switches.add_rule("s2", SHADOWED)
    session = session_of(site)
    assert not run_for(session, 3)[0].cleared
    site.switches.delete_rule("s2", SHADOWED)
    assert run_to_end(session, 0.1)[0].cleared


def test_a_difference_that_packets_confirm_is_one_finding(fake_site):
    site = fake_site()
    site.switches.delete_rule("s2", FLOWS["s2"])
    (finding,) = run_to_end(session_of(site), 3)
    assert (finding.kind, finding.confirmed, finding.cause) == ("blackhole", True, "missing-rule")


@pytest.mark.parametrize("name", ["learn", "LEARN"])
def test_what_learn_adds_is_no_finding(fake_site, name):
    learning = f"priority=1,udp,actions={name}(table=5,priority=7,eth_dst=eth_src)"
    site = fake_site(s3=learning)
    site.switches.add_rule("s3", "table=5,priority=7,dl_dst=02:00:00:00:00:09,actions=drop")
    session = site.session(SOURCE, dumps=True)
    assert run_to_end(session, 3) == []
    site.switches.add_rule("s3", "table=5,priority=8,actions=drop")
    assert [finding.switch for finding in run_to_end(session, 0)] == ["s3"]


def test_a_line_that_cannot_be_read_is_not_taken_for_a_missing_rule(fake_site):
    site = fake_site()
    dump = site.switches.dump
    site.switches.dump = lambda switch: dump(switch).replace("output:2", "from_the_future")
    assert run_to_end(session_of(site), 3) == []


def test_many_differences_are_a_few_findings_and_a_count(fake_site):
    site = fake_site()
    for number in range(30):
        site.switches.add_rule("s2", SHADOWED.replace("0.1", f"0.{number}"))
    findings = run_to_end(session_of(site), 0.1)
    assert (len(findings), "10 more of its rules" in findings[-1].evidence) == (20, True)


def test_every_hinted_probe_is_sent_before_a_fault_is_described(fake_site, monkeypatch):
    site, unsent = fake_site(), []
    for number in range(6):
        site.switches.add_rule("s1", f"priority=99,ip,nw_dst=198.18.0.{number},actions=output:3")
    session, describe = session_of(site), Locator.describe

    def counting(locator, fault):
        unsent.append(len(session.detector.fuzzing.hinted))
        describe(locator, fault)

    monkeypatch.setattr(Locator, "describe", counting)
    findings = run_to_end(session, 3)
    assert ([finding.confirmed for finding in findings], unsent) == ([True] * 6, [0] * 6)
