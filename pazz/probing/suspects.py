"""Findings that no probe has confirmed: what the tags and the silences alone suggest."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from pazz.controlplane.header_paths import HeaderPaths
from pazz.controlplane.pipeline import Hop
from pazz.controlplane.plane import ControlPlane
from pazz.fuzzer.probe import Probe, judged_paths
from pazz.network.fields import HEADER_BITS, Match
from pazz.network.match_syntax import format_header
from pazz.network.model import Port, Rule
from pazz.probing.description import names
from pazz.probing.outstanding import Suspicion
from pazz.tester.findings import Finding, Lifetime
from pazz.tester.grouping import MAX_FINDINGS, Grouping, enclosing, format_span
from pazz.tester.judge import Tester


@dataclass
class _Silence:
    header: int
    span: Match
    rules: set[tuple[str, Rule]]  # Those that every silent probe should have met.
    links: set[Port]  # Those that each should have crossed, and that nothing has crossed since.
    switches: set[str]  # Those that each should have crossed.
    is_local: bool  # No probe had to leave its first switch by a link.
    least_size: int
    lifetime: Lifetime = field(default_factory=Lifetime)


class Suspects:
    def __init__(self, plane: ControlPlane, tester: Tester) -> None:
        self._plane, self._tester = plane, tester
        self._grouping = Grouping(plane, tester)
        self._silences: list[_Silence] = []
        # By header: the first packet of each fault, which tells whether it has cleared.
        self.examples: dict[int, tuple[Probe, Lifetime]] = {}
        self._paths: dict[str, tuple[str, ...]] = {}

    def add(self, suspicion: Suspicion) -> Lifetime:
        start, header, mismatch = suspicion[:3]
        if mismatch and self._is_expected_by_now(suspicion):
            return Lifetime()
        if mismatch:
            numbered = mismatch._replace(number=mismatch.number or self._tester.judged)
            lifetime = self._grouping.add(numbered)
        else:
            lifetime = self._silence_of(suspicion).lifetime
        if lifetime.first > lifetime.last and len(self.examples) < MAX_FINDINGS:
            self.examples[header] = Probe(start, header, size=suspicion.size), lifetime
            way = HeaderPaths(self._plane, start, header).way_on()
            self._paths[format_header(header)] = names(way)
        lifetime.note_failure(suspicion.began)
        return lifetime

    def note(self, hops: Iterable[Hop]) -> None:
        """A packet has taken these hops."""
        for silence in self._silences:
            silence.links.difference_update(hop.port for hop in hops)

    def note_success(self, header: int, at: float, size: int = 0) -> None:
        if (example := self.examples.get(header)) and size >= example[0].size:
            example[1].note_success(at)

    def probes(self) -> list[Probe]:
        open_ones = (probe for probe, lifetime in self.examples.values() if not lifetime.is_over)
        return [probe for probe in open_ones if judged_paths(self._plane, probe.port, probe.header)]

    def mismatches(self, exact_only: bool) -> list[Finding]:
        return list(map(self._with_path, self._grouping.findings(exact_only)))

    def silences(self) -> list[Finding]:
        return [
            self._with_path(silence.lifetime.stamp(_blackhole(silence)))
            for silence in self._silences
        ]

    def _is_expected_by_now(self, suspicion: Suspicion) -> bool:
        """A switch tells of an expiry late, after the samples that went without the rule."""
        has_news = self._plane.history.has_news(suspicion.since)
        return has_news and suspicion.is_expected(self._plane, self._tester.sources)

    def _with_path(self, finding: Finding) -> Finding:
        return replace(finding, expected_path=self._paths.get(finding.header, ()))

    def _silence_of(self, suspicion: Suspicion) -> _Silence:
        start, header = suspicion[:2]
        paths = HeaderPaths(self._plane, start, header)
        treatments = paths.treatments.items()
        rules = {(port.switch, rule) for (port, _), here in treatments for rule in here.rules}
        links = {port for port, _ in paths.treatments} - {start}
        for silence in self._silences:
            if silence.rules & rules or silence.links & links:
                silence.rules &= rules
                silence.links &= links
                silence.switches &= paths.switches
                silence.is_local &= not links
                silence.span = enclosing(silence.span, header)
                silence.least_size = min(silence.least_size, suspicion.size)
                return silence
        span = Match(header, HEADER_BITS)
        silence = _Silence(header, span, rules, links, paths.switches, not links, suspicion.size)
        self._silences += [silence] * (len(self._silences) < MAX_FINDINGS)
        return silence


def _blackhole(silence: _Silence) -> Finding:
    """Silence does not say where on the way a packet was lost."""
    size = f" of {silence.least_size:,} bytes or more" if silence.least_size else ""
    switches = ", ".join(sorted(silence.switches))
    return Finding(
        "blackhole",
        min(silence.switches) if silence.is_local else None,
        format_header(silence.header),
        affected=format_span(silence.span),
        evidence=f"no probe{size} is reported; all should cross {switches}",
    )
