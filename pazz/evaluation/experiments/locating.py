"""The probing strategy against faults of every kind at once, with Algorithm 3 scored beside it."""

from __future__ import annotations

import math
import time
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cache

from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.reports import Query
from pazz.evaluation.experiments.detection import inject_faults
from pazz.evaluation.job.fault_plan import PlannedFault
from pazz.evaluation.job.rig import Rig
from pazz.evaluation.plan.jobs import Assignment, Row, Tables
from pazz.fuzzer.probe import Probe
from pazz.fuzzer.strategy import Pair
from pazz.network.frames import Stream
from pazz.network.match_syntax import format_match
from pazz.paper.algorithm3 import equal_reports, localize
from pazz.probing.detector import ProbingDetector
from pazz.probing.dumps import DumpReader
from pazz.probing.located_faults import LocatedFaults
from pazz.probing.locator import Locator
from pazz.probing.plan import ProbePlan
from pazz.probing.prober import REPORT_RATE, Prober
from pazz.probing.start import probing_session
from pazz.probing.triage import Diagnosis
from pazz.session.observer import is_packet_in
from pazz.switches.packets import frame_for
from pazz.testbed.replay import Traffic
from pazz.testbed.testbed import STRAGGLER_SECONDS
from pazz.tester.faults import FaultStore
from pazz.tester.findings import Finding
from pazz.trial.on_testbed import access_to

TOPOLOGIES = "each"
SEALED = True

_SAMPLING = 100
_PRODUCTION_RATE = 5000
_PROBE_RATE = 5000
_MAX_REPLAYS = 4
_COPIES = 32


def run(assignment: Assignment) -> Tables:
    config, scenario, settings = assignment.config, assignment.scenario, assignment.settings
    settings["faults"] = config["faults"] | settings.get("faults", {})
    settings["fault_count"] = config["fault_count"]
    settings |= config["topologies"][assignment.job.topology].get("locating", {})
    sources = scenario.sources if scenario.is_whole else ()
    rig = Rig(scenario, config["traffic"] | {"edges": "socket"}, assignment.seed, sources)
    faults = inject_faults(rig, settings["faults"], settings["fault_count"])
    rig.testbed.wiring.limit_laps()
    started = time.monotonic()
    detector, diagnoses = _search(rig, faults, settings["seconds"], settings.get("dumps", False))
    seconds, findings = time.monotonic() - started, detector.findings()
    prober, with_dumps = detector.tools.prober, _locator_with_dumps(rig, detector)
    as_planned = ControlPlane(scenario.network, rig.plane.space)
    as_planned.set_port_states(rig.plane.forwarding.ports.reported)
    rows = []
    for fault, observable in faults.items():
        row: Row = {
            "name": fault.name,
            "category": fault.category,
            "injected": "; ".join(map(str, fault.injections)),
            "match": " or ".join(map(format_match, fault.matches)),
            "outcome": "censored" if observable else "unobservable",
            "on_cable": bool(fault.cables),
            "field": fault.field,
        }
        if diagnosis := diagnoses.get(fault):
            own = _own(fault, diagnosis.findings, faults)
            row |= {
                "outcome": "detected",
                "detection_seconds": diagnosis.suspicion.since - started,
                "locating_seconds": diagnosis.seconds,
                "kind": own[0].kind if own else None,
                "affected": next(
                    (finding.affected for finding in findings if fault.explains(finding)), None
                ),
                "pinned": bool(own)
                and all(finding.link or finding.switch in fault.switches for finding in own),
            }
            row |= {} if fault.cables else _named_rules(with_dumps, fault, diagnosis, faults)
            row |= {"right_field": fault.is_field_named(findings)} if fault.field else {}
        # It is given the cables as they really lie, except to judge the cables themselves.
        plane = as_planned if fault.cables else rig.plane
        rows.append(row | _algorithm3(plane, prober, fault, diagnosis))
    false = [
        finding for finding in findings if not any(fault.explains(finding) for fault in faults)
    ]
    summary = {
        "findings": len(findings),
        "false_confirmed": sum(finding.confirmed for finding in false),
        "false_suspected": sum(not finding.confirmed for finding in false),
        "false_findings": "\n".join(map(str, false)),
        "probes": prober.sent,
        "wall_seconds": round(seconds, 1),
    }
    return {"located": rows, "searches": [summary]}


