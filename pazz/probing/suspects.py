"""Findings that no probe has confirmed: what the tags and the silences alone suggest."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from pazz.controlplane.header_paths import HeaderPaths
from pazz.controlplane.pipeline import Hop
from pazz.controlplane.plane import ControlPlane
from pazz.network.fields import HEADER_BITS, Match
from pazz.network.match_syntax import format_header
from pazz.network.model import Port, Rule
from pazz.probing.outstanding import Suspicion
from pazz.tester.findings import Finding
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


class Suspects:
    def __init__(self, plane: ControlPlane, tester: Tester) -> None:
        self._plane, self._tester = plane, tester
        self._grouping = Grouping(plane, tester)
        self._silences: list[_Silence] = []

    def add(self, suspicion: Suspicion) -> None:
        start, header, mismatch = suspicion[:3]
        if mismatch:
            self._grouping.add(mismatch._replace(number=mismatch.number or self._tester.judged))
            return
        paths = HeaderPaths(self._plane, start, header)
        treatments = paths.treatments.items()
        rules = {(port.switch, rule) for (port, _), one in treatments for rule in one.rules}
        links = {port for port, _ in paths.treatments} - {start}
        for silence in self._silences:
            if silence.rules & rules or silence.links & links:
                silence.rules &= rules
                silence.links &= links
                silence.switches &= paths.switches
                silence.is_local &= not links
                silence.span = enclosing(silence.span, header)
                return
        if len(self._silences) < MAX_FINDINGS:
            span = Match(header, HEADER_BITS)
            self._silences.append(_Silence(header, span, rules, links, paths.switches, not links))

    def note(self, hops: Iterable[Hop]) -> None:
        """A packet has taken these hops."""
        for silence in self._silences:
            silence.links.difference_update(hop.port for hop in hops)

    def mismatches(self, exact_only: bool) -> list[Finding]:
        return self._grouping.findings(exact_only)

    def silences(self) -> list[Finding]:
        return list(map(_blackhole, self._silences))


def _blackhole(silence: _Silence) -> Finding:
    """Silence does not say where on the way a packet was lost."""
    return Finding(
        "blackhole",
        min(silence.switches) if silence.is_local else None,
        format_header(silence.header),
        affected=format_span(silence.span),
        evidence=f"no probe is reported; all should cross {', '.join(sorted(silence.switches))}",
    )
