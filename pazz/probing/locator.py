"""From a suspicious header to the switches or links at fault."""

from __future__ import annotations

import time
from collections.abc import Hashable, Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from pazz.controlplane.copies import Copies
from pazz.controlplane.header_paths import Arrival, HeaderPaths
from pazz.controlplane.pipeline import Choice
from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.reports import ActualReport, Query
from pazz.fuzzer.probe import Probe, over_link
from pazz.network import fields as f
from pazz.network.changes import changes
from pazz.network.fields import Match
from pazz.network.flow_syntax import format_rule
from pazz.network.match_syntax import format_header, format_match
from pazz.network.model import Port
from pazz.network.tags import SHIM_BYTES
from pazz.paper.algorithm3 import equal_reports
from pazz.probing.behaviour import actual_behaviour, likely_header
from pazz.probing.cables import carries_others, real_far_end
from pazz.probing.checks import FEW_COPIES, Check, LinkCheck, SwitchCheck, run_checks
from pazz.probing.description import evidence, names, what_was_done, what_was_seen, with_cause
from pazz.probing.dumps import DumpReader, FaultyRule
from pazz.probing.extent import Effect, affected_match, largest_unaffected
from pazz.probing.located_faults import LocatedFault
from pazz.probing.prober import Prober, ProbeReports, is_packet_in
from pazz.switches.packets import as_read
from pazz.tester.findings import Finding

# A healthy cache follows any change to the rules within half of this.
_REVALIDATION_SECONDS = 1
# Findings for one rule's traffic that differ only in what the fuzzer varies.
_MAX_VARIANTS = 4
_UNVARIED = f.NW_DST.mask | f.IPV6_DST.mask | f.DL_DST.mask


class _Undescribed(NamedTuple):
    check: SwitchCheck
    report: ActualReport | None  # The first that the switch should not have caused.
    faulty_rule: FaultyRule | None
    checked: set[Arrival]
    due: int  # The header as it should leave the switch,
    likely: int  # and as it seems to.
    effect: Effect


