"""A fault that probes have pinned to its place."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from pazz.network.fields import HEADER_BITS, Match
from pazz.network.model import Port, Rule
from pazz.tester.findings import Finding, Lifetime


@dataclass(eq=False)
class LocatedFault:
    finding: Finding
    port: Port  # Where the probes that convicted it went in.
    is_still_there: Callable[[], bool | None]  # Sends probes. None if they cannot tell.
    affected: list[Match] = field(default_factory=list)
    rules: tuple[Rule, ...] = ()  # Those that its first header should have met.
    needs_size: bool = False
    samples: int = 0
    lifetime: Lifetime = field(default_factory=Lifetime)
    pinned_at: float = field(default_factory=time.monotonic)

    def __post_init__(self) -> None:
        self.lifetime.note_failure(self.pinned_at)
        self.tested_at = self.pinned_at

    @property
    def lacks_extent(self) -> bool:
        return [match.mask for match in self.affected] == [HEADER_BITS]

    def covers(self, header: int) -> bool:
        """As it comes in at the faulty switch."""
        return any(header & mask == value for value, mask in self.affected)

    def test_again(self) -> None:
        began = self.tested_at = time.monotonic()
        if (is_there := self.is_still_there()) is not None:
            (self.lifetime.note_failure if is_there else self.lifetime.note_success)(began)

    def current(self) -> Finding:
        return self.lifetime.stamp(replace(self.finding, samples=self.samples))
