"""Suspicions that are still waiting when their explanation turns up."""

import math
from itertools import count, islice
from types import SimpleNamespace

import pytest
from small_networks import DIAMOND, SOURCE, healthy_report, write_network

from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.reports import ActualReport, Query
from pazz.fuzzer.probe import Probe
from pazz.network.folder import load_network
from pazz.network.match_syntax import parse_header
from pazz.network.model import Port
from pazz.probing.locator import Locator
from pazz.probing.outstanding import OutstandingProbes
from pazz.probing.suspects import Suspects
from pazz.probing.triage import Triage
from pazz.tester import judge

HEADER = parse_header("tcp,nw_dst=198.18.0.9")
SWAPPED = DIAMOND.replace('"s4:2"], ["s3:2", "s4:3"', '"s4:3"], ["s3:2", "s4:2"')


@pytest.mark.parametrize("is_rule_wrong", [False, True])
@pytest.mark.parametrize(
    "probe", [Probe(SOURCE, HEADER), Probe(Port("s2", 2), HEADER, outward=True)], ids=["in", "out"]
)
def test_only_what_the_real_cables_do_not_explain_is_looked_into(tmp_path, probe, is_rule_wrong):
    planned, real = (
        ControlPlane(load_network(write_network(tmp_path / name, topology)))
        for name, topology in (("planned", DIAMOND), ("real", SWAPPED))
    )
    real_start = probe.start(real.topology)
    ((way,),) = real.expected_reports((real_start,), [Query(HEADER)])
    report = ActualReport(4, 1, HEADER, way.verify_port, way.verify_rule ^ is_rule_wrong)
    prober = SimpleNamespace(has_packet_outs=True, send=lambda probes, copies: [[7]])
    outstanding = OutstandingProbes(planned, prober, lambda *_: None)
    outstanding.send([probe])
    (suspicion,) = outstanding.judge([(7, report)])

    suspects = Suspects(planned, judge.Tester(planned, planned.topology, (SOURCE,)))
    triage = Triage(locator := Locator(planned, prober, None), suspects, lambda _: None)
    triage.add(suspicion)
    probed = []
    locator.plane, locator.pin = real, lambda start, header, size: probed.append(start)
    triage.work()
    assert probed == [real_start] * is_rule_wrong
    assert len(suspects.mismatches(exact_only=True)) == is_rule_wrong


@pytest.mark.parametrize("late_report", [None, "right", "wrong"])
def test_a_late_report_accuses_nobody_and_clears_its_probe_if_right(tmp_path, late_report):
    plane, numbers = ControlPlane(load_network(write_network(tmp_path))), count()
    prober = SimpleNamespace(has_packet_outs=True, senders={})
    prober.send = lambda probes, copies: [list(islice(numbers, copies))]
    outstanding = OutstandingProbes(plane, prober, lambda *_: None)
    outstanding.send([Probe(SOURCE, HEADER)])
    suspects = Suspects(plane, judge.Tester(plane, plane.topology, (SOURCE,)))
    triage = Triage(locator := Locator(plane, prober, None), suspects, lambda _: None)
    while outstanding:
        for suspicion in outstanding.expire(math.inf):
            triage.add(suspicion)
    assert len(triage.waiting) == 1

    right = healthy_report(plane)
    report = right._replace(verify_rule=right.verify_rule ^ (late_report == "wrong"))
    assert not list(outstanding.judge([(0, report)] * bool(late_report)))
    probed = []
    locator.pin = lambda start, header, size: probed.append(start)
    triage.work()
    assert probed == [SOURCE] * (late_report != "right")
