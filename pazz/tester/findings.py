"""What PAZZ tells its user about one fault."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

from pazz.network.changes import Change
from pazz.tester.wording import path_in_words, port_in_words, sentence

_LABEL_WIDTH = 14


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
    # One that is not known is empty.
    expected_path: tuple[str, ...] = ()
    actual_path: tuple[str, ...] = ()
    first_seen: float | None = None
    last_seen: float | None = None
    cleared: float | None = None  # When it was gone, once probes have shown that it is.
    last_worked: float | None = None  # When the expected rule was last seen at work.
    transient: bool = False  # It was gone before probes could confirm it.
    mend: str | None = None  # The command that would undo the fault, from an audit.
    rule_to_mend: str | None = None  # `faulty_rule` in full, as a dump prints it.
    port_names: dict[str, str] = field(default_factory=dict, hash=False)  # Of the ports above.
    number: int = field(default=0, compare=False)  # No other finding of its run has it.

    def with_port_names(self, names: Mapping[str, str]) -> Finding:
        """The finding with the names of its own ports, out of these."""
        if not names:
            return self
        ports = (self.exit or "", *(self.link or ()), *self.expected_path, *self.actual_path)
        known = {port: names[port] for port in ports if port in names}
        return replace(self, port_names=self.port_names | known)

    @property
    def summary(self) -> str:
        """The fault in one sentence."""
        link = self.link and [port_in_words(port, self.port_names) for port in self.link]
        facts = {"is_sure": self.confirmed, "rewrites": bool(self.changed), "loops": self.loops}
        return sentence(self.kind, self.switch, link, self.cause, **facts)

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
        remedy = "delete" if self.cause == "hidden-rule" else "restore"
        exit_port = f" left by {port_in_words(self.exit, self.port_names)}" if self.exit else ""
        details = {
            f"{remedy} rule": self.rule_to_mend,
            "to mend": self.mend,
            "affected": self.affected and self.affected + size,
            "changes": ", ".join(map(str, self.changed)),
            "loop": "the fault makes these packets loop" if self.loops else "",
            "expected path": self._in_words(self.expected_path),
            "actual path": self._actual_path_in_words(),
            "finding": self.title,
            "cause": self.cause,
            "header": self.header and self.header + exit_port,
            "expected rule": self.expected_rule,
            "actual rule": self.actual_rule,
            "evidence": self.evidence,
            "last worked": format_time(self.last_worked),
            "seen": self.first_seen
            and f"since {format_time(self.first_seen)}, last at {format_time(self.last_seen)}",
            "cleared": format_time(self.cleared),
        }
        return {name: text for name, text in details.items() if text}

    def _in_words(self, path: tuple[str, ...]) -> str:
        if self.kind == "lossy-link":  # Its paths are only the link.
            return ""
        if self.link and len(path) % 2 and path[:1] == self.link[:1]:
            path = path[1:]  # The probe was sent straight onto the link.
        return path_in_words(path, self.port_names)

    def _actual_path_in_words(self) -> str:
        path = self._in_words(self.actual_path)
        is_lost = self.link and self.actual_path[-1:] == self.link[:1]
        return f"{path} > lost on the link" if path and is_lost else path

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
        lines = [self.summary]
        for label, text in self.details_since(started).items():
            # A packet may meet a rule in each of many tables.
            first, *others = text.split("; ") if label == "expected rule" else [text]
            lines.append(f"  {label:{_LABEL_WIDTH}} {first}")
            lines += (f"  {'':{_LABEL_WIDTH}} {other}" for other in others)
        return "\n".join(lines)

    def __str__(self) -> str:
        return self.text()


def format_time(unix_time: float | None) -> str:
    moment = datetime.fromtimestamp(unix_time or 0, UTC)
    return f"{moment:%Y-%m-%d %H:%M:%S.%f}"[:-3] + "Z" if unix_time else ""
