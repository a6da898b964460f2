"""What makes Type-a faults show sooner: reporting probes in full, or the order of the probes."""

from __future__ import annotations

import time
from collections.abc import Iterator
from itertools import islice

from pazz.evaluation.experiments.detection import inject_faults
from pazz.evaluation.job.fault_plan import PlannedFault
from pazz.evaluation.job.rig import Rig
from pazz.evaluation.job.rounds import Round
from pazz.evaluation.plan.jobs import Assignment, Row, Tables
from pazz.fuzzer.guided import GuidedFuzzer
from pazz.fuzzer.probe import Probe
from pazz.paper.algorithm2 import fuzz_headers
from pazz.probing.outstanding import OutstandingProbes
from pazz.probing.prober import REPORT_RATE, Prober
from pazz.switches.packets import as_read
from pazz.testbed.wiring import host_sender
from pazz.tester.judge import Tester

TOPOLOGIES = "each"
SEALED = True

_SAMPLING = 100
_SCALED_RATE = 5000  # For the orders that take many thousands of probes.
_COLUMNS = ("name", "category", "outcome", "seconds", "wall_seconds")


def run(assignment: Assignment) -> Tables:
    config = assignment.config
    rig = Rig(assignment.scenario, config["traffic"], assignment.seed)
    injected = inject_faults(rig, config["faults"], config["fault_count"])
    faults = {fault: seen for fault, seen in injected.items() if fault.category == "Type-a"}
    if not faults:
        return {}
    tables: Tables = {"ablation": [], "rounds": []}
    for order, strategy in (("paper", "pazz"), ("guided", "guided")):
        # Guided probes meet the Type-p faults too, and those findings are not false.
        rows, summary = Round(rig, injected, strategy, _SAMPLING, assignment.pace, False).run()
        labels = {"order": order, "reporting": "sampled"}
        tables["ablation"] += [labels | {key: row[key] for key in _COLUMNS} for row in rows]
        tables["rounds"].append(summary)
    rig.testbed.sample_exits(rig.collector.port, _SAMPLING, REPORT_RATE)
    source, destination = assignment.scenario.pair
    for order in ("guided", "paper", "staged"):
        fuzzer = GuidedFuzzer(rig.plane, [(source, destination)], rig.seed, by_packet_out=True)
        probes = fuzzer.probes(in_stages=order == "staged")
        if order == "paper":
            headers = fuzz_headers(rig.plane.corpus(source, destination), rig.seed)
            probes = (Probe(source, header) for header in headers)
        rate = rig.traffic["fuzz"]["rate"] if order == "guided" else _SCALED_RATE
        labels = {"order": order, "reporting": "full"}
        tables["ablation"] += [labels | row for row in _in_full(rig, faults, fuzzer, probes, rate)]
    return tables


def _in_full(
    rig: Rig,
    faults: dict[PlannedFault, bool],
    fuzzer: GuidedFuzzer,
    probes: Iterator[Probe],
    rate: float,
) -> Iterator[Row]:
    """A fault's time is the number of the probe that showed it, over the paper's rate."""
    source, paper_rate = rig.sources[0], rig.traffic["fuzz"]["rate"]
    sender = host_sender(rig.testbed.wiring.hosts[source])
    tester = Tester(rig.plane, rig.plane.topology, rig.sources)
    prober = Prober(rig.collector, tester, {source: sender}, rig.testbed.controller)
    outstanding = OutstandingProbes(rig.plane, prober, fuzzer.note)
    limit = rig.traffic["time_limit"]["fuzz"] * _SAMPLING
    unseen = [fault for fault, observable in faults.items() if observable]
    numbers: dict[int, int] = {}
    found: dict[PlannedFault, tuple[float, float]] = {}
    sent, started = 0, time.monotonic()
    while unseen and sent < limit * paper_rate:
        due = min(int((time.monotonic() - started) * rate) - sent, 64)
        batch = [
            probe._replace(header=as_read(probe.header)) for probe in islice(probes, max(due, 0))
        ]
        numbers |= {probe.header: number for number, probe in enumerate(batch, sent + 1)}
        outstanding.send(batch)
        sent += due
        now = time.monotonic()
        for suspicion in outstanding.judge(prober.receive(0.001)[1]):
            for fault in (fault for fault in unseen if fault.covers(suspicion.header)):
                found.setdefault(
                    fault, (numbers[suspicion.header] / paper_rate, suspicion.since - started)
                )
        list(outstanding.expire(now))
        unseen = [fault for fault in unseen if fault not in found]
    for fault, observable in faults.items():
        outcome = "detected" if fault in found else "censored" if observable else "unobservable"
        values = (fault.name, fault.category, outcome, *found.get(fault, (limit, None)))
        yield dict(zip(_COLUMNS, values, strict=True))
