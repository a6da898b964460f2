"""From a suspicious header to the switches or links at fault."""

from __future__ import annotations

import time
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from pazz.controlplane.header_paths import Arrival, HeaderPaths
from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.reports import Query
from pazz.network.changes import changes
from pazz.network.fields import DL_TYPE, HEADER_BITS, NW_TTL, VLAN_TYPES, Match
from pazz.network.flow_syntax import format_rule, format_rule_key
from pazz.network.match_syntax import format_header, format_match
from pazz.network.model import Port
from pazz.probing.behaviour import Behaviour, actual_behaviour, likely_header
from pazz.probing.checks import Check, LinkCheck, SwitchCheck, run_checks
from pazz.probing.dumps import Dump, DumpReader, Naming
from pazz.probing.extent import affected_match
from pazz.probing.prober import Probe, Prober, Sightings
from pazz.switches.packets import as_read
from pazz.tester.findings import Finding
from pazz.tester.sflow import ActualReport

_MISWIRE_COPIES = 8


@dataclass(eq=False)
class Located:
    finding: Finding
    port: Port  # Where the probes that convicted it went in.
    affected: list[Match] = field(default_factory=list)
    samples: int = 0

    @property
    def lacks_extent(self) -> bool:
        return [match.mask for match in self.affected] == [HEADER_BITS]

    def covers(self, header: int) -> bool:
        """As it comes in at the faulty switch."""
        return any(header & mask == value for value, mask in self.affected)


class _Undescribed(NamedTuple):
    check: SwitchCheck
    report: ActualReport | None  # The first that the switch should not have caused.
    naming: Naming | None
    checked: set[Arrival]
    due: int  # The header as it should leave the switch,
    likely: int  # and as it seems to.


