"""The probing strategy against faults of every kind at once, with Algorithm 3 scored beside it."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cache

from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.reports import Query
from pazz.evaluation.experiments.detection import inject_faults
from pazz.evaluation.job.fault_plan import PlannedFault
from pazz.evaluation.job.rig import Rig
from pazz.evaluation.job.search import PROBE_RATE, Search, own_findings, search
from pazz.evaluation.job.timed_faults import TimedFaults
from pazz.evaluation.plan.jobs import Assignment, Row, Tables
from pazz.fuzzer.probe import Probe
from pazz.network.match_syntax import format_match
from pazz.paper.algorithm3 import has_expected_tags, localize
from pazz.probing.detector import ProbingDetector
from pazz.probing.dumps import DumpReader
from pazz.probing.located_faults import LocatedFaults
from pazz.probing.locator import Locator
from pazz.probing.prober import Prober
from pazz.probing.triage import Diagnosis
from pazz.session.observer import is_packet_in
from pazz.tester.faults import FaultStore

TOPOLOGIES = "each"
SEALED = True
READS = ("traffic.production.flows", "faults", "fault_count", "strategies")

_COPIES = 32
# The figures need these columns even if no fault is detected.
_OF_DETECTED = ("detection_seconds", "locating_seconds", "pinned", "right_rule")


def run(assignment: Assignment) -> Tables:
    config, scenario, settings = assignment.config, assignment.scenario, assignment.settings
    sources = scenario.sources if scenario.is_whole else ()
    rig = Rig(scenario, config["traffic"] | {"edges": "socket"}, assignment.seed, sources)
    count = (config | settings)["fault_count"]
    faults = inject_faults(rig, assignment.fault_mix, count)
    rig.testbed.wiring.limit_laps()
    dump = rig.testbed.dump if settings.get("dumps") else None
    rate = settings.get("probe_rate", PROBE_RATE)
    tables: Tables = {"located": [], "searches": []}
    timed = TimedFaults(rig.testbed, faults)
    for strategy in (None, *assignment.strategies()):
        done = search(rig, faults, settings["seconds"], dump, strategy, rate)
        labels = {"strategy": strategy.name if strategy else "probing"}
        timed.switch_to(frozenset(timed.all))  # Naming rules, and Algorithm 3, take more probes.
        tables["located"] += [labels | row for row in _rows(rig, faults, done)]
        tables["searches"].append(labels | _summary(faults, done))
        timed.switch_to(frozenset())
        rig.plane.restore_cables()
    return tables


def _rows(rig: Rig, faults: dict[PlannedFault, bool], done: Search) -> Iterator[Row]:
    findings, prober = done.detector.findings(), done.detector.tools.prober
    with_dumps = _locator_with_dumps(rig, done.detector)
    as_planned = ControlPlane(rig.scenario.network, rig.plane.space)
    as_planned.set_port_states(rig.plane.forwarding.ports.reported)
    for fault, observable in faults.items():
        row: Row = {
            "name": fault.name,
            "category": fault.category,
            "injected": "; ".join(map(str, fault.injections)),
            "match": " or ".join(map(format_match, fault.matches)),
            "outcome": "censored" if observable else "unobservable",
            "on_cable": bool(fault.cables),
            "field": fault.field,
        } | dict.fromkeys(_OF_DETECTED)
        if diagnosis := done.diagnoses.get(fault):
            own = own_findings(fault, diagnosis.findings, faults)
            row |= {
                "outcome": "detected",
                "detection_seconds": diagnosis.suspicion.since - done.started - fault.timing.start,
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
        yield row | _algorithm3(plane, prober, fault, diagnosis) | fault.timing_columns


def _summary(faults: Collection[PlannedFault], done: Search) -> Row:
    findings = done.detector.findings()
    false = [
        finding for finding in findings if not any(fault.explains(finding) for fault in faults)
    ]
    return {
        "findings": len(findings),
        "false_confirmed": sum(finding.confirmed for finding in false),
        "false_suspected": sum(not finding.confirmed for finding in false),
        "false_findings": "\n".join(map(str, false)),
        "probes": done.detector.tools.prober.sent,
        "wall_seconds": round(done.seconds, 1),
    }


def _locator_with_dumps(rig: Rig, detector: ProbingDetector) -> Locator:
    """One that knows no fault yet, and may read the switches' tables to name the rule."""
    store, dumps = FaultStore(rig.plane.clock), DumpReader(cache(rig.testbed.dump), False)
    located = LocatedFaults(rig.plane, store)
    return Locator(replace(detector.tools, store=store, located=located, dumps=dumps))


def _named_rules(
    with_dumps: Locator, fault: PlannedFault, diagnosis: Diagnosis, faults: Collection[PlannedFault]
) -> Row:
    suspicion = diagnosis.suspicion
    located = with_dumps.pin(suspicion.start, suspicion.header, size=suspicion.size)
    own = own_findings(fault, [pinned.finding for pinned in located], faults)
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
        if has_expected_tags(report, exit_port, expected):
            continue
        verdict = localize(exit_port, report.verify_port, expected, [fault.source])
        return {"algorithm3": fault.mark_suspect(verdict.suspect)}
    return {"algorithm3": "no report"}
