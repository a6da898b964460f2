"""Table I, measured: each detector, and our probing, against the same faults of each kind."""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import count
from random import Random

from pazz.evaluation.job.fault_plan import PlannedFault, inject, plan_faults
from pazz.evaluation.job.marking import Marking
from pazz.evaluation.job.rig import Rig
from pazz.evaluation.job.search import SAMPLING, search
from pazz.evaluation.job.timed_faults import TimedFaults
from pazz.evaluation.plan.jobs import Assignment, Row, Tables
from pazz.evaluation.plan.plugins import load_plugins
from pazz.extensions.expected import Packet
from pazz.extensions.headers import Header
from pazz.extensions.lab import LabSetting
from pazz.extensions.registry import Plugin
from pazz.extensions.running_detector import run_detector
from pazz.probing.dumps import Dump
from pazz.probing.prober import REPORT_RATE
from pazz.testbed.seal import run_sealed
from pazz.tester.findings import Finding

TOPOLOGIES = "own"
SEALED = False  # Each of its trials has a testbed of its own.
READS = ("traffic.production.flows", "faults", "strategies", "detectors")

_DETECTORS = ("atpg", "veridp", "monocle", "dumps", "paper")
_AT_ONCE = 20
_WIDEST = 0.05  # Of the production flows, so that a trial's faults all have room.
_FRUITLESS_TRIALS = 3  # After so many in a row, a kind of fault does not fit the network.
_TIMES_THE_LIMIT = 10  # For a detector's pass, which is not cut short at the limit itself.


def run(assignment: Assignment) -> Tables:
    """Trials of one kind each, until enough of it are observable. The first trial has no fault."""
    tables, numbers = run_sealed(_trial, assignment, 1, None, 0), count(2)
    for name in assignment.fault_mix:
        wanted, fruitless = assignment.settings["faults_of_a_kind"], 0
        while wanted > 0 and fruitless < _FRUITLESS_TRIALS:
            of_trial = run_sealed(_trial, assignment, next(numbers), name, min(wanted, _AT_ONCE))
            for table, rows in of_trial.items():
                tables[table] += rows
            seen = {
                row["fault"] for row in of_trial["compared"] if row["outcome"] != "unobservable"
            }
            wanted, fruitless = wanted - len(seen), 0 if seen else fruitless + 1
    return tables


def _trial(assignment: Assignment, number: int, name: str | None, wanted: int) -> Tables:
    load_plugins(assignment.config["plugins"])
    scenario, seed = assignment.scenario, zlib.crc32(f"{assignment.seed}/{number}".encode())
    traffic = assignment.config["traffic"] | {"edges": "socket"}
    rig = Rig(scenario, traffic, seed, scenario.sources if scenario.is_whole else ())
    # A switch that misreports lists the rules that it was given, whatever it has made of them.
    as_installed = {switch: rig.testbed.dump(switch) for switch in rig.plane.topology.dpids}
    faults = inject(rig, _plan(assignment, rig, name, wanted)) if name else {}
    rig.testbed.wiring.limit_laps()
    tables: Tables = {"compared": [], "comparisons": []}
    if name and not faults:
        return tables
    dumps: dict[str, Dump] = {"truthful": rig.testbed.dump, "misreported": as_installed.__getitem__}
    marking = Marking(faults, rig.plane.space)
    for labels, findings, costs in _runs(assignment, rig, faults, dumps):
        labels = {"trial": number, "name": name} | labels
        tables["compared"] += [labels | row for row in marking.rows(findings)]
        wrong = list(filter(marking.names_healthy_place, findings))
        summary = {"findings": len(findings), "healthy_blamed": len(wrong)}
        summary_text = {"false_findings": "\n".join(map(str, wrong[:1]))}
        tables["comparisons"].append(labels | summary | costs | summary_text)
    return tables