class Locator:
    """`plane` is the controller's model, with the cables as probes have found them to lie.

    Pinning a fault to its place is quick. Describing it takes most of the probes, and can wait.
    """

    def __init__(
        self, plane: ControlPlane, prober: Prober, dump: Dump | None, is_relayed: bool = False
    ) -> None:
        self.plane = plane
        self.located: list[Located] = []
        self.undescribed: dict[Located, _Undescribed] = {}
        self.dead_ends: set[Port] = set()  # Nothing that leaves by these gets over its link.
        self.disturbances = 0  # How often the rules changed under the probes, and voided them.
        self._prober = prober
        self._dumps = DumpReader(dump, is_relayed) if dump else None
        self._by_identity: dict[Hashable, Located] = {}

    def pin(self, start: Port, header: int, checked: Iterable[Arrival] = ()) -> list[Located]:
        """Every fault on the header's expected paths, except where it is already `checked`."""
        found: dict[Located, None] = {}
        header, traits = as_read(header), self.plane.forwarding.traits
        if traits.is_uneditable(header) or (traits.written and DL_TYPE.of(header) in VLAN_TYPES):
            return []
        began = time.monotonic()
        paths, passed = HeaderPaths(self.plane, start, header), set(checked)
        failing, seen = run_checks(self._prober, self._checks(paths, passed))
        self._prober.catch_up(paths.switches, with_expiries=bool(failing))
        visits = (visit for one in paths.treatments.values() for visit in one.visits)
        if self.plane.has_changed(visits, began):
            self.disturbances += 1
            return []
        if traits.is_stateful:  # State may have treated the two sides of a check differently.
            failing = [check for check in failing if not self._is_allowed(check, seen)]
        for check in sorted(failing, key=lambda check: isinstance(check, SwitchCheck)):
            if isinstance(check, SwitchCheck):
                found[self._blame_switch(check, seen, not paths.is_delivered, passed)] = None
                continue
            plane = self.plane
            found[self._blame_link(check, seen)] = None
            if self.plane is not plane:  # The expected paths have changed.
                return list(found | dict.fromkeys(self.pin(start, header, checked)))
        return list(found)

    def describe(self, located: Located) -> None:
        """Find what the switch does, and to which headers. Then look where it sends the packet."""
        check, report, naming, checked, due, likely = self.undescribed.pop(located)
        behaviour = report and actual_behaviour(self.plane, self._prober, check, report, likely)
        if located.lacks_extent:
            located.affected = [affected_match(self.plane, self._prober, check)]
        affected = " or ".join(format_match(match) or "any" for match in located.affected)
        evidence = _evidence(check, bool(report), behaviour)
        finding = replace(located.finding, affected=affected, evidence=evidence)
        if behaviour and not (finding.changed and naming and naming.changed):
            by_port = (
                one.header for one in check.treatment.departures if one.port == behaviour.port
            )
            dues = [*by_port, due]
            due = behaviour.header if behaviour.header in dues else dues[0]
            finding = replace(finding, changed=changes(check.header, behaviour.header, due))
        located.finding = _with_cause(finding, check, behaviour, naming)
        if behaviour and (peer := self.plane.topology.peers.get(behaviour.port)):
            for onward in self.pin(peer, behaviour.header, checked):
                # One hidden route shows only for the headers that all its switches pass on.
                is_route = onward.finding.kind == finding.kind == "type-a"
                if is_route and onward.lacks_extent:
                    onward.affected = located.affected

    def _checks(self, paths: HeaderPaths, checked: set[Arrival]) -> list[Check]:
        checks: dict[Check, None] = {}
        doubtful = self.plane.forwarding.ports.doubtful
        for (port, header), treatment in paths.treatments.items():
            # A loop is checked on its first lap.
            if (arrival := (port, header & ~NW_TTL.mask)) not in checked:
                checked.add(arrival)
                checks[SwitchCheck(port, header, treatment)] = None
                for out in treatment.departures:
                    if out.onward and doubtful.isdisjoint((out.port, out.onward.port)):
                        checks[LinkCheck(out.port, out.header, out.onward.port)] = None
        return list(checks)

    def _is_allowed(self, check: Check, seen: Sightings) -> bool:
        """Whether the rules, in some state, give all that the check's first probe gave."""
        start = check.port if isinstance(check, SwitchCheck) else check.peer
        paths, exits = HeaderPaths(self.plane, start, check.header), self.plane.topology.by_dpid
        if paths.loops or paths.unmodelled:
            return True
        (expected,) = self.plane.expected_reports((start,), [Query(check.header)])
        allowed = {(*one[:3], one.header) for one in expected}
        actual = {(exits.get(one[:2]), *one.tags, one.header) for one in seen[check.before]}
        return actual <= allowed and not paths.lacks({one[0] for one in actual if one[0]})

    def _blame_switch(
        self, check: SwitchCheck, seen: Sightings, is_uncovered: bool, checked: set[Arrival]
    ) -> Located:
        switch, header = check.port.switch, check.header
        report = next(iter(check.unexpected(seen)), None)
        naming = self._dumps.name(self.plane, check) if self._dumps else None
        identity = (switch, naming.faulty.key) if naming else None
        loops = seen.loops(check.before) and not any(map(seen.loops, check.behind))
        if known := self._by_identity.get(identity) if identity else self._covering(switch, header):
            known.finding = replace(known.finding, loops=known.finding.loops or loops)
            return known
        kind = "type-a" if is_uncovered else "type-p-match"
        vanishes = not report or (not is_uncovered and all(map(seen.is_loop, seen[check.before])))
        due, likely = likely_header(check, report, seen) if report else (header, header)
        changed = changes(header, likely, due) or (naming.changed if naming else ())
        finding = Finding(
            "blackhole" if vanishes else kind,
            switch,
            format_header(header),
            self._exit_name(*report[:2]) if report and not seen.is_loop(report) else None,
            confirmed=True,
            expected_rule="; ".join(map(format_rule, check.treatment.rules)) or None,
            evidence=_evidence(check, bool(report), None),
            changed=changed,
            loops=loops,
        )
        affected = [Match(header, HEADER_BITS)]
        if naming:
            affected = list(dict.fromkeys(naming.affected))
        located = Located(_with_cause(finding, check, None, naming), check.port, affected)
        self.undescribed[located] = _Undescribed(check, report, naming, checked, due, likely)
        return self._add(located, identity)

    def covering(self, start: Port, header: int) -> list[Located]:
        """The known faults whose extent holds the header, as it comes in at their switches."""
        if not self.plane.forwarding.traits.written:
            return [one for one in self.located if one.covers(header)]
        arrivals = HeaderPaths(self.plane, start, header).treatments if self.located else ()
        return [
            one
            for one in self.located
            if any(at.switch == one.port.switch and one.covers(there) for at, there in arrivals)
        ]

    def _covering(self, switch: str, header: int) -> Located | None:
        """The switch's known fault for this header, which only its extent can tell."""
        for one in [one for one in self.located if one.finding.switch == switch]:
            if one in self.undescribed and one.lacks_extent and not one.covers(header):
                self.describe(one)
            if one.covers(header):
                return one
        return None

    def _blame_link(self, check: LinkCheck, seen: Sightings) -> Located:
        arrived, far_end = seen[check.before].keys(), None
        if not arrived:
            self.dead_ends.add(check.port)
        if known := self._by_identity.get(link := frozenset((check.port, check.peer))):
            return known
        evidence = f"probes sent out of {check.port} vanish; sent in at {check.peer}, they arrive"
        if arrived:
            at_exits = _at_exits(seen, check.before)
            probes = [Probe(port, check.header) for port in self.plane.topology.peers]
            alike = self._prober.observe(probes, _MISWIRE_COPIES)
            far_end = next(
                (one.port for one in probes if at_exits and _at_exits(alike, one) == at_exits), None
            )
            evidence = f"probes sent out of {check.port} come in at {far_end or 'another port'}"
            evidence += f", not at {check.peer}"
        if far_end and far_end not in (check.port, check.peer):
            self.plane = _with_swapped_cables(self.plane, check.peer, far_end)
        finding = Finding(
            "miswired-link" if arrived else "blackhole",
            check.peer.switch if arrived else check.port.switch,
            format_header(check.header),
            confirmed=True,
            link=(str(check.port), str(check.peer)),
            loops=seen.loops(check.before),
            evidence=evidence,
        )
        return self._add(Located(finding, check.port), link)

    def _add(self, located: Located, identity: Hashable | None) -> Located:
        self.located.append(located)
        if identity:
            self._by_identity[identity] = located
        return located

    def _exit_name(self, dpid: int, number: int) -> str:
        switch = next((s for s, its in self.plane.topology.dpids.items() if its == dpid), dpid)
        return str(Port(str(switch), number & 0xFFFF))


