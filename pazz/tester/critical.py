"""The paper's timeout alarm: a critical flow whose samples stop has fallen into a blackhole."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from pazz.errors import InputError
from pazz.network.fields import FRAME_BITS, IN_PORT, Match
from pazz.network.match_syntax import format_match, parse_match, terms
from pazz.tester.findings import Finding, Lifetime

FALSE_ALARM_CHANCE = 1e-9  # For each gap between two samples.
_REPORT_DELAY = 1.0  # sFlow may hold a sample back this long.


class CriticalFlow(NamedTuple):
    match: Match
    rate: float  # The packets a second that it never falls below.

    def timeout(self, sampling: int) -> float:
        """Samples come at `rate / sampling` a second, so gaps between them are exponential."""
        return -math.log(FALSE_ALARM_CHANCE) * sampling / self.rate + _REPORT_DELAY


def parse_critical_flow(text: str) -> CriticalFlow:
    """`MATCH@RATE`."""
    match_text, _, rate_text = text.rpartition("@")
    try:
        rate = float(rate_text)
    except ValueError:
        rate = math.nan
    if not (match_text and 0 < rate < math.inf):
        raise InputError(f"a critical flow is MATCH@PACKETS_A_SECOND, not {text[:80]!r}")
    match = parse_match(terms(match_text), {})
    if match.mask & IN_PORT.mask:
        raise InputError("a critical flow is told by its headers, so it takes no in_port")
    if match.mask & ~FRAME_BITS:
        raise InputError("a critical flow is told by its headers, so it takes no register or state")
    return CriticalFlow(match, rate)


class Watchdog:
    def __init__(
        self,
        flows: Iterable[CriticalFlow] = (),
        sampling: int = 1,
        leaving_as: Callable[[Match], Iterable[Match]] = lambda match: [match],
    ) -> None:
        """`leaving_as` says what the rules make of a flow's headers."""
        self._alarms: dict[CriticalFlow, tuple[Finding, Lifetime]] = {}
        self._sampling = sampling
        self._last_seen: dict[CriticalFlow, float | None] = dict.fromkeys(flows)
        self._at_exits = {flow: list(leaving_as(flow.match)) for flow in self._last_seen}

    @property
    def alarms(self) -> dict[CriticalFlow, Finding]:
        return {flow: lifetime.stamp(alarm) for flow, (alarm, lifetime) in self._alarms.items()}

    def observe(self, headers: Iterable[int], now: float) -> None:
        sampled = set(headers) if self._last_seen else ()
        for flow, last in self._last_seen.items():
            if last is None or any(
                match.covers(header) for match in self._at_exits[flow] for header in sampled
            ):
                self._last_seen[flow] = now
                if flow in self._alarms:
                    self._alarms[flow][1].note_success(now)
            elif now - last > (timeout := flow.timeout(self._sampling)):
                evidence = (
                    f"a critical flow of {flow.rate:g} packets a second, sampled at"
                    f" 1/{self._sampling}, gave no sample for {timeout:.3g} s"
                )
                match = format_match(flow.match)
                alarm = Finding("blackhole", None, match, affected=match, evidence=evidence)
                self._alarms.setdefault(flow, (alarm, Lifetime(last)))[1].note_failure(now)

    def excuse(self, now: float) -> None:
        """Start every timeout again."""
        self._last_seen = dict.fromkeys(self._last_seen, now)

    def stop(self) -> None:
        self._last_seen = {}
