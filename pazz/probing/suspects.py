"""Findings that no probe has confirmed: what the tags and the silences alone suggest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from cachetools import LRUCache

from pazz.controlplane.header_paths import HeaderPaths
from pazz.controlplane.pipeline import Hop
from pazz.fuzzer.probe import Probe, judged_paths
from pazz.network.fields import HEADER_BITS, Match
from pazz.network.match_syntax import format_header
from pazz.network.model import Port, Rule
from pazz.probing.description import names
from pazz.probing.suspicion import Suspicion
from pazz.probing.tools import Tools
from pazz.tester.faults import MAX_RECORDS, FaultRecord, Lifetime
from pazz.tester.findings import Finding
from pazz.tester.grouping import Grouping, enclosing, format_span
from pazz.tester.tester import Tester


@dataclass(eq=False)
class _Silence(FaultRecord):
    """Probes that were never reported, and that have a rule or a link in common."""

    header: int
    span: Match
    rules: set[tuple[str, Rule]]  # Those that every silent probe should have met.
    links: set[Port]  # Those that each should have crossed, and that nothing has crossed since.
    switches: set[str]  # Those that each should have crossed.
    is_local: bool  # No probe had to leave its first switch by a link.
    least_size: int


class _Example(NamedTuple):
    """The first packet of a suspected fault, which tells whether that has cleared."""

    probe: Probe
    lifetime: Lifetime


class Suspects:
    """Groups the suspicions that probes cannot test, or did not repeat, into suspected faults."""

    def __init__(self, tools: Tools, tester: Tester) -> None:
        self._plane, self._store, self._in_step = tools.plane, tools.store, tools.in_step
        self._tester = tester
        self._grouping = Grouping(tools.plane, tester, tools.store)
        self._examples: LRUCache[int, _Example] = LRUCache(MAX_RECORDS)  # By header.
        self._expected_paths: LRUCache[str, tuple[str, ...]] = LRUCache(MAX_RECORDS)

    @property
    def has_any(self) -> bool:
        return bool(self._examples)

    def add(self, suspicion: Suspicion) -> Lifetime:
        """Adds it to a suspected fault, new or known, and returns that fault's lifetime."""
        if not (mismatch := suspicion.mismatch):
            lifetime = self._silence_of(suspicion).lifetime
        elif self._in_step.is_explained_by_late_news(suspicion, self._tester.sources):
            return Lifetime()
        else:
            numbered = mismatch._replace(number=mismatch.number or self._tester.judged)
            lifetime = self._grouping.add(numbered)
        if not lifetime.has_begun:
            probe = Probe(suspicion.start, suspicion.header, size=suspicion.size)
            self._examples[probe.header] = _Example(probe, lifetime)
            way = HeaderPaths(self._plane, probe.port, probe.header).way_on()
            self._expected_paths[format_header(probe.header)] = names(way)
        lifetime.note_failure(suspicion.began)
        return lifetime

    def note_hops(self, hops: Sequence[Hop]) -> None:
        """Hears that a packet has taken these hops, so that their links are not dead."""
        for silence in self._store.of_kind(_Silence):
            silence.links.difference_update(hop.port for hop in hops)

    def note_success(self, header: int, at: float, size: int = 0) -> None:
        """Hears that a packet has fared as it should."""
        if (example := self._examples.get(header)) and size >= example.probe.size:
            example.lifetime.note_success(at)

    def probes(self) -> list[Probe]:
        """A probe for each suspected fault that has not cleared."""
        standing = (probe for probe, lifetime in self._examples.values() if not lifetime.is_over)
        return [probe for probe in standing if judged_paths(self._plane, probe.port, probe.header)]

    def mismatches(self, exact_only: bool) -> list[Finding]:
        return list(map(self._with_path, self._grouping.findings(exact_only)))

    def silences(self) -> list[Finding]:
        return [
            self._with_path(self._store.with_times(_blackhole(silence), silence))
            for silence in self._store.of_kind(_Silence)
        ]

    def _with_path(self, finding: Finding) -> Finding:
        return replace(finding, expected_path=self._expected_paths.get(finding.header, ()))

    def _silence_of(self, suspicion: Suspicion) -> _Silence:
        start, header = suspicion.start, suspicion.header
        paths = HeaderPaths(self._plane, start, header)
        treatments = paths.treatments.items()
        rules = {(port.switch, rule) for (port, _), here in treatments for rule in here.rules}
        links = {port for port, _ in paths.treatments} - {start}
        for silence in self._store.of_kind(_Silence):
            is_closed = silence.lifetime.is_closed(suspicion.began)
            if not is_closed and (silence.rules & rules or silence.links & links):
                silence.rules &= rules
                silence.links &= links
                silence.switches &= paths.switches
                silence.is_local &= not links
                silence.span = enclosing(silence.span, header)
                silence.least_size = min(silence.least_size, suspicion.size)
                return silence
        span = Match(header, HEADER_BITS)
        silence = _Silence(header, span, rules, links, paths.switches, not links, suspicion.size)
        return self._store.add(silence)


def _blackhole(silence: _Silence) -> Finding:
    """The finding for a silence, which does not say where on the way a packet was lost."""
    size = f" of {silence.least_size:,} bytes or more" if silence.least_size else ""
    switches = ", ".join(sorted(silence.switches))
    return Finding(
        "blackhole",
        min(silence.switches) if silence.is_local else None,
        format_header(silence.header),
        affected=format_span(silence.span),
        evidence=f"no probe{size} is reported; all should cross {switches}",
    )
