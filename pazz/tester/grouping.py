"""Grouping mismatches into one finding for each fault."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from itertools import filterfalse

from cachetools import LRUCache

from pazz.controlplane.header_paths import treatment
from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.reports import ActualReport
from pazz.network import fields as f
from pazz.network.changes import changes
from pazz.network.fields import Match
from pazz.network.match_syntax import format_header, format_match
from pazz.network.model import Port
from pazz.paper.algorithm3 import Symptom
from pazz.tester.causes import Cause, causes_of, entering_header, rewritten_from
from pazz.tester.faults import FaultRecord, FaultStore, Lifetime
from pazz.tester.findings import Finding
from pazz.tester.tester import Mismatch, Tester
from pazz.tester.true_path import true_path

MAX_REPORTS = 1 << 16
_MAX_CACHED = 2048
_ADDRESSES = (f.NW_DST, f.NW_SRC, f.IPV6_DST, f.IPV6_SRC)


class Evidence:
    """The first mismatch of each distinct report, in order, and how often it came."""

    def __init__(self) -> None:
        self.first: dict[ActualReport, Mismatch] = {}
        self.counts: Counter[ActualReport] = Counter()
        self.lifetimes: defaultdict[ActualReport, Lifetime] = defaultdict(Lifetime)

    def add(self, mismatches: Iterable[Mismatch], at: float | None = None) -> list[Mismatch]:
        """Counts the mismatches, with their time if it is known. Returns those that are new."""
        new = []
        for mismatch in mismatches:
            if mismatch.report not in self.first:
                if len(self.first) >= MAX_REPORTS:
                    continue
                self.first[mismatch.report] = mismatch
                new.append(mismatch)
            self.counts[mismatch.report] += 1
            if at is not None:
                self.lifetimes[mismatch.report].note_failure(at)
        return new


@dataclass(eq=False)
class _Fault(FaultRecord):
    """The mismatches that are put down to one rule."""

    causes: set[Cause]
    span: Match
    first: Mismatch
    path: tuple[str, ...]  # That of the first mismatch, if its tags tell it.
    samples: int = 0
    is_unexpected: bool = True
    suspects: Counter[str] = field(default_factory=Counter)

    @property
    def suspect(self) -> str | None:
        return self.suspects.most_common(1)[0][0] if self.suspects else None


class Grouping:
    """Mismatches are one fault if one rule explains them and no healthy packet lies between."""

    def __init__(self, plane: ControlPlane, tester: Tester, store: FaultStore) -> None:
        self._plane, self._tester, self._store = plane, tester, store
        self._by_clue: dict[Hashable, list[_Fault]] = {}
        self._by_report: LRUCache[ActualReport, _Fault] = LRUCache(_MAX_CACHED)
        # By signature: the field that a switch has changed, as it was sent.
        self._rewrites: LRUCache[Hashable, Match | None] = LRUCache(_MAX_CACHED)

    def add(self, mismatch: Mismatch, samples: int = 1) -> Lifetime:
        """Adds it to a fault, and returns that fault's lifetime for a caller who knows the time."""
        fault = self._by_report.get(mismatch.report)
        if not fault or self._is_closed(fault):
            fault = self._by_report[mismatch.report] = self._fault_of(mismatch)
            fault.is_unexpected &= mismatch.verdict.symptom is Symptom.UNEXPECTED
            fault.suspects.update(filter(None, [mismatch.verdict.suspect]))
        fault.samples += samples
        return fault.lifetime

    def findings(self, exact_only: bool = False) -> list[Finding]:
        """One for each fault. With `exact_only`, only a fit too good for chance names a switch."""
        faults = self._store.of_kind(_Fault)
        explained = [fault for fault in faults if fault.causes]
        # Where rules rewrite, a wrong one has too many forms for any other fit to mean much.
        rewrites = bool(self._plane.forwarding.traits.hidden)
        return [
            self._store.with_times(
                _finding(fault, self._switch_of(fault, exact_only or rewrites), rewrites), fault
            )
            for fault in faults
            # No one rule explains a packet that met a fault twice, as on the laps of a loop.
            if fault.causes or not any(_is_more_of(fault, other) for other in explained)
        ]

    def _is_closed(self, fault: _Fault) -> bool:
        return fault.lifetime.is_closed(self._plane.clock.now())

    def _switch_of(self, fault: _Fault, exact_only: bool) -> str | None:
        switches = {cause.switch for cause in fault.causes if cause.is_exact or not exact_only}
        if len(switches) == 1:
            return min(switches)
        if not fault.causes and not exact_only:
            return self._entry_at_fault(fault.first)
        is_rewritten = entering_header(fault.first) != fault.first.report.header
        return fault.suspect if fault.suspect in switches and not is_rewritten else None

    def _entry_at_fault(self, mismatch: Mismatch) -> str | None:
        """The entry switch, if it left no tag, or is known to have had a packet to drop."""
        plane, sources = self._plane, self._tester.sources
        tagged = plane.forwarding.ports_in(mismatch.report.verify_port, sources)
        if tagged and (
            mismatch.sent is None
            or any(treatment(plane, port, mismatch.sent).departures for port in tagged)
        ):
            return None
        switches = {port.switch for port in tagged or sources}
        return min(switches) if len(switches) == 1 else None

    def _with_causes(self, mismatch: Mismatch) -> tuple[Mismatch, set[Cause]]:
        """The mismatch's causes. It gets the header that was sent, if only a changed one fits."""
        plane, sources, report = self._plane, self._tester.sources, mismatch.report
        causes = causes_of(plane, sources, mismatch)
        is_given = mismatch.sent is not None or plane.forwarding.traits.hidden
        if is_given or any(cause.is_exact for cause in causes):
            return mismatch, causes
        if report.signature not in self._rewrites:
            self._rewrites[report.signature] = None
            if originals := rewritten_from(plane, sources, mismatch):
                sent = originals[0]
                (bits,) = (
                    field.mask for field in f.HEADER_FIELDS if field.of(sent ^ report.header)
                )
                self._rewrites[report.signature] = Match(sent & bits, bits)
        if original := self._rewrites[report.signature]:
            rewritten = mismatch._replace(sent=report.header & ~original.mask | original.value)
            if exact := {cause for cause in causes_of(plane, sources, rewritten) if cause.is_exact}:
                return rewritten, exact
        return mismatch, causes

    def _fault_of(self, mismatch: Mismatch) -> _Fault:
        mismatch, causes = self._with_causes(mismatch)
        report, header = mismatch.report, entering_header(mismatch)
        # Where several rules are wrong along one path, only equal tags tie mismatches together.
        clues: list[Hashable] = [cause.clue for cause in causes] or [report.signature]
        for clue in self._by_clue.keys() & clues:
            self._by_clue[clue] = list(filterfalse(self._is_closed, self._by_clue[clue]))
        alike = {id(fault): fault for clue in clues for fault in self._by_clue.get(clue, ())}
        for fault in alike.values():
            shared = {cause for cause in fault.causes if cause.clue in clues}
            span = enclosing(fault.span, header)
            # What was healthy before the fault began says nothing about its extent.
            healthy = self._tester.consistent_reports(since=fault.first.number)
            if (shared or not causes) and (
                span == fault.span or not _is_refuted(self._plane, span, shared, mismatch, healthy)
            ):
                fault.causes, fault.span = shared, span
                return fault
        entries = self._plane.forwarding.ports_in(report.verify_port, self._tester.sources)
        path = tuple(map(str, true_path(self._plane, entries, report)))
        fault = _Fault(causes, Match(header, f.HEADER_BITS), mismatch, path)
        if self._store.has_room_for(_Fault):
            self._store.add(fault)
            for clue in clues:
                self._by_clue.setdefault(clue, []).append(fault)
        return fault


