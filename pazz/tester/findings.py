"""What PAZZ tells its user about one fault."""

from __future__ import annotations

from dataclasses import dataclass

from pazz.network.changes import Change


@dataclass(frozen=True)
class Finding:
    """One fault. Headers, matches and rules are in `ovs-ofctl` syntax."""

    kind: str  # type-a, type-p-match, type-p-action, blackhole, miswired-link or lossy-link
    switch: str | None
    header: str  # The first header that showed it.
    exit: str | None = None
    samples: int = 0
    algorithm3_switch: str | None = None
    confirmed: bool = False  # By probes; otherwise the fault and its place are only suspected.
    link: tuple[str, str] | None = None
    affected: str | None = None
    # hidden-rule, missing-rule, action-flip, match-flip or swapped-priority
    cause: str | None = None
    expected_rule: str | None = None
    actual_rule: str | None = None
    faulty_rule: str | None = None  # The rule to delete or restore, as `--strict` names it.
    evidence: str = ""
    changed: tuple[Change, ...] = ()  # The header fields that the switch rewrites.
    loops: bool = False  # The fault sends packets round a loop.

    def __str__(self) -> str:
        place = f"link {' - '.join(self.link)}" if self.link else self.switch or "an unknown switch"
        title = f"{self.kind} fault on {place} ({'confirmed' if self.confirmed else 'suspected'})"
        details = {
            "cause": self.cause,
            "affected": self.affected,
            "header": self.header + (f" left by {self.exit}" if self.exit else ""),
            "changes": ", ".join(map(str, self.changed)),
            "loop": "the fault makes these packets loop" * self.loops,
            "expected rule": self.expected_rule,
            "actual rule": self.actual_rule,
            "evidence": self.evidence,
        }
        return "\n".join(
            [title, *(f"  {name:14} {text}" for name, text in details.items() if text)]
        )
