"""The verdict with which every trial, check and monitor run ends."""

from __future__ import annotations

import math
from typing import NamedTuple

from pazz.errors import PazzError
from pazz.fuzzer.coverage import Coverage

FAULTS, CONSISTENT, INCOMPLETE = "faults", "consistent", "incomplete"


class Grounds(NamedTuple):
    """What a run has found, and how much it has checked."""

    findings: int
    coverage: Coverage | None  # None if nothing tells which rules were exercised.
    judged: int
    unjudged: int
    unexamined: int = 0  # Suspicious packets.
    unknown_switches: tuple[str, ...] = ()  # Whose rules PAZZ could not know, or not check.

    @property
    def verdict(self) -> str:
        if self.findings:
            return FAULTS
        is_whole = self.coverage is not None and self.coverage.share == 1
        return CONSISTENT if is_whole and not (self._failure or self.unexamined) else INCOMPLETE

    @property
    def last_line(self) -> str:
        """The verdict, and what it rests on."""
        parts = [self._exercised]
        if self.findings:
            parts.insert(0, f"{self.findings:,} finding{'' if self.findings == 1 else 's'}")
        elif self.verdict == INCOMPLETE:
            parts += self._causes()
        return f"{self.verdict}: {'; '.join(parts)}"

    def require_enough(self, min_coverage: float = 0) -> None:
        """Refuses to let a run that checked little pass for one that found nothing."""
        if self.findings:
            return
        if self._failure:
            amount = "little" if self.judged else "nothing"
            raise PazzError(f"{self._failure}, so {amount} is known about the network")
        if (self.coverage.share if self.coverage else 0) < min_coverage / 100:
            raise PazzError(f"{self._exercised}, and --min-coverage asks for {min_coverage:g}%")

    @property
    def _failure(self) -> str | None:
        """Why the run could not do its job, if it could not."""
        if not self.judged:
            return "no packet was judged"
        if self.unknown_switches:
            return f"{', '.join(self.unknown_switches)} could not be judged"
        if self.judged < self.unjudged:
            return f"only {self.judged:,} of {self.judged + self.unjudged:,} samples were judged"
        if self.coverage and not self.coverage.rules_exercised:
            return "no rule was seen at work"
        return None

    @property
    def _exercised(self) -> str:
        if not (coverage := self.coverage):
            return "it is not known which rules were exercised"
        if coverage.share == 1:
            return f"every reachable rule was exercised ({coverage.all_rules:,})"
        percent = math.floor(1000 * coverage.share) / 10  # So that only the whole reads as 100.
        counts = f"{coverage.all_exercised:,} of {coverage.all_rules:,}"
        return f"{counts} rules were exercised ({percent:g}%)"

    def _causes(self) -> list[str]:
        causes = [self._failure] if self._failure else []
        gaps = (gap for gap in self.coverage.gaps if gap.what == "rule") if self.coverage else ()
        causes += (
            f"for {gap.things}, {gap.why}" for gap in sorted(gaps, key=lambda gap: -gap.count)
        )
        if self.unexamined:
            causes.append(f"time ran out with {self.unexamined:,} suspicious packets not examined")
        return causes