def _is_more_of(fault: _Fault, other: _Fault) -> bool:
    is_later = other.lifetime.is_closed(fault.lifetime.first)
    return not is_later and other.span.covers(entering_header(fault.first))


def group_findings(plane: ControlPlane, tester: Tester, evidence: Evidence) -> list[Finding]:
    grouping = Grouping(plane, tester, FaultStore(plane.clock))
    for report, mismatch in evidence.first.items():
        lifetime = grouping.add(mismatch, evidence.counts[report])
        if seen := evidence.lifetimes.get(report):
            lifetime.note_failure(seen.first)
            lifetime.note_failure(seen.last)
    return grouping.findings()


def format_span(span: Match) -> str:
    """The protocol and destination of a span, which is all that a few samples can tell."""
    dl_type, _ = f.protocols_of(span)
    shown = (f.DL_TYPE, f.NW_DST, f.IPV6_DST)
    mask = span.mask & sum(
        field.mask for field in f.fields_carried(dl_type, None) if field in shown
    )
    return format_match(Match(span.value & mask, mask)) or "any"


def enclosing(span: Match, header: int) -> Match:
    """The narrowest match of prefixes and whole fields that holds `span` and `header`."""
    differing, mask = (span.value ^ header) & span.mask, span.mask
    for header_field in f.HEADER_FIELDS:
        if bits := header_field.of(differing):
            mask &= ~(
                header_field.at((1 << bits.bit_length()) - 1)
                if header_field in _ADDRESSES
                else header_field.mask
            )
    return Match(span.value & mask, mask)


def _is_refuted(
    plane: ControlPlane,
    span: Match,
    causes: set[Cause],
    mismatch: Mismatch,
    healthy: Iterable[ActualReport],
) -> bool:
    """Whether healthy packets show that no single rule of these causes covers all of `span`."""
    inside = [report for report in healthy if report.header & span.mask == span.value]
    if not causes:
        return bool(inside)
    return all(
        any(_escaped(plane, cause, mismatch, report) for report in inside) for cause in causes
    )


def _escaped(plane: ControlPlane, cause: Cause, mismatch: Mismatch, healthy: ActualReport) -> bool:
    """Whether a healthy packet crossed the switch with no higher rule to shield it."""
    table = plane.forwarding.table(cause.switch, cause.table)
    for number in plane.topology.ports[cause.switch]:
        bits = plane.forwarding.entry(Port(cause.switch, number)).port_bits
        if healthy.verify_port & bits == bits:
            kept = table.lookup(healthy.header | f.IN_PORT.at(number))
            beaten = table.lookup(entering_header(mismatch) | f.IN_PORT.at(number))
            if kept and (not beaten or kept[0].priority <= beaten[0].priority):
                return True
    return False


def _finding(fault: _Fault, switch: str | None, rewrites: bool) -> Finding:
    report, sent = fault.first.report, entering_header(fault.first)
    if fault.is_unexpected and (sent == report.header or rewrites):
        kind = "type-a"
    elif any(cause.is_expected_rule for cause in fault.causes):
        kind = "type-p-action"
    else:
        kind = "type-p-match"
    tags = f"Verify_Port {report.verify_port:#010x} and Verify_Rule {report.verify_rule:#06x}"
    if rewrites:
        tags += f" for {format_header(report.header)}"
    return Finding(
        kind,
        switch,
        format_header(sent),
        str(fault.first.exit),
        fault.samples,
        fault.suspect,
        affected=format_span(fault.span),
        evidence=f"no expected report has {tags}",
        changed=() if rewrites else changes(sent, report.header),
        actual_path=fault.path,
    )
