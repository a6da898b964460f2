"""The tester as a process of its own, which knows the rules only through a `ReportSource`."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass

from pazz.clock import Clock
from pazz.network.match_syntax import format_header
from pazz.session.observer import Batch, DatagramSource, Observer
from pazz.session.session import Detector, Session
from pazz.tester.faults import FaultRecord, FaultStore
from pazz.tester.tester import Mismatch, Tester


@dataclass
class Inconsistency:
    """The mismatches that share an exit and Algorithm 3's verdict."""

    symptom: str
    switch: str | None
    exit: str
    header: str  # The first that showed it.
    samples: int = 0

    def __str__(self) -> str:
        suspect = f", suspect {self.switch}" if self.switch else ""
        return f"{self.symptom}{suspect}: {self.header} left by {self.exit}"


@dataclass(eq=False)
class _VerdictRecord(FaultRecord):
    inconsistency: Inconsistency


class _VerdictDetector(Detector):
    """Groups mismatches by their verdict, which is all that can be done without the rules."""

    def __init__(self, faults: FaultStore, announce: Callable[[Inconsistency], None]) -> None:
        self._faults, self._announce = faults, announce

    def examine(self, batch: Batch, mismatches: list[Mismatch]) -> None:
        for mismatch in mismatches:
            identity = mismatch.exit, mismatch.verdict
            if not (record := self._faults.find(_VerdictRecord, identity)):
                header = format_header(mismatch.report.header)
                new = Inconsistency(*mismatch.verdict, str(mismatch.exit), header)
                record = self._faults.add(_VerdictRecord(new), identity)
                self._announce(new)
            record.inconsistency.samples += 1


def watch(
    tester: Tester,
    source: DatagramSource,
    seconds: float,
    announce: Callable[[Inconsistency], None],
) -> list[Inconsistency]:
    """Judges what arrives for `seconds`, or until the user interrupts."""
    clock = Clock()
    faults, deadline = FaultStore(clock), clock.now() + seconds
    session = Session(clock, Observer(source, tester), tester, _VerdictDetector(faults, announce))
    with contextlib.suppress(KeyboardInterrupt):
        session.run(lambda: clock.now() < deadline)
    return [record.inconsistency for record in faults.of_kind(_VerdictRecord)]
