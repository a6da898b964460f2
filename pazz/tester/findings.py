"""What PAZZ tells its user about one fault."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import UTC, datetime

from pazz.network.changes import Change


@dataclass(frozen=True)
class Finding:
    """One fault. Headers, matches and rules are in `ovs-ofctl` syntax, and times are Unix times."""

    # type-a, type-p-match, type-p-action, blackhole, miswired-link, lossy-link, extra-copies,
    # wrong-shares, stale-cache or differing-rule
    kind: str
    switch: str | None
    header: str  # The first header that showed it.
    exit: str | None = None
    samples: int = 0
    algorithm3_switch: str | None = None
    confirmed: bool = False  # By probes; otherwise the fault and its place are only suspected.
    link: tuple[str, str] | None = None
    affected: str | None = None
    # hidden-rule, missing-rule, action-flip, match-flip or swapped-priority; from an audit also
    # hidden-group, missing-group, changed-group, stale-entry or too-wide-entry
    cause: str | None = None
    expected_rule: str | None = None
    actual_rule: str | None = None
    faulty_rule: str | None = None  # The rule to delete or restore, as `--strict` names it.
    evidence: str = ""
    changed: tuple[Change, ...] = ()  # The header fields that the switch rewrites.
    loops: bool = False  # The fault sends packets round a loop.
    larger_than: int | None = None  # Frames of this many bytes or fewer are not affected.
    # In-ports and out-ports by turns. A path that ends at an in-port ends in a drop.
    expected_path: tuple[str, ...] = ()
    actual_path: tuple[str, ...] = ()
    first_seen: float | None = None
    last_seen: float | None = None
    cleared: float | None = None  # When it was gone, once probes have shown that it is.
    last_worked: float | None = None  # When the expected rule was last seen at work.
    transient: bool = False  # It was gone before probes could confirm it.
    mend: str | None = None  # The command that would undo the fault, from an audit.

    @property
    def title(self) -> str:
        place = f"link {' - '.join(self.link)}" if self.link else self.switch or "an unknown switch"
        state = "transient" if self.transient else "confirmed" if self.confirmed else "suspected"
        if self.cleared:
            state += ", cleared"
        return f"{self.kind} fault on {place} ({state})"

    @property
    def details(self) -> dict[str, str]:
        size = f", in frames over {self.larger_than:,} bytes" if self.larger_than else ""
        details = {
            "cause": self.cause,
            "affected": self.affected and self.affected + size,
            "header": self.header + (f" left by {self.exit}" if self.exit else ""),
            "changes": ", ".join(map(str, self.changed)),
            "loop": "the fault makes these packets loop" if self.loops else "",
            "expected rule": self.expected_rule,
            "actual rule": self.actual_rule,
            "evidence": self.evidence,
            "to mend": self.mend,
            "last worked": format_time(self.last_worked),
            "seen": self.first_seen
            and f"since {format_time(self.first_seen)}, last at {format_time(self.last_seen)}",
            "cleared": format_time(self.cleared),
        }
        return {name: text for name, text in details.items() if text}

    def details_since(self, started: float | None) -> dict[str, str]:
        """The details, with the times also as seconds from the start of a trial's traffic."""
        if not (started and self.first_seen):
            return self.details
        span = f"from second {max(self.first_seen - started, 0):.1f}"
        if self.cleared:
            span += f" to second {self.cleared - started:.1f}"
        elif self.last_seen:
            span += f", last at second {max(self.last_seen - started, 0):.1f}"
        return self.details | {"in the trial": span}

    def text(self, started: float | None = None) -> str:
        lines = (f"  {name:14} {text}" for name, text in self.details_since(started).items())
        return "\n".join([self.title, *lines])

    def __str__(self) -> str:
        return self.text()


def format_time(unix_time: float | None) -> str:
    moment = datetime.fromtimestamp(unix_time or 0, UTC)
    return f"{moment:%Y-%m-%d %H:%M:%S.%f}"[:-3] + "Z" if unix_time else ""