class Locator:
    """`plane` is the controller's model, with the cables as probes have found them to lie.

    Pinning a fault to its place is quick. Describing it takes most of the probes, and can wait.
    """

    def __init__(self, plane: ControlPlane, prober: Prober, dumps: DumpReader | None) -> None:
        self.plane = plane
        self.located: list[LocatedFault] = []
        self.undescribed: dict[LocatedFault, _Undescribed] = {}
        self.dead_ends: set[Port] = set()  # Nothing that leaves by these gets over its link.
        self.disturbances = 0  # How often the rules changed under the probes, and voided them.
        self._prober, self._dumps = prober, dumps
        self._by_identity: dict[Hashable, LocatedFault] = {}
        self._swaps: dict[LinkCheck, Port] = {}  # The cables that `plane` has moved, and whereto.

    def pin(
        self, start: Port, header: int, checked: Iterable[Arrival] = (), size: int = 0
    ) -> list[LocatedFault]:
        """Every fault on the header's expected paths, except where it is already `checked`."""
        found: dict[LocatedFault | None, None] = {}
        header, plane, traits = as_read(header), self.plane, self.plane.forwarding.traits
        if traits.is_uneditable(header) or (
            traits.written and f.DL_TYPE.of(header) in f.VLAN_TYPES
        ):
            return []
        began = time.monotonic()
        paths, passed = HeaderPaths(plane, start, header), set(checked)
        failing, seen = run_checks(self._prober, self._checks(paths, passed, size))
        failing = self._failing_again(failing)
        self._prober.catch_up(paths.switches, with_expiries=bool(failing))
        if self._has_changed(paths, began):
            return []
        failing = [check for check in failing if not self._is_allowed(check, seen)]
        if paths.loops:  # A link's own probe is stopped a lap sooner, and may miss an exit by that.
            failing = [c for c in failing if isinstance(c, SwitchCheck) or not seen.loops(c.before)]
        at_fault = {check[:2] for check in failing if isinstance(check, SwitchCheck)}
        for check in sorted(failing, key=lambda check: isinstance(check, SwitchCheck)):
            if isinstance(check, SwitchCheck):
                found[self._blame_switch(check, seen, paths, passed)] = None
            elif carries_others(plane, self._prober, check):
                if (check.peer, check.header) not in at_fault:
                    found[self._blame_cache(check, paths, passed)] = None
            elif not check.is_edge:
                found[self._blame_link(check, paths)] = None
            if self.plane is not plane:  # The expected paths have changed.
                found |= dict.fromkeys(self.pin(start, header, checked, size))
                break
        return list(filter(None, found))

    def describe(self, located: LocatedFault) -> None:
        """Find what the switch does, and to which headers. Then look where it sends the packet."""
        check, report, faulty_rule, checked, due, likely, effect = self.undescribed.pop(located)
        behaviour = report and actual_behaviour(self.plane, self._prober, check, report, likely)
        if located.lacks_extent:
            located.affected = [affected_match(self.plane, self._prober, check, effect)]
        affected = " or ".join(format_match(match) or "any" for match in located.affected)
        finding = replace(located.finding, affected=affected)
        if check.size:
            finding = replace(finding, larger_than=largest_unaffected(self._prober, check))
        if not behaviour:
            located.finding = with_cause(finding, check, None, faulty_rule)
            return
        if not (finding.changed and faulty_rule and faulty_rule.changed):
            by_port = (
                departure.header
                for departure in check.treatment.departures
                if departure.port == behaviour.port
            )
            dues = [*by_port, due]
            due = behaviour.header if behaviour.header in dues else dues[0]
            finding = replace(finding, changed=changes(check.header, behaviour.header, due))
        way = [behaviour.port]
        if peer := self.plane.topology.peers.get(behaviour.port):
            way += HeaderPaths(self.plane, peer, behaviour.header).way_on()
        path, shown = finding.actual_path + names(way), evidence(check, what_was_done(behaviour))
        finding = replace(finding, actual_path=path, evidence=shown)
        located.finding = with_cause(finding, check, behaviour, faulty_rule)
        for onward in self.pin(peer, behaviour.header, checked) if peer else ():
            # One hidden route shows only for the headers that all its switches pass on.
            if onward.finding.kind == finding.kind == "type-a" and onward.lacks_extent:
                onward.affected = located.affected

    def covering(self, start: Port, header: int) -> list[LocatedFault]:
        """The known faults whose extent holds the header, as it comes in at their switches."""
        if not self.plane.forwarding.traits.written:
            return [fault for fault in self.located if fault.covers(header)]
        arrivals = HeaderPaths(self.plane, start, header).treatments if self.located else ()
        return [
            fault
            for fault in self.located
            if any(at.switch == fault.port.switch and fault.covers(there) for at, there in arrivals)
        ]

    def is_known(self, port: Port, header: int) -> bool:
        """Whether a fault that has not cleared affects the header at this switch."""
        standing = (fault for fault in self.located if not fault.lifetime.is_over)
        return any(
            fault.finding.switch == port.switch and fault.covers(header) for fault in standing
        )

    def may_treat_sides_apart(self, check: Check) -> bool:
        """State can. So can another controller's select group, if the header is rewritten: the
        hash that it has had worked out goes along over patch ports."""
        traits, groups = self.plane.forwarding.traits, self.plane.forwarding.groups
        return traits.is_stateful or (
            isinstance(check, SwitchCheck)
            and self._prober.is_relayed
            and bool(traits.written)
            and any(group.kind == "select" for group in groups[check.port.switch].values())
        )

    def add(self, located: LocatedFault, identity: Hashable | None = None) -> LocatedFault:
        """If a fault of this identity is known, it has shown again."""
        if known := self._by_identity.get(identity):
            return _shown_again(known)
        self.located.append(located)
        if identity:
            self._by_identity[identity] = located
        return located

    def _checks(self, paths: HeaderPaths, checked: set[Arrival], size: int) -> list[Check]:
        checks: dict[Check, None] = {}
        doubtful, (start, first) = self.plane.forwarding.ports.doubtful, paths.start
        on_links = size and size + SHIM_BYTES
        if (way_in := over_link(self.plane, Probe(start, first))).outward:
            checks[LinkCheck(way_in.port, first, start, on_links)] = None
        elif start in self._prober.senders and not size:
            checks[LinkCheck(start, first, start)] = None
        for (port, header), treatment in paths.treatments.items():
            # A loop is checked on its first lap.
            if (arrival := (port, header & ~f.NW_TTL.mask)) not in checked:
                checked.add(arrival)
                checks[SwitchCheck(port, header, treatment, size)] = None
                for out in treatment.departures:
                    if out.onward and doubtful.isdisjoint((out.port, out.onward.port)):
                        checks[LinkCheck(out.port, out.header, out.onward.port, on_links)] = None
        return list(checks)

    def _failing_again(self, failing: list[Check]) -> list[Check]:
        """A later switch's size limit may fall between a check's two sides, but not twice."""
        sized = {
            check._replace(growth=SHIM_BYTES): check
            for check in failing
            if check.size and isinstance(check, SwitchCheck)
        }
        cleared = sized.keys() - run_checks(self._prober, list(sized))[0] if sized else set()
        return [check for check in failing if check not in [sized[other] for other in cleared]]

    def _has_changed(self, paths: HeaderPaths, since: float) -> bool:
        visits = (visit for treatment in paths.treatments.values() for visit in treatment.visits)
        self.disturbances += (has_changed := self.plane.has_changed(visits, since))
        return has_changed

    def _is_allowed(self, check: Check, seen: ProbeReports) -> bool:
        """Whether state explains the failure: in some, the rules give what the first probe gave."""
        if not self.may_treat_sides_apart(check):
            return False
        start = check.port if isinstance(check, SwitchCheck) else check.peer
        paths, exits = HeaderPaths(self.plane, start, check.header), self.plane.topology.by_dpid
        if not paths.is_judged:
            return True
        if (
            isinstance(check, SwitchCheck)
            and not check.unexpected(seen)
            and check.extra_copies(seen)
        ):
            return any(
                isinstance(part, Choice)
                for treatment in paths.treatments.values()
                for part in treatment.result
            )
        ends = {exits[report.exit_id] for report in seen[check.before] if report.exit_id in exits}
        return self._gives(start, check, seen) and not Copies(paths, ends).is_one_missing

    def _gives(self, start: Port, check: Check, seen: ProbeReports) -> bool:
        (expected,) = self.plane.expected_reports((start,), [Query(check.header)])
        exits = self.plane.topology.by_dpid
        actual = (report for report in seen[check.before] if not is_packet_in(report))
        return all(equal_reports(report, exits.get(report.exit_id), expected) for report in actual)

    def _blame_cache(
        self, failed: LinkCheck, paths: HeaderPaths, checked: set[Arrival]
    ) -> LocatedFault | None:
        here = paths.treatments[failed.peer, failed.header]
        check = SwitchCheck(failed.peer, failed.header, here, failed.size, failed.before)
        began = time.monotonic()
        if not self._known(check):
            self._prober.wait(_REVALIDATION_SECONDS)
        failing, seen = run_checks(self._prober, [check, check._replace(way_in=None)])
        self._prober.catch_up(paths.switches, with_expiries=False)
        if failing != [check] or self._has_changed(paths, began - _REVALIDATION_SECONDS):
            return None
        if self._is_allowed(check, seen):
            return None
        return self._blame_switch(check, seen, paths, checked)

    def _blame_switch(
        self, check: SwitchCheck, seen: ProbeReports, paths: HeaderPaths, checked: set[Arrival]
    ) -> LocatedFault:
        switch, header = check.port.switch, check.header
        report = next(iter(check.unexpected(seen)), None)
        faulty_rule = (
            self._dumps.name(self.plane, check) if self._dumps and not check.way_in else None
        )
        identity = (switch, faulty_rule.faulty.key) if faulty_rule else None
        loops = seen.loops(check.before) and not any(map(seen.loops, check.behind))
        if known := self._by_identity.get(identity) if identity else self._known(check):
            known.finding = replace(known.finding, loops=known.finding.loops or loops)
            return _shown_again(known)
        due, likely = likely_header(check, report, seen) if report else (header, header)
        changed = changes(header, likely, due) or (faulty_rule.changed if faulty_rule else ())
        way_there = paths.way_to((check.port, header))
        way_on = paths.way_on((check.port, header))[1:]
        kind = _kind(check, seen, report, paths)
        finding = Finding(
            kind,
            switch,
            format_header(header),
            self._exit_name(*report.exit_id) if report and not seen.is_loop(report) else None,
            confirmed=True,
            expected_rule="; ".join(map(format_rule, check.treatment.rules)) or None,
            evidence=evidence(check, what_was_seen(check, seen)),
            changed=changed,
            loops=loops,
            expected_path=names(way_there + way_on),
            actual_path=names(way_there + way_on * (kind == "extra-copies")),
        )
        affected = (
            list(dict.fromkeys(faulty_rule.affected))
            if faulty_rule
            else [Match(header, f.HEADER_BITS)]
        )
        finding = with_cause(finding, check, None, faulty_rule)
        test = partial(self._still_fails, check, bool(report))
        located = LocatedFault(
            finding, check.port, test, affected, check.treatment.rules, bool(check.size)
        )
        done = due, likely, Effect.of(check, seen)
        self.undescribed[located] = _Undescribed(check, report, faulty_rule, checked, *done)
        return self.add(located, identity)

    def _known(self, check: SwitchCheck) -> LocatedFault | None:
        """The switch's known fault for this header, which only its extent can tell."""
        header, variants = check.header, []
        for fault in [one for one in self.located if one.finding.switch == check.port.switch]:
            if fault.finding.link or (fault.needs_size and not check.size):
                continue
            if fault in self.undescribed and fault.lacks_extent and not fault.covers(header):
                self.describe(fault)
            if fault.covers(header):
                return fault
            is_variant = any(match.without(~_UNVARIED).covers(header) for match in fault.affected)
            variants += [fault] * (is_variant and fault.rules == check.treatment.rules)
        return variants[-1] if len(variants) >= _MAX_VARIANTS else None

    def _still_fails(self, check: Check, was_reported: bool) -> bool | None:
        """Silence on both sides clears only a fault that let packets through."""
        check = check.of(self.plane, check.header)
        failing, seen = run_checks(self._prober, [check], FEW_COPIES)
        if not failing:
            failing, seen = run_checks(self._prober, [check])
        return bool(failing) if failing or was_reported or seen[check.before] else None

    def _blame_link(self, check: LinkCheck, paths: HeaderPaths) -> LocatedFault | None:
        # Its two ends are not probed at the same instant, so a fault may have come or gone between.
        failing, seen = run_checks(self._prober, [check])
        plane = self.plane
        for swapped in list(self._swaps) if failing else ():
            self._link_still_fails(swapped)
        if not failing or self.plane is not plane:
            return None
        arrived, far_end = bool(seen[check.before]), None
        if not (arrived or check.size):
            self.dead_ends.add(check.port)
        known = self._by_identity.get(link := frozenset((check.port, check.peer)))
        if known and not known.lifetime.is_over:
            return _shown_again(known)
        shown = f"probes sent out of {check.port} vanish; sent in at {check.peer}, they arrive"
        if arrived:
            far_end = real_far_end(plane, self._prober, check, seen)
            shown = f"probes sent out of {check.port} come in at {far_end or 'another port'}"
            shown += f", not at {check.peer}"
        if far_end and far_end not in (check.port, check.peer):
            self.plane, self._swaps[check] = (
                _with_swapped_cables(plane, check.peer, far_end),
                far_end,
            )
        arrival = check.peer, check.header
        way_there = [*paths.way_to(arrival)[:-2], check.port]
        way_on = HeaderPaths(plane, far_end, check.header).way_on() if far_end else []
        finding = Finding(
            "miswired-link" if arrived else "blackhole",
            check.peer.switch if arrived else check.port.switch,
            format_header(check.header),
            confirmed=True,
            link=(str(check.port), str(check.peer)),
            affected="any" if check.size else None,
            loops=seen.loops(check.before),
            evidence=shown,
            larger_than=largest_unaffected(self._prober, check) if check.size else None,
            expected_path=names(way_there + paths.way_on(arrival)),
            actual_path=names(way_there + way_on),
        )
        return self.add(
            LocatedFault(finding, check.port, partial(self._link_still_fails, check)), link
        )

    def _link_still_fails(self, check: LinkCheck) -> bool | None:
        if (is_there := self._still_fails(check, False)) is False:
            self.dead_ends.discard(check.port)
            if far_end := self._swaps.pop(check, None):
                self.plane = _with_swapped_cables(self.plane, check.peer, far_end)
        return is_there

    def _exit_name(self, dpid: int, number: int) -> str:
        switch = next(
            (s for s, its_dpid in self.plane.topology.dpids.items() if its_dpid == dpid), dpid
        )
        return str(Port(str(switch), number & 0xFFFF))


def _shown_again(located: LocatedFault) -> LocatedFault:
    located.lifetime.note_failure(time.monotonic())
    return located


def _kind(
    check: SwitchCheck, seen: ProbeReports, report: ActualReport | None, paths: HeaderPaths
) -> str:
    if check.way_in:
        return "stale-cache"
    if not report:
        return "extra-copies" if check.extra_copies(seen) else "blackhole"
    if not paths.is_delivered:
        return "type-a"
    return "blackhole" if all(map(seen.is_loop, seen[check.before])) else "type-p-match"


def _with_swapped_cables(plane: ControlPlane, port: Port, other: Port) -> ControlPlane:
    swap, network = {port: other, other: port}, plane.network()
    links = tuple((swap.get(a, a), swap.get(b, b)) for a, b in network.topology.links)
    topology = replace(network.topology, links=links)
    return ControlPlane(replace(network, topology=topology), plane.space)
