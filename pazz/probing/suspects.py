"""Findings that no probe has confirmed: what the tags and the silences alone suggest."""

from __future__ import annotations

from dataclasses import dataclass

from pazz.controlplane.header_paths import HeaderPaths
from pazz.controlplane.plane import ControlPlane
from pazz.network.fields import HEADER_BITS, Match
from pazz.network.match_syntax import format_header
from pazz.network.model import Rule
from pazz.probing.outstanding import Suspicion
from pazz.tester.findings import MAX_FINDINGS, Finding, Grouping, enclosing, format_span
from pazz.tester.judge import Tester


@dataclass
class _Silence:
    header: int
    span: Match
    rules: set[tuple[str, Rule]]  # Those that every silent probe should have met.


class Suspects:
    def __init__(self, plane: ControlPlane, tester: Tester) -> None:
        self._plane, self._tester = plane, tester
        self._grouping = Grouping(plane, tester)
        self._silences: list[_Silence] = []

    def add(self, suspicion: Suspicion) -> None:
        start, header, mismatch, _ = suspicion
        if mismatch:
            self._grouping.add(mismatch._replace(number=mismatch.number or self._tester.judged))
            return
        passages = HeaderPaths(self._plane, start, header).passages
        rules = {(port.switch, rule) for port, one in passages.items() for rule in one.rules}
        for silence in self._silences:
            if silence.rules & rules:
                silence.rules &= rules
                silence.span = enclosing(silence.span, header)
                return
        if len(self._silences) < MAX_FINDINGS:
            self._silences.append(_Silence(header, Match(header, HEADER_BITS), rules))

    def findings(self) -> list[Finding]:
        return self._grouping.findings() + list(map(_blackhole, self._silences))


def _blackhole(silence: _Silence) -> Finding:
    switches = sorted({switch for switch, _ in silence.rules})
    return Finding(
        "blackhole",
        switches[0] if len(switches) == 1 else None,
        format_header(silence.header),
        affected=format_span(silence.span),
        evidence=f"no probe is reported; all should cross {', '.join(switches)}",
    )
