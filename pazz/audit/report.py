"""What one pass of an audit has found, and how much it has checked."""

from __future__ import annotations

from dataclasses import dataclass, field

from pazz.errors import PazzError
from pazz.session.verdict import CONSISTENT, FAULTS, INCOMPLETE
from pazz.tester.findings import Finding

_MAX_PRINTED = 50


@dataclass(frozen=True)
class AuditReport:
    findings: tuple[Finding, ...]
    undescribed: int  # Further findings.
    bridges: int
    rules: int  # That the bridges hold.
    compared_bridges: int  # Those that were held against a belief.
    explained_rules: int  # They differ, but `learn` or a timeout explains that.
    cached_flows: int
    judged_flows: int
    gaps: tuple[str, ...]  # What was not judged, and why.
    verdict: str = field(init=False)

    def __post_init__(self) -> None:
        is_whole = not (self.gaps or self._failure)
        verdict = FAULTS if self.findings else CONSISTENT if is_whole else INCOMPLETE
        object.__setattr__(self, "verdict", verdict)

    def __str__(self) -> str:
        parts = [str(finding) for finding in self.findings[:_MAX_PRINTED]]
        if more := len(self.findings[_MAX_PRINTED:]) + self.undescribed:
            parts.append(f"{more:,} more findings; --json has {len(self.findings):,} in all")
        return "\n\n".join([*parts, self.last_line])

    @property
    def last_line(self) -> str:
        """The verdict, and what it rests on."""
        rules = "no rule was held against a belief"
        if self.compared_bridges:
            bridges = f"{self.compared_bridges:,} of {self.bridges:,} bridges"
            rules = f"{bridges} were held against the belief"
        flows = f"{self.judged_flows:,} of {self.cached_flows:,} cached flows were judged"
        parts = [rules, flows if self.cached_flows else "the cache was empty", *self.gaps]
        if count := len(self.findings) + self.undescribed:
            parts.insert(0, f"{count:,} finding{'' if count == 1 else 's'}")
        return f"{self.verdict}: {'; '.join(parts)}"

    def require_enough(self) -> None:
        """Refuses to let an audit that checked little pass for one that found nothing."""
        if self._failure and not self.findings:
            raise PazzError(f"{self._failure}, so little is known about the switch")

    @property
    def _failure(self) -> str | None:
        if self.compared_bridges:
            return None
        if not self.judged_flows:
            return "there was no belief to compare with, and no cached flow was judged"
        if 2 * self.judged_flows < self.cached_flows:
            return "there was no belief to compare with, and most cached flows were not judged"
        return None
