"""The paper's timeout alarm: a critical flow whose samples stop has fallen into a blackhole."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from pazz.errors import InputError
from pazz.network.fields import FRAME_BITS, IN_PORT, Match
from pazz.network.match_syntax import format_match, parse_match, terms
from pazz.tester.faults import FaultRecord, FaultStore, Lifetime
from pazz.tester.findings import Finding

FALSE_ALARM_CHANCE = 1e-9  # For each gap between two samples.
_REPORT_DELAY = 1.0  # sFlow may hold a sample back this long.


class CriticalFlow(NamedTuple):
    match: Match
    rate: float  # The packets a second that it never falls below.

    def timeout(self, sampling: int) -> float:
        """The seconds without a sample that raise the alarm.

        Samples come at `rate / sampling` a second, so the gaps between them are exponential.
        """
        return -math.log(FALSE_ALARM_CHANCE) * sampling / self.rate + _REPORT_DELAY


def parse_critical_flow(text: str) -> CriticalFlow:
    """Reads `MATCH@RATE`."""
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


@dataclass(eq=False)
class _Alarm(FaultRecord):
    flow: CriticalFlow


class Watchdog:
    """Raises an alarm in the store for each critical flow whose samples stop."""

    def __init__(
        self,
        store: FaultStore,
        flows: Iterable[CriticalFlow],
        sampling: int,
        leaving_as: Callable[[Match], Iterable[Match]] = lambda match: [match],
    ) -> None:
        """`leaving_as` says what the rules make of a flow's headers."""
        self._store, self._sampling = store, sampling
        self._last_seen: dict[CriticalFlow, float | None] = dict.fromkeys(flows)
        self._at_exits = {flow: list(leaving_as(flow.match)) for flow in self._last_seen}

    def findings(self) -> list[tuple[CriticalFlow, Finding]]:
        return [
            (alarm.flow, self._store.with_times(self._finding(alarm.flow), alarm))
            for alarm in self._store.of_kind(_Alarm)
        ]

    def observe(self, headers: Iterable[int], now: float) -> None:
        """Takes in the headers that have just been sampled, even if there are none."""
        sampled = set(headers) if self._last_seen else ()
        for flow, last in self._last_seen.items():
            if last is None or any(
                match.covers(header) for match in self._at_exits[flow] for header in sampled
            ):
                self._last_seen[flow] = now
                if alarm := self._store.find(_Alarm, flow):
                    alarm.lifetime.note_success(now)
            elif now - last > flow.timeout(self._sampling):
                alarm = self._store.add(_Alarm(flow, lifetime=Lifetime(first=last)), flow)
                alarm.lifetime.note_failure(now)

    def excuse(self, now: float) -> None:
        """Starts every timeout again."""
        self._last_seen = dict.fromkeys(self._last_seen, now)

    def stop(self) -> None:
        self._last_seen = {}

    def _finding(self, flow: CriticalFlow) -> Finding:
        evidence = (
            f"a critical flow of {flow.rate:g} packets a second, sampled at"
            f" 1/{self._sampling}, gave no sample for {flow.timeout(self._sampling):.3g} s"
        )
        match = format_match(flow.match)
        return Finding("blackhole", None, match, affected=match, evidence=evidence)
