"""What makes Type-a faults show sooner: reporting probes in full, or the order of the probes."""

from __future__ import annotations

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
from pazz.probing.located_faults import LocatedFaults
from pazz.probing.outstanding import OutstandingProbes, WayTaken
from pazz.probing.prober import REPORT_RATE, Prober
from pazz.probing.suspicion import Suspicion
from pazz.session.observer import Batch, Observer
from pazz.session.scheduler import Pacer
from pazz.session.session import Detector, Session
from pazz.switches.links import Links
from pazz.switches.packets import as_read
from pazz.testbed.wiring import host_sender
from pazz.tester.faults import FaultStore
from pazz.tester.tester import Mismatch, Tester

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


class _FirstShowings(Detector):
    """Sends probes in a given order, and notes which of them first shows each fault."""

    def __init__(
        self,
        rig: Rig,
        observer: Observer,
        faults: list[PlannedFault],
        fuzzer: GuidedFuzzer,
        probes: Iterator[Probe],
        rate: float,
    ) -> None:
        self.sent = 0
        self.found: dict[PlannedFault, tuple[int, float]] = {}  # The probe's number, and seconds.
        plane, source = rig.plane, rig.sources[0]
        senders = {source: host_sender(rig.testbed.wiring.hosts[source])}
        prober = Prober(plane, observer, senders, rig.testbed.controller, Links())
        located = LocatedFaults(plane, FaultStore(plane.clock))
        self._outstanding = OutstandingProbes(plane, prober, located)
        self._faults, self._fuzzer, self._probes, self._rate = faults, fuzzer, probes, rate
        self._pacer, self._started = Pacer(plane.clock), plane.clock.now()
        self._numbers: dict[int, int] = {}  # By header.

    def send(self) -> None:
        due = self._pacer.take_due(self._rate)
        batch = [out._replace(header=as_read(out.header)) for out in islice(self._probes, due)]
        self._numbers |= {probe.header: number for number, probe in enumerate(batch, self.sent + 1)}
        self._outstanding.send(batch)
        self.sent += due

    def examine(self, batch: Batch, mismatches: list[Mismatch]) -> None:
        for event in self._outstanding.judge(batch.answers):
            if isinstance(event, WayTaken):
                self._fuzzer.note(event.way, event.came_by_cable)
            elif isinstance(event, Suspicion):
                self._note(event)
        for _ in self._outstanding.expire(batch.read_at):
            pass  # This resends what was lost. Silence shows no Type-a fault.

    def _note(self, suspicion: Suspicion) -> None:
        showing = self._numbers[suspicion.header], suspicion.since - self._started
        for fault in self._faults:
            if fault.covers(suspicion.header):
                self.found.setdefault(fault, showing)


def _in_full(
    rig: Rig,
    faults: dict[PlannedFault, bool],
    fuzzer: GuidedFuzzer,
    probes: Iterator[Probe],
    rate: float,
) -> Iterator[Row]:
    """A row for each fault. Its time is the number of the probe that showed it, over the rate."""
    paper_rate = rig.traffic["fuzz"]["rate"]
    limit = rig.traffic["time_limit"]["fuzz"] * _SAMPLING
    sought = [fault for fault, observable in faults.items() if observable]
    tester = Tester(rig.plane, rig.plane.topology, rig.sources)
    observer = Observer(rig.collector, tester, rig.testbed.controller.take_packet_ins)
    detector = _FirstShowings(rig, observer, sought, fuzzer, probes, rate)
    session = Session(rig.plane.clock, observer, tester, detector)
    session.run(lambda: len(detector.found) < len(sought) and detector.sent < limit * paper_rate)
    found = {
        fault: (number / paper_rate, seconds) for fault, (number, seconds) in detector.found.items()
    }
    for fault, observable in faults.items():
        outcome = "detected" if fault in found else "censored" if observable else "unobservable"
        values = (fault.name, fault.category, outcome, *found.get(fault, (limit, None)))
        yield dict(zip(_COLUMNS, values, strict=True))