def _search(
    rig: Rig, faults: dict[PlannedFault, bool], seconds: float, use_dumps: bool
) -> tuple[ProbingDetector, dict[PlannedFault, Diagnosis]]:
    """Runs a probing session until every fault is diagnosed, or the time is up."""
    scenario, testbed = rig.scenario, rig.testbed
    testbed.sample_exits(rig.collector.port, _SAMPLING, REPORT_RATE)
    sides = [(scenario.side_entry, scenario.destination)] if scenario.side_entry else []
    edges = rig.plane.topology.edges
    pairs: list[Pair] = [(edge, None) for edge in edges] if scenario.is_whole else [scenario.pair]
    plan = ProbePlan(rig.plane, pairs, rig.seed, sides)
    diagnoses: dict[PlannedFault, Diagnosis] = {}

    def on_diagnosis(diagnosis: Diagnosis) -> None:
        for fault in faults.keys() - diagnoses.keys():
            # What a cable did to a packet is not yet a sign of a fault in its header's rules.
            is_sign = _own(fault, diagnosis.findings, faults) or (
                diagnosis.suspicion.mismatch and not diagnosis.findings
            )
            if (fault.covers(diagnosis.suspicion.header) and is_sign) or (
                fault.cables and any(map(fault.explains, diagnosis.findings))
            ):
                diagnoses[fault] = diagnosis

    access = access_to(testbed, rig.collector, plan, use_dumps)
    session = probing_session(rig.plane, plan.sources, access, on_diagnosis=on_diagnosis)
    session.detector.follow(plan)
    session.detector.rate = _PROBE_RATE
    sources = rig.sources[:_MAX_REPLAYS]
    rate, hosts = _PRODUCTION_RATE / len(sources), testbed.wiring.hosts
    traffic = [
        Traffic(hosts[source], Stream.PRODUCTION, frames, rate, math.ceil(rate * seconds))
        for source in sources
        if (frames := list(map(frame_for, rig.production(source))))
    ]
    playing = testbed.start(traffic, seconds)

    def goes_on() -> bool:
        if all(fault in diagnoses for fault, observable in faults.items() if observable):
            playing.stop()
            session.detector.stop_sending()
        return playing.goes_on()

    session.run(goes_on)
    session.detector.stop_sending()
    session.await_stragglers(STRAGGLER_SECONDS)
    session.finish()
    return session.detector, diagnoses


def _locator_with_dumps(rig: Rig, detector: ProbingDetector) -> Locator:
    """One that knows no fault yet, and may read the switches' tables to name the rule."""
    store, dumps = FaultStore(rig.plane.clock), DumpReader(cache(rig.testbed.dump), False)
    located = LocatedFaults(rig.plane, store)
    return Locator(replace(detector.tools, store=store, located=located, dumps=dumps))


def _own(
    fault: PlannedFault, findings: Sequence[Finding], faults: Collection[PlannedFault]
) -> list[Finding]:
    """The findings that are this fault's.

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


def _named_rules(
    with_dumps: Locator, fault: PlannedFault, diagnosis: Diagnosis, faults: Collection[PlannedFault]
) -> Row:
    suspicion = diagnosis.suspicion
    located = with_dumps.pin(suspicion.start, suspicion.header, size=suspicion.size)
    own = _own(fault, [pinned.finding for pinned in located], faults)
    return {
        "named_rules": "; ".join(f"{finding.switch} {finding.faulty_rule}" for finding in own),
        "right_rule": bool(own)
        and all(fault.changed(finding.switch, finding.faulty_rule) for finding in own),
    } | ({"right_field_by_dump": fault.is_field_named(own)} if fault.field else {})


def _algorithm3(
    plane: ControlPlane,
    prober: Prober,
    fault: PlannedFault,
    diagnosis: Diagnosis | None,
) -> Row:
    """Algorithm 3's verdict on a packet that meets the fault on its way from the source."""
    header = fault.flow
    if diagnosis and diagnosis.findings and not (fault.cables or fault.covers(header)):
        header = diagnosis.suspicion.header
    probe = Probe(fault.source, header)
    (expected,) = plane.expected_reports((fault.source,), [Query(header)])
    seen = prober.observe([probe], _COPIES)
    for report in seen[probe]:
        if seen.is_loop(report) or is_packet_in(report):
            continue  # The paper's switches make no such reports.
        exit_port = plane.topology.by_dpid[report.exit_id]
        # The paper compares the tags alone, so it does not see a wrongly rewritten header.
        if any(
            equal_reports(report._replace(header=way.header), exit_port, [way]) for way in expected
        ):
            continue
        verdict = localize(exit_port, report.verify_port, expected, [fault.source])
        if not verdict.suspect:
            return {"algorithm3": "no suspect"}
        return {"algorithm3": "right" if verdict.suspect in fault.switches else "wrong"}
    return {"algorithm3": "no report"}
