"""What makes Type-a faults show sooner: reporting probes in full, or the order of the probes."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

from pazz.evaluation.experiments.detection import inject_faults
from pazz.evaluation.job.fault_plan import PlannedFault
from pazz.evaluation.job.rig import Rig
from pazz.evaluation.job.rounds import Round
from pazz.evaluation.job.stretches import StreamClock
from pazz.evaluation.job.timed_faults import TimedFaults
from pazz.evaluation.plan.jobs import Assignment, Row, Tables
from pazz.extensions.registry import Plugin
from pazz.extensions.running_strategy import RunningStrategy
from pazz.fuzzer.guided import GuidedFuzzer
from pazz.fuzzer.probe import Probe
from pazz.fuzzer.strategy import ProbeStrategy
from pazz.network.frames import Stream
from pazz.probing.located_faults import LocatedFaults
from pazz.probing.outstanding import OutstandingProbes, ProbeEvent, WayTaken, result_of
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
READS = ("traffic.fuzz", "traffic.time_limit.fuzz", "faults", "fault_count", "strategies")

_SAMPLING = 100
_SCALED_RATE = 5000  # For the orders that take many thousands of probes.
_COLUMNS = ("name", "category", "outcome", "seconds", "wall_seconds")


def run(assignment: Assignment) -> Tables:
    config = assignment.config
    rig = Rig(assignment.scenario, config["traffic"], assignment.seed)
    injected = inject_faults(rig, config["faults"], config["fault_count"])
    faults = {
        fault: is_observable
        for fault, is_observable in injected.items()
        if fault.category == "Type-a" and fault.source in rig.sources
    }
    if not faults:
        return {}
    tables: Tables = {"ablation": [], "rounds": []}
    strategies = assignment.strategies(["pazz", "guided"])
    for strategy in strategies:
        order = "paper" if strategy.name == "pazz" else strategy.name
        # Guided probes meet the Type-p faults too, and those findings are not false.
        rows, summary = Round(rig, injected, strategy, _SAMPLING, assignment.pace, False).run()
        labels = {"order": order, "reporting": "sampled"}
        tables["ablation"] += [labels | {key: row[key] for key in _COLUMNS} for row in rows]
        tables["rounds"].append(summary)
    rig.testbed.sample_exits(rig.collector.port, _SAMPLING, REPORT_RATE)
    for order, chooser, probes in _orders(rig, strategies):
        rate = rig.traffic["fuzz"]["rate"] if order == "guided" else _SCALED_RATE
        labels = {"order": order, "reporting": "full"}
        tables["ablation"] += [labels | row for row in _in_full(rig, faults, chooser, probes, rate)]
    return tables


def _orders(
    rig: Rig, strategies: list[Plugin]
) -> Iterator[tuple[str, ProbeStrategy, Iterator[Probe]]]:
    """Each order's name, what is told of its probes' ways and results, and those probes."""
    for order in ("guided", "staged"):
        fuzzer = GuidedFuzzer(rig.plane, [rig.scenario.pair], rig.seed, by_packet_out=True)
        yield order, fuzzer, fuzzer.probes(in_stages=order == "staged")
    for strategy in strategies:
        if strategy.name != "guided":
            running = RunningStrategy(strategy, rig.plane, [rig.scenario.pair], rig.seed)
            yield "paper" if strategy.name == "pazz" else strategy.name, running, running.probes()


class _FirstShowings(Detector):
    """Sends probes in a given order, and notes which of them first shows each fault."""

    def __init__(
        self,
        rig: Rig,
        observer: Observer,
        faults: list[PlannedFault],
        strategy: ProbeStrategy,
        probes: Iterator[Probe],
        rate: float,
    ) -> None:
        self.sent = 0
        self.found: dict[
            PlannedFault, tuple[int, float]
        ] = {}  # Probes since its start, and seconds.
        plane, source = rig.plane, rig.sources[0]
        senders = {source: host_sender(rig.testbed.wiring.hosts[source])}
        prober = Prober(plane, observer, senders, rig.testbed.controller, Links())
        located = LocatedFaults(plane, FaultStore(plane.clock))
        self._outstanding = OutstandingProbes(plane, prober, located)
        self._faults, self._strategy, self._probes, self._rate = faults, strategy, probes, rate
        self._pacer, self._started = Pacer(plane.clock), plane.clock.now()
        self._numbers: dict[int, int] = {}  # By header.
        self.timed = TimedFaults(rig.testbed, faults)
        clock = StreamClock.of(Stream.FUZZ, rig.traffic, _SAMPLING)
        self._windows = {fault: clock.window(fault) for fault in faults}
        self._changes = ((clock.packets(seconds), then) for seconds, then in self.timed.over_time())
        self._next_change = next(self._changes, None)

    @property
    def has_more_to_find(self) -> bool:
        sought = (fault for fault in self._faults if fault not in self.found)
        return any(self.sent < self._windows[fault].stop for fault in sought)

    def send(self) -> None:
        due = self._pacer.take_due(self._rate)
        if self._next_change:  # Time is counted in probes, so it stands still while faults change.
            number, in_force = self._next_change
            due = min(due, number - self.sent)
            if number == self.sent and not len(self._outstanding):
                self.timed.switch_to(in_force)
                self._next_change = next(self._changes, None)
        batch = [out._replace(header=as_read(out.header)) for out in islice(self._probes, due)]
        self._numbers |= {probe.header: number for number, probe in enumerate(batch, self.sent + 1)}
        self._outstanding.send(batch)
        self.sent += due

    def examine(self, batch: Batch, mismatches: list[Mismatch]) -> None:
        for event in self._outstanding.judge(batch.answers):
            if isinstance(event, WayTaken):
                self._strategy.note(event.way, event.came_by_cable)
            elif isinstance(event, Suspicion):
                self._note(event)
            self._tell_strategy(event)
        for event in self._outstanding.expire(batch.read_at):
            self._tell_strategy(event)  # Silence shows no Type-a fault.

    def _tell_strategy(self, event: ProbeEvent) -> None:
        if result := result_of(event):
            self._strategy.hear(result)

    def _note(self, suspicion: Suspicion) -> None:
        number, seconds = self._numbers[suspicion.header], suspicion.since - self._started
        for fault, window in self._windows.items():
            if fault.covers(suspicion.header) and number - 1 in window:
                self.found.setdefault(fault, (number - window.start, seconds))


def _in_full(
    rig: Rig,
    faults: dict[PlannedFault, bool],
    strategy: ProbeStrategy,
    probes: Iterator[Probe],
    rate: float,
) -> Iterator[Row]:
    """A row for each fault. Its time is the number of the probe that showed it, over the rate."""
    paper_rate = rig.traffic["fuzz"]["rate"]
    limit = rig.traffic["time_limit"]["fuzz"] * _SAMPLING
    sought = [fault for fault, observable in faults.items() if observable]
    tester = Tester(rig.plane, rig.plane.topology, rig.sources)
    observer = Observer(rig.collector, tester, rig.testbed.controller.take_packet_ins)
    detector = _FirstShowings(rig, observer, sought, strategy, probes, rate)
    session = Session(rig.plane.clock, observer, tester, detector)
    session.run(lambda: detector.has_more_to_find)
    detector.timed.switch_to(frozenset())
    found = {
        fault: (number / paper_rate, seconds) for fault, (number, seconds) in detector.found.items()
    }
    for fault, observable in faults.items():
        outcome = "detected" if fault in found else "censored" if observable else "unobservable"
        values = (fault.name, fault.category, outcome, *found.get(fault, (limit, None)))
        yield dict(zip(_COLUMNS, values, strict=True))
