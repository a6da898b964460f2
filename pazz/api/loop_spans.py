"""Replaying a file of rule changes, with a check for loops after each line."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from pazz.controlplane.header_space import HeaderSet
from pazz.controlplane.loop_tracker import Standing
from pazz.controlplane.loops import Loop
from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.rule_changes import RuleChanges
from pazz.errors import InputError, locate
from pazz.network.injections import read_injections
from pazz.progress import Progress

_MAX_DOUBTS = 20


@dataclass(frozen=True)
class LoopSpan(Loop):
    """Headers that take one round from the line that `begins` it to the line that `ends` it."""

    begins: int | None = None  # None if they loop before the first line,
    ends: int | None = None  # or after the last.

    def __str__(self) -> str:
        begins = f"line {self.begins}" if self.begins else "the start"
        ends = f"line {self.ends}" if self.ends else "the end"
        return f"from {begins} to {ends}, {super().__str__()}"


def replay_changes(
    plane: ControlPlane, path: Path, warn: Callable[[str], None], progress: Progress
) -> tuple[int, tuple[LoopSpan, ...]]:
    """How many changes `plane` has been through, and the loops on the way."""
    changes = read_injections(path, plane.topology)
    began: dict[Standing, int | None] = dict.fromkeys(plane.take_loop_news().begun)
    spans: list[LoopSpan] = []
    line, doubts = None, list[tuple[str, int | None]]()

    def span(standing: Standing, headers: HeaderSet, ends: int | None) -> LoopSpan:
        loop = Loop.of(plane.space, standing.way, headers)
        return LoopSpan(loop.header, loop.through, loop.destinations, began[standing], ends)

    maker = RuleChanges(plane, lambda cause: doubts.append((cause, line)))
    for change in changes:
        progress(f"checking line {(line := change.line)}")
        try:
            maker.make(change)
        except InputError as error:
            raise InputError(error.cause, path, line) from None
        begun, ended = plane.take_loop_news()
        if begun or ended:
            spans += (span(*loop, line) for loop in ended)
            began |= dict.fromkeys(begun, line)
    spans += (span(loop, loop.headers, None) for loop in began if loop.headers.satisfiable())
    for cause, line in doubts[:_MAX_DOUBTS]:
        warn(locate(cause, path, line))
    if doubts[_MAX_DOUBTS:]:
        warn(locate(f"{len(doubts) - _MAX_DOUBTS:,} more lines have warnings", path, None))
    return len(changes), tuple(sorted(spans, key=lambda span: span.begins or 0))