def _at_exits(seen: Sightings, probe: Probe) -> set[ActualReport]:
    return {report for report in seen[probe] if not seen.is_loop(report)}


def _with_cause(
    finding: Finding, check: SwitchCheck, behaviour: Behaviour | None, naming: Naming | None
) -> Finding:
    if naming:
        faulty = format_rule_key(naming.faulty)
        finding = replace(
            finding, cause=naming.cause, faulty_rule=faulty, actual_rule=naming.actual
        )
    elif behaviour and behaviour.rule in check.treatment.rules:
        faulty = format_rule_key(behaviour.rule)
        finding = replace(finding, cause="action-flip", faulty_rule=faulty)
    elif behaviour and behaviour.rule:
        finding = replace(finding, actual_rule=format_rule(behaviour.rule))
    is_action_fault = finding.cause == "action-flip" and finding.kind == "type-p-match"
    return replace(finding, kind="type-p-action") if is_action_fault else finding


def _evidence(check: SwitchCheck, is_seen: bool, behaviour: Behaviour | None) -> str:
    due = " or ".join(dict.fromkeys(str(one.port) for one in check.treatment.departures))
    should = f"should leave by {due}" if due else "should be dropped"
    if not is_seen:
        did = "is lost; one sent in behind the switch arrives"
    elif not behaviour:
        did = "is reported unlike one sent in behind the switch"
    elif behaviour.verify_rule is None:
        did = f"leaves by {behaviour.port} untagged"
    else:
        whose = "an unknown rule" if behaviour.rule is None else format_rule_key(behaviour.rule)
        did = f"leaves by {behaviour.port} with the tag of {whose}"
    return f"a probe sent in at {check.port} {should}, but {did}"


def _with_swapped_cables(plane: ControlPlane, one: Port, other: Port) -> ControlPlane:
    swap, network = {one: other, other: one}, plane.network()
    links = tuple((swap.get(a, a), swap.get(b, b)) for a, b in network.topology.links)
    topology = replace(network.topology, links=links)
    return ControlPlane(replace(network, topology=topology), plane.space)
