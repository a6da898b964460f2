"""A probing session against injected faults, by the wall clock."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from pazz.evaluation.job.fault_plan import PlannedFault
from pazz.evaluation.job.rig import Rig
from pazz.evaluation.job.timed_faults import TimedFaults
from pazz.extensions.registry import Plugin
from pazz.extensions.running_strategy import RunningStrategy
from pazz.network.frames import Stream
from pazz.probing.detector import ProbingDetector
from pazz.probing.dumps import Dump
from pazz.probing.plan import ProbePlan
from pazz.probing.prober import REPORT_RATE
from pazz.probing.start import probing_session
from pazz.probing.triage import Diagnosis
from pazz.switches.packets import frame_for
from pazz.testbed.replay import Traffic
from pazz.testbed.testbed import STRAGGLER_SECONDS
from pazz.tester.findings import Finding
from pazz.trial.on_testbed import access_to

SAMPLING = 100
PROBE_RATE = 5000
_PRODUCTION_RATE = 5000
_MAX_REPLAYS = 4


@dataclass(frozen=True)
class Search:
    detector: ProbingDetector
    diagnoses: dict[PlannedFault, Diagnosis]
    started: float  # By the session's clock, when the traffic did.
    seconds: float
    production_packets: int


def search(
    rig: Rig,
    faults: dict[PlannedFault, bool],
    seconds: float,
    dump: Dump | None,
    strategy: Plugin | None = None,
    probe_rate: float = PROBE_RATE,
) -> Search:
    """Probes until every fault is diagnosed, or the time is up. With no fault, it takes that time.

    Without a `strategy` the probes are those of `pazz trial`.
    """
    testbed, clock = rig.testbed, rig.plane.clock
    testbed.sample_exits(rig.collector.port, SAMPLING, REPORT_RATE)
    rig.collector.read(0)
    plan, diagnoses = _plan(rig, strategy), dict[PlannedFault, Diagnosis]()

    def on_diagnosis(diagnosis: Diagnosis) -> None:
        for fault in faults.keys() - diagnoses.keys():
            if _is_of(fault, diagnosis, faults):
                diagnoses[fault] = diagnosis

    access = replace(access_to(testbed, rig.collector, plan, use_dumps=False), dump=dump)
    session = probing_session(rig.plane, plan.sources, access, on_diagnosis=on_diagnosis)
    session.detector.follow(plan)
    session.detector.rate = probe_rate
    traffic, sought = _production(rig, seconds), [fault for fault in faults if faults[fault]]
    with TimedFaults(testbed, faults).by_the_wall_clock() as timeline:
        started, playing = clock.now(), testbed.start(traffic, seconds)

        def goes_on() -> bool:
            timeline.check()
            if faults and all(fault in diagnoses for fault in sought):
                playing.stop()
                session.detector.stop_sending()
            return playing.goes_on()

        session.run(goes_on)
        session.detector.stop_sending()
        session.await_stragglers(STRAGGLER_SECONDS)
        session.finish()
    packets = sum(sent.packets for sent in playing.result().sent)
    return Search(session.detector, diagnoses, started, clock.now() - started, packets)


def own_findings(
    fault: PlannedFault, findings: Sequence[Finding], faults: Collection[PlannedFault]
) -> list[Finding]:
    """Those of a diagnosis's findings that are this fault's.

    A header's diagnosis also names the faulty cables that it crossed, and local faults.
    """
    if fault.cables:
        return list(filter(fault.explains, findings))
    others = [other for other in faults if other != fault and (other.is_local or fault.is_local)]
    return [
        finding
        for finding in findings
        if not (finding.link or any(other.explains(finding) for other in others))
    ]


def _is_of(fault: PlannedFault, diagnosis: Diagnosis, faults: Collection[PlannedFault]) -> bool:
    if fault.cables and any(map(fault.explains, diagnosis.findings)):
        return True
    # What a cable did to a packet is not yet a sign of a fault in its header's rules.
    is_sign = own_findings(fault, diagnosis.findings, faults) or (
        diagnosis.suspicion.mismatch and not diagnosis.findings
    )
    return fault.covers(diagnosis.suspicion.header) and bool(is_sign)


def _plan(rig: Rig, strategy: Plugin | None) -> ProbePlan:
    scenario = rig.scenario
    sides = [(scenario.side_entry, scenario.destination)] if scenario.side_entry else []
    running = RunningStrategy(strategy, rig.plane, rig.pairs, rig.seed) if strategy else None
    return ProbePlan(rig.plane, rig.pairs, rig.seed, sides, strategy=running)


def _production(rig: Rig, seconds: float) -> list[Traffic]:
    sources = rig.sources[:_MAX_REPLAYS]
    rate, hosts = _PRODUCTION_RATE / len(sources), rig.testbed.wiring.hosts
    return [
        Traffic(hosts[source], Stream.PRODUCTION, frames, rate, math.ceil(rate * seconds))
        for source in sources
        if (frames := list(map(frame_for, rig.production(source))))
    ]
