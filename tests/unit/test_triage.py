"""Suspicions that are still waiting when their explanation turns up."""

import math

import pytest
from small_networks import DETOUR, SOURCE

from pazz.fuzzer.probe import Probe
from pazz.network.match_syntax import parse_header
from pazz.network.model import Port
from pazz.probing.locator import Locator
from pazz.probing.outstanding import OutstandingProbes
from pazz.probing.suspects import Suspects
from pazz.probing.suspicion import Suspicion
from pazz.probing.triage import Triage

HEADER = parse_header("tcp,nw_dst=198.18.0.9")
SWAPPED = Port("s4", 2), Port("s4", 3)


class Parts:
    """Those of a detector that lie between a probe and the locator, which only takes notes."""

    def __init__(self, site):
        session = site.session(SOURCE)
        tools, self._observer, self.probed = session.detector.tools, session.observer, []
        self.outstanding = OutstandingProbes(site.plane, tools.prober, tools.located)
        self.suspects, locator = Suspects(tools, session.tester), Locator(tools)
        locator.pin = lambda start, header, size: self.probed.append(start)
        self.triage = Triage(tools, locator, self.suspects, (SOURCE,), None)

    def answers(self):
        _, answers = self._observer.take_all(0)
        return answers


@pytest.mark.parametrize("is_rule_wrong", [False, True])
@pytest.mark.parametrize(
    "probe", [Probe(SOURCE, HEADER), Probe(Port("s2", 2), HEADER, outward=True)], ids=["in", "out"]
)
def test_only_what_the_real_cables_do_not_explain_is_looked_into(fake_site, probe, is_rule_wrong):
    site = fake_site()
    parts = Parts(site)
    site.switches.swap_cables(*SWAPPED)
    if is_rule_wrong:
        site.switches.add_rule("s4", "priority=99,ip,actions=output:1")
    parts.outstanding.send([probe])
    (suspicion,) = parts.outstanding.judge(parts.answers())
    parts.triage.add(suspicion)

    site.plane.swap_cables(*SWAPPED)
    parts.triage.work()
    assert parts.probed == ([probe.start(site.plane.topology)] if is_rule_wrong else [])
    assert len(parts.suspects.mismatches(exact_only=True)) == is_rule_wrong


@pytest.mark.parametrize("late_report", [None, "right", "wrong"])
def test_a_late_report_accuses_nobody_and_clears_its_probe_if_right(fake_site, late_report):
    site = fake_site()
    parts = Parts(site)
    if late_report == "wrong":
        site.switches.add_rule("s4", "priority=99,ip,actions=output:1")
    parts.outstanding.send([Probe(SOURCE, HEADER)])
    while parts.outstanding:
        for suspicion in parts.outstanding.expire(math.inf):
            parts.triage.add(suspicion)
    assert len(parts.triage.waiting) == 1

    events = list(parts.outstanding.judge(parts.answers() if late_report else []))
    assert not [event for event in events if isinstance(event, Suspicion)]
    parts.triage.work()
    assert parts.probed == ([] if late_report == "right" else [SOURCE])


@pytest.mark.parametrize("has_expired", [True, False])
def test_a_sample_that_came_before_the_news_of_an_expiry_is_no_finding(fake_site, has_expired):
    site = fake_site()
    timed = site.plane.add_rule("s1", DETOUR)  # The switch has let go of it already.
    site.plane.history.clear()
    site.add_traffic(SOURCE, "tcp,nw_dst=198.18.0.9")
    session = site.session(SOURCE)
    (mismatch,) = session.tester.check(site.read(0))
    suspicion = Suspicion(SOURCE, HEADER, mismatch, site.clock.now())
    site.clock.sleep(0.5)
    if has_expired:
        site.plane.delete_rule("s1", timed)
    suspects = Suspects(session.detector.tools, session.tester)
    suspects.add(suspicion)
    assert len(suspects.mismatches(exact_only=False)) == (not has_expired)
