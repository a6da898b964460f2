"""The one store of the faults that a session knows, with when each showed and when it cleared."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from pazz.clock import Clock
from pazz.tester.findings import Finding

MAX_RECORDS = 10_000  # Of each kind.


@dataclass
class Lifetime:
    """When a fault showed, and when its packets got through again, by the session's clock."""

    first: float = math.inf
    last: float = -math.inf
    recovered: float = -math.inf  # The first success after `last`, if it is later.

    @property
    def has_begun(self) -> bool:
        return self.first <= self.last

    @property
    def is_over(self) -> bool:
        return self.recovered > self.last

    def note_failure(self, at: float) -> None:
        self.first, self.last = min(self.first, at), max(self.last, at)

    def note_success(self, at: float) -> None:
        if not self.is_over:
            self.recovered = max(self.recovered, at)


@dataclass(eq=False)
class FaultRecord:
    """What a session knows of one fault so far. Each kind of evidence has a subclass."""

    lifetime: Lifetime = field(default_factory=Lifetime, kw_only=True)


Record = TypeVar("Record", bound=FaultRecord)


class FaultStore:
    """Holds fault records by their kind, and by an identity where they have one."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._by_kind: defaultdict[type[FaultRecord], list[Any]] = defaultdict(list)
        self._by_identity: dict[tuple[type[FaultRecord], Hashable], Any] = {}

    def add(self, record: Record, identity: Hashable | None = None) -> Record:
        """Stores a record and returns it, or returns the known one of the same identity."""
        kind = type(record)
        if known := self.find(kind, identity):
            return known
        if self.has_room_for(kind):
            self._by_kind[kind].append(record)
            if identity is not None:
                self._by_identity[kind, identity] = record
        return record

    def has_room_for(self, kind: type[FaultRecord]) -> bool:
        return len(self._by_kind[kind]) < MAX_RECORDS

    def find(self, kind: type[Record], identity: Hashable | None) -> Record | None:
        known: Record | None = self._by_identity.get((kind, identity))
        return known

    def of_kind(self, kind: type[Record]) -> Sequence[Record]:
        """The records of one kind, oldest first."""
        return self._by_kind[kind]

    def with_times(self, finding: Finding, record: FaultRecord) -> Finding:
        """The finding with the record's times, if the record has any."""
        lifetime, unix_time = record.lifetime, self._clock.unix_time
        if not lifetime.has_begun:
            return finding
        return replace(
            finding,
            first_seen=unix_time(lifetime.first),
            last_seen=unix_time(lifetime.last),
            cleared=unix_time(lifetime.recovered) if lifetime.is_over else None,
        )