def _plan(assignment: Assignment, rig: Rig, name: str, wanted: int) -> list[PlannedFault]:
    """A fault in a cable comes alone, as any finding could be put down to it."""
    mix = {name: assignment.fault_mix[name]}
    first = plan_faults(rig, mix, 1, Random(rig.seed))
    if not first or first[0].cables:
        return first
    spare = wanted // 5  # For those that turn out not to be observable.
    return plan_faults(rig, mix, wanted + spare, Random(rig.seed), _WIDEST) or first


def _runs(
    assignment: Assignment, rig: Rig, faults: dict[PlannedFault, bool], dumps: dict[str, Dump]
) -> Iterator[tuple[Row, Sequence[Finding], Row]]:
    """The labels, findings and costs of each run. What reads dumps runs with both kinds."""
    seconds = assignment.settings["seconds"]
    detectors = assignment.detectors(_DETECTORS)

    def of_detectors(with_taps: bool) -> Iterator[tuple[Row, Sequence[Finding], Row]]:
        for detector in detectors:
            if ("hops" in detector.means.sees) == with_taps:
                kinds = dumps if "dumps" in detector.means.sees else {"unread": rig.testbed.dump}
                for kind, dump in kinds.items():
                    labels = {"detector": detector.name, "dumps": kind}
                    yield labels, *_by_detector(rig, faults, detector, dump, seconds)

    yield from of_detectors(with_taps=False)
    for strategy in assignment.strategies():
        labels = {"detector": f"probing by {strategy.name}", "dumps": "unread"}
        yield labels, *_by_probing(rig, faults, strategy, None, seconds)
    for kind, dump in dumps.items():
        labels = {"detector": "probing", "dumps": kind}
        yield labels, *_by_probing(rig, faults, None, dump, seconds)
    rig.testbed.make_every_link_a_cable()  # Cables are slower, so this comes last.
    yield from of_detectors(with_taps=True)


def _by_detector(
    rig: Rig, faults: dict[PlannedFault, bool], detector: Plugin, dump: Dump, seconds: float
) -> tuple[Sequence[Finding], Row]:
    """It gets one pass, or as many as it takes until every timed fault has had its time."""
    rig.testbed.sample_exits(rig.collector.port, SAMPLING, REPORT_RATE)
    production = [
        Packet(source, Header.from_bits(header))
        for source in rig.sources
        for header in rig.production(source)
    ]
    setting = LabSetting(rig.testbed, rig.collector, rig.pairs, production, dump, rig.seed)
    timed, clock = TimedFaults(rig.testbed, faults), rig.plane.clock
    started = clock.now()
    with timed.by_the_wall_clock():
        wants_another = partial(_is_before_last_change, timed, seconds)
        run = run_detector(detector, setting, _TIMES_THE_LIMIT * seconds, wants_another)
    counts = run.counts
    costs = _costs(counts.probes, counts.production_packets, clock.now() - started, run.passes > 0)
    return run.findings, costs


def _is_before_last_change(timed: TimedFaults, seconds: float, pass_began: float) -> bool:
    """Whether a later pass could meet what this one did not. A change takes a moment to make."""
    timings = [fault.timing for fault in timed.all]
    last = (timing.end if timing.duration else timing.start + 1 for timing in timings)
    return pass_began < min(max(last, default=0), seconds)


def _by_probing(
    rig: Rig,
    faults: dict[PlannedFault, bool],
    strategy: Plugin | None,
    dump: Dump | None,
    seconds: float,
) -> tuple[Sequence[Finding], Row]:
    done = search(rig, faults, seconds, dump, strategy)
    findings = done.detector.findings()
    rig.plane.restore_cables()
    return findings, _costs(done.detector.tools.prober.sent, done.production_packets, done.seconds)


def _costs(probes: int, production_packets: int, seconds: float, finished: bool = True) -> Row:
    return {
        "probes": probes,
        "production_packets": production_packets,
        "wall_seconds": round(seconds, 1),
        "finished": finished,
    }
