"""The tester as a process of its own, which knows the rules only through a `ReportSource`."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass

from pazz.network.match_syntax import format_header
from pazz.network.model import Port
from pazz.paper.algorithm3 import Verdict
from pazz.tester.collector import Collector
from pazz.tester.judge import Tester

_POLL_SECONDS = 0.2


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


def watch(
    tester: Tester, collector: Collector, seconds: float, announce: Callable[[Inconsistency], None]
) -> list[Inconsistency]:
    """Judge what arrives for `seconds`, or until the user interrupts."""
    found: dict[tuple[Port, Verdict], Inconsistency] = {}
    deadline = time.monotonic() + seconds
    with contextlib.suppress(KeyboardInterrupt):
        while (left := deadline - time.monotonic()) > 0:
            for mismatch in tester.check(collector.receive(min(left, _POLL_SECONDS))):
                if (key := (mismatch.exit, mismatch.verdict)) not in found:
                    header = format_header(mismatch.report.header)
                    found[key] = Inconsistency(*mismatch.verdict, str(mismatch.exit), header)
                    announce(found[key])
                found[key].samples += 1
    return list(found.values())
