"""The fuzzer's probes between being sent and being judged. Silence is an answer too."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from pazz.controlplane.header_paths import HeaderPaths
from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.reports import MAX_PATHS, Hop, Query
from pazz.network.model import Port
from pazz.probing.losses import Losses
from pazz.probing.prober import Probe, Prober
from pazz.tester.algorithm3 import localize
from pazz.tester.judge import Mismatch
from pazz.tester.sflow import ActualReport

_PATIENCE_SECONDS = 0.25
_COPIES_BY_ATTEMPT = (1, 4, 16, 8, 8, 8)


class Suspicion(NamedTuple):
    start: Port
    header: int
    mismatch: Mismatch | None  # None if the packet should have been reported, and was not.
    since: float


@dataclass(eq=False)
class _Outstanding:
    probe: Probe
    version: int
    numbers: list[int] = field(default_factory=list)  # One for each attempt.
    exits: set[Port] = field(default_factory=set)
    hops: tuple[Hop, ...] = ()
    first_arrived: bool = False
    is_suspected: bool = False


class OutstandingProbes:
    def __init__(
        self, plane: ControlPlane, prober: Prober, note: Callable[[Iterable[Hop]], None]
    ) -> None:
        self.plane = plane
        self.losses = Losses(prober)
        self._prober, self._note = prober, note
        # Without packet-outs nothing checks a blackhole afterwards, so it takes more silence.
        self._attempts = 3 if prober.reaches_anywhere else len(_COPIES_BY_ATTEMPT)
        topology = plane.topology
        self._exits = {(topology.dpids[edge.switch], edge.number): edge for edge in topology.edges}
        self._may_copy = _may_copy(plane)
        self._by_number: dict[int, _Outstanding] = {}
        self._due: deque[tuple[float, _Outstanding]] = deque()

    def __len__(self) -> int:
        return len(self._due)

    def send(self, probes: list[Probe]) -> None:
        self._send([_Outstanding(probe, self.plane.version()) for probe in probes], 1)

    def abandon(self) -> None:
        self._by_number.clear()
        self._due.clear()

    def judge(self, answers: Iterable[tuple[int, ActualReport]]) -> Iterator[Suspicion]:
        for number, report in answers:
            pending, exit_port = self._by_number.get(number), self._exits.get(report[:2])
            if not pending or not exit_port or pending.is_suspected:
                continue
            pending.first_arrived |= number == pending.numbers[0]
            start, header = pending.probe[:2]
            actual = (exit_port, report.verify_port, report.verify_rule)
            for query in (Query(header, report.verify_port), Query(header, recent=True)):
                (expected,) = self.plane.expected_reports((start,), [query])
                same = next((one for one in expected if one[:3] == actual), None)
                if (same and report.header == header) or len(expected) >= MAX_PATHS:
                    pending.exits.add(exit_port)
                    pending.hops = same.hops if same else ()
                    self._note(pending.hops)
                    break
            else:
                pending.is_suspected = True
                verdict = localize(exit_port, report.verify_port, expected, (start,))
                mismatch = Mismatch(report, exit_port, verdict, b"")
                yield Suspicion(start, header, mismatch, time.monotonic())

    def expire(self, now: float) -> Iterator[Suspicion]:
        """`now` is when the reports were last read."""
        again: dict[int, list[_Outstanding]] = {}
        while self._due and self._due[0][0] < now:
            pending = self._due.popleft()[1]
            start, header = pending.probe[:2]
            is_lacking = (
                not pending.is_suspected
                and (self._may_copy or not pending.exits)
                and HeaderPaths(self.plane, start, header).lacks(pending.exits)
            )
            if is_lacking and len(pending.numbers) < self._attempts:
                again.setdefault(len(pending.numbers), []).append(pending)
                continue
            for number in pending.numbers:
                del self._by_number[number]
            if is_lacking:
                yield Suspicion(start, header, None, time.monotonic())
            elif pending.hops and pending.version == self.plane.version():
                self.losses.note(header, pending.hops, was_lost=not pending.first_arrived)
        for attempts, probes_out in again.items():
            self._send(probes_out, _COPIES_BY_ATTEMPT[attempts])

    def _send(self, probes_out: list[_Outstanding], copies: int) -> None:
        numbers = self._prober.send([pending.probe for pending in probes_out], copies)
        due = time.monotonic() + _PATIENCE_SECONDS
        for number, pending in zip(numbers, probes_out, strict=True):
            pending.numbers.append(number)
            self._by_number[number] = pending
            self._due.append((due, pending))


def _may_copy(plane: ControlPlane) -> bool:
    """Whether a probe that left by one exit could still be owed at another."""
    groups = (
        group for of_switch in plane.forwarding.groups.values() for group in of_switch.values()
    )
    rules = (rule for switch in plane.topology.dpids for rule in plane.rules(switch))
    return any(group.kind == "all" for group in groups) or any(len(r.actions) > 1 for r in rules)
