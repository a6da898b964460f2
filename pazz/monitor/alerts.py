"""Which findings the operator has been told of, and which of those are open."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from pazz.tester.faults import RECURRENCE_SECONDS
from pazz.tester.findings import Finding

# A finding is told without its extent and its path only if those take longer to find.
_DESCRIBING_SECONDS = 5


class Cleared(NamedTuple):
    finding: Finding


class Withdrawn(NamedTuple):
    """An open finding that is no longer followed, though it has not been seen to clear."""

    finding: Finding
    why: str


Alert = Finding | Cleared | Withdrawn


class Alerts:
    """Tells each finding once, and its end once. A fault that comes back gets a new number."""

    def __init__(self) -> None:
        self.total = 0
        self._open: dict[int, Finding] = {}  # As told, by the session's own number.
        self._ended: set[int] = set()
        self._awaited_since: dict[int, float] = {}

    @property
    def open(self) -> Collection[Finding]:
        return self._open.values()

    def follow(
        self, findings: Sequence[Finding], undescribed: Collection[int], now: float
    ) -> Iterator[Alert]:
        """Takes all of a session's findings, and yields what is new. `now` is a Unix time."""
        numbers = {finding.number for finding in findings}
        self._ended &= numbers
        for number in [number for number in self._open if number not in numbers]:
            yield Withdrawn(self._open.pop(number), "another finding accounts for it")
        for finding in findings:
            number = finding.number
            if not finding.cleared:
                self._ended.discard(number)
            if number in self._ended or (number in undescribed and self._may_wait(number, now)):
                continue
            if number not in self._open:
                self.total += 1
                self._awaited_since.pop(number, None)
                self._open[number] = replace(finding, number=self.total)
                yield self._open[number]
            if finding.cleared and now > finding.cleared + RECURRENCE_SECONDS:
                self._ended.add(number)
                yield Cleared(replace(finding, number=self._open.pop(number).number))

    def end_session(self, why: str) -> list[Withdrawn]:
        withdrawn = [Withdrawn(finding, why) for finding in self._open.values()]
        self._open, self._ended, self._awaited_since = {}, set(), {}
        return withdrawn

    def _may_wait(self, number: int, now: float) -> bool:
        return now < self._awaited_since.setdefault(number, now) + _DESCRIBING_SECONDS


def by_switch_and_kind(findings: Collection[Finding]) -> Counter[tuple[str, ...]]:
    return Counter((finding.switch or "unknown", finding.kind) for finding in findings)
