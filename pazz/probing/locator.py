"""From a suspicious header to the switches or links at fault."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from pazz.controlplane.conversation import Conversation
from pazz.controlplane.copies import Copies
from pazz.controlplane.header_paths import Arrival, HeaderPaths
from pazz.controlplane.pipeline import Choice
from pazz.controlplane.reports import ActualReport
from pazz.fuzzer.probe import Probe, judged_paths, over_link
from pazz.network import fields as f
from pazz.network.changes import changes
from pazz.network.fields import Match
from pazz.network.flow_syntax import format_rule
from pazz.network.match_syntax import format_header, format_match
from pazz.network.model import Port
from pazz.network.tags import SHIM_BYTES
from pazz.probing.behaviour import actual_behaviour, likely_header
from pazz.probing.cables import carries_others
from pazz.probing.checks import Check, LinkCheck, SwitchCheck, run_checks, still_fails
from pazz.probing.description import evidence, names, what_was_done, what_was_seen, with_cause
from pazz.probing.dumps import FaultyRule
from pazz.probing.extent import Effect, affected_match, largest_unaffected
from pazz.probing.link_locator import LinkLocator
from pazz.probing.located_faults import LocatedFault
from pazz.probing.probe_reports import ProbeReports
from pazz.probing.tools import Tools
from pazz.session.observer import is_packet_in
from pazz.switches.packets import as_read
from pazz.tester.findings import Finding
from pazz.tester.true_path import true_path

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
    way_there: list[Port]
    due: int  # The header as it should leave the switch,
    likely: int  # and as it seems to.
    effect: Effect


class Locator:
    """Pins faults to their place by checks, and describes them.

    Pinning is quick. Describing takes most of the probes, and can wait.
    """

    def __init__(self, tools: Tools) -> None:
        self.undescribed: dict[LocatedFault, _Undescribed] = {}
        self._tools, self._links = tools, LinkLocator(tools)
        self._plane, self._prober, self._located = tools.plane, tools.prober, tools.located

    def pin(
        self,
        start: Port,
        header: int,
        checked: Iterable[Arrival] = (),
        size: int = 0,
        conversation: Conversation | None = None,
    ) -> list[LocatedFault]:
        """Every fault on the header's expected paths, except where it is already `checked`."""
        header, traits = as_read(header), self._plane.forwarding.traits
        has_second_vlan_tag = f.DL_TYPE.of(header) in f.VLAN_TYPES
        if traits.is_uneditable(header) or (traits.written and has_second_vlan_tag):
            return []
        paths = HeaderPaths(self._plane, start, header, conversation=conversation)
        failing, seen = self._failing_checks(paths, passed := set(checked), size)
        if not (failing or size):
            return self._links.blame_exits(paths, seen)
        switch_checks = [check for check in failing if isinstance(check, SwitchCheck)]
        at_fault = {(check.port, check.header) for check in switch_checks}
        topology, found = self._plane.topology, list[LocatedFault | None]()
        for check in failing:
            if not isinstance(check, LinkCheck):
                continue
            if carries_others(self._plane, self._prober, check):
                if (check.peer, check.header) not in at_fault:
                    found.append(self._blame_cache(check, paths, passed))
            elif not check.is_edge:
                found.append(self._links.blame(check, paths))
            if self._plane.topology is not topology:  # The expected paths have changed.
                found += self.pin(start, header, checked, size, conversation)
                break
        else:
            found += [self._blame_switch(check, seen, paths, passed) for check in switch_checks]
        return [fault for fault in dict.fromkeys(found) if fault]

    def describe(self, located: LocatedFault) -> None:
        """Finds what the switch does, and to which headers. Then follows the packet on."""
        undescribed = self.undescribed.pop(located)
        check, report, faulty_rule, checked, way_there, due, likely, effect = undescribed
        behaviour = report and actual_behaviour(self._plane, self._prober, check, report, likely)
        if located.lacks_extent and not check.conversation:  # Any other header is no part of it.
            # Where a rule is passed over, the packets fare as each lower one has it.
            is_passed_over = behaviour and behaviour.rule not in (None, *check.treatment.rules)
            telling = None if is_passed_over else effect
            located.affected = [affected_match(self._plane, self._prober, check, telling)]
        affected = " or ".join(format_match(match) or "any" for match in located.affected)
        if located.lacks_extent and check.conversation:
            affected = format_header(check.header)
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
        if peer := self._plane.topology.peers.get(behaviour.port):
            on = HeaderPaths(self._plane, peer, behaviour.header, conversation=check.conversation)
            way += on.way_on()
        path, shown = names(way_there + way), evidence(check, what_was_done(behaviour))
        finding = replace(finding, actual_path=path, evidence=shown)
        located.finding = with_cause(finding, check, behaviour, faulty_rule)
        if not peer or check.conversation:
            return
        for onward in self.pin(peer, behaviour.header, checked):
            # One hidden route shows only for the headers that all its switches pass on.
            if onward.finding.kind == finding.kind == "type-a" and onward.lacks_extent:
                onward.affected = located.affected

    def may_treat_sides_apart(self, check: Check) -> bool:
        """Whether a healthy network may treat the two sides of a check differently.

        State on its way can, unless it is the probe's own. So can another controller's select
        group, if the header is rewritten: the hash that it has had worked out goes along over
        patch ports.
        """
        traits, groups = self._plane.forwarding.traits, self._plane.forwarding.groups
        return self._meets_shared_state(check) or (
            isinstance(check, SwitchCheck)
            and self._prober.is_relayed
            and bool(traits.written)
            and any(group.kind == "select" for group in groups[check.port.switch].values())
        )

    def _meets_shared_state(self, check: Check) -> bool:
        forwarding = self._plane.forwarding
        if not (traits := forwarding.traits).is_stateful:
            return False
        stateful = traits.stateful_switches
        if not forwarding.foresees_connections:
            stateful = stateful | traits.tracking_switches
        start = check.port if isinstance(check, SwitchCheck) else check.peer
        paths = judged_paths(self._plane, start, check.header, check.conversation)
        return not (paths and stateful.isdisjoint(paths.switches))

    def _failing_checks(
        self, paths: HeaderPaths, checked: set[Arrival], size: int
    ) -> tuple[list[Check], ProbeReports]:
        """Checks every switch and link on the paths. None fails if the rules change meanwhile."""
        mark = self._tools.in_step.mark()
        failing, seen = run_checks(self._prober, self._checks(paths, checked, size))
        failing = self._failing_again(failing)
        if not self._tools.in_step.held_still(paths, mark, await_expiries=bool(failing)):
            return [], seen
        failing = [check for check in failing if not self._is_allowed(check, seen)]
        if paths.loops:  # A link's own probe is stopped a lap sooner, and may miss an exit by that.
            failing = [
                check
                for check in failing
                if isinstance(check, SwitchCheck) or not seen.loops(check.before)
            ]
        return failing, seen

    def _checks(self, paths: HeaderPaths, checked: set[Arrival], size: int) -> list[Check]:
        checks: dict[Check, None] = {}
        (start, first), conversation = paths.start, paths.conversation
        ports = self._plane.forwarding.ports
        if not ports.receives(start):
            return []
        on_links = size + SHIM_BYTES if size else 0
        if (way_in := over_link(self._plane, Probe(start, first))).outward:
            checks[LinkCheck(way_in.port, first, start, on_links, conversation)] = None
        elif start in self._prober.senders and not size:
            checks[LinkCheck(start, first, start, 0, conversation)] = None
        for (port, header), treatment in paths.treatments.items():
            # A loop is checked on its first lap.
            if (arrival := (port, header & ~f.NW_TTL.mask)) not in checked and ports.receives(port):
                checked.add(arrival)
                checks[SwitchCheck(port, header, treatment, size)] = None
                for out in treatment.departures:
                    if out.onward and ports.is_sure(out.port) and ports.is_sure(out.onward.port):
                        link = out.port, out.header, out.onward.port
                        checks[LinkCheck(*link, on_links, conversation)] = None
        return list(checks)

    def _failing_again(self, failing: list[Check]) -> list[Check]:
        """The checks without those of large frames that pass with a shim's bytes more behind.

        A later switch's size limit may fall between a check's two sides, but not twice.
        """
        sized = {
            check._replace(growth=SHIM_BYTES): check
            for check in failing
            if check.size and isinstance(check, SwitchCheck)
        }
        if not sized:
            return failing
        failing_again, _ = run_checks(self._prober, list(sized))
        cleared = [check for grown, check in sized.items() if grown not in failing_again]
        return [check for check in failing if check not in cleared]

    def _is_allowed(self, check: Check, seen: ProbeReports) -> bool:
        """Whether state explains the failure: in some, the rules give what the first probe gave."""
        if not self.may_treat_sides_apart(check):
            return False
        if check.conversation:
            return True
        start = check.port if isinstance(check, SwitchCheck) else check.peer
        paths, exits = HeaderPaths(self._plane, start, check.header), self._plane.topology.by_dpid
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
        """Whether the rules can give each report of the check's first probe."""
        actual = (report for report in seen[check.before] if not is_packet_in(report))
        return all(self._tools.judge.ways_of((start,), report, check.header) for report in actual)

    def _blame_cache(
        self, failed: LinkCheck, paths: HeaderPaths, checked: set[Arrival]
    ) -> LocatedFault | None:
        """Blames the flow cache, if a frame from the cable fails where a packet-out passes."""
        here = paths.treatments[failed.peer, failed.header]
        check = SwitchCheck(failed.peer, failed.header, here, failed.size, failed.before)
        mark = self._tools.in_step.mark()
        if not self._known(check):
            self._prober.wait(_REVALIDATION_SECONDS)
        failing, seen = run_checks(self._prober, [check, check._replace(way_in=None)])
        if failing != [check] or self._is_allowed(check, seen):
            return None
        if not self._tools.in_step.held_still(paths, mark, False, _REVALIDATION_SECONDS):
            return None
        return self._blame_switch(check, seen, paths, checked)

    def _blame_switch(
        self, check: SwitchCheck, seen: ProbeReports, paths: HeaderPaths, checked: set[Arrival]
    ) -> LocatedFault:
        switch, header = check.port.switch, check.header
        report = next(iter(check.unexpected(seen)), None)
        dumps = self._tools.dumps
        faulty_rule = dumps.name(self._plane, check) if dumps and not check.way_in else None
        identity: Hashable = (switch, faulty_rule.faulty.key) if faulty_rule else None
        if check.conversation and not (identity or self._known(check)):
            identity = switch, check.treatment.rules  # No extent will tell its other packets.
        loops = seen.loops(check.before) and not any(map(seen.loops, check.behind))
        known = self._located.find(identity) if identity else self._known(check)
        if known and faulty_rule and not _is_as_before(known.finding, faulty_rule):
            self._located.close(identity)
        elif known:
            known.finding = replace(known.finding, loops=known.finding.loops or loops)
            return self._located.shown_again(known)
        due, likely = likely_header(check, report, seen) if report else (header, header)
        changed = changes(header, likely, due) or (faulty_rule.changed if faulty_rule else ())
        way_there = paths.way_to((check.port, header))
        way_on = paths.way_on((check.port, header))[1:]
        kind = _kind(check, seen, report, paths)
        actual_path = way_there + way_on if kind == "extra-copies" else way_there
        if report and kind != "blackhole":
            onward = true_path(self._plane, [check.port], report)
            actual_path = way_there[:-1] + onward if onward else []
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
            actual_path=names(actual_path),
        )
        affected = faulty_rule.affected if faulty_rule else [Match(header, f.HEADER_BITS)]
        located = LocatedFault(
            with_cause(finding, check, None, faulty_rule),
            check.port,
            partial(still_fails, self._plane, self._prober, check, bool(report)),
            self._tools.now(),
            list(dict.fromkeys(affected)),
            check.treatment.rules,
            needs_size=bool(check.size),
        )
        self.undescribed[located] = _Undescribed(
            check, report, faulty_rule, checked, way_there, due, likely, Effect.of(check, seen)
        )
        return self._located.add(located, identity)

    def _known(self, check: SwitchCheck) -> LocatedFault | None:
        """The switch's known fault for this header, which only its extent can tell."""
        header, variants = check.header, []
        of_switch = [one for one in self._located.all if one.finding.switch == check.port.switch]
        for fault in of_switch:
            if fault.finding.link or (fault.needs_size and not check.size):
                continue
            if fault.lifetime.is_closed(self._tools.now()):
                continue
            if fault in self.undescribed and fault.lacks_extent and not fault.covers(header):
                self.describe(fault)
            if fault.covers(header):
                return fault
            is_variant = any(match.without(~_UNVARIED).covers(header) for match in fault.affected)
            if is_variant and fault.rules == check.treatment.rules:
                variants.append(fault)
        return variants[-1] if len(variants) >= _MAX_VARIANTS else None

    def _exit_name(self, dpid: int, number: int) -> str:
        switches = {its_dpid: name for name, its_dpid in self._plane.topology.dpids.items()}
        return str(Port(switches.get(dpid, str(dpid)), number & 0xFFFF))


def _is_as_before(finding: Finding, rule: FaultyRule) -> bool:
    """Whether a rule that is known to be at fault is still wrong in the same way."""
    is_in_dump = rule.cause in ("hidden-rule", "action-flip")
    return finding.cause == rule.cause and (not is_in_dump or finding.actual_rule == rule.actual)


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
