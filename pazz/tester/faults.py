"""The one store of the faults that a session knows, with when each showed and when it cleared."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any, TypeVar

from pazz.clock import Clock
from pazz.tester.findings import Finding

MAX_RECORDS = 10_000  # Of each kind.
# A fault that shows again sooner after a success has not been away: it spares some packets.
RECURRENCE_SECONDS = 2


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

    def is_closed(self, now: float) -> bool:
        """Whether it has been over for so long that a failure now is of a new fault."""
        return self.is_over and now > self.recovered + RECURRENCE_SECONDS

    def note_failure(self, at: float) -> None:
        self.first, self.last = min(self.first, at), max(self.last, at)

    def note_success(self, at: float) -> None:
        if not self.is_over:
            self.recovered = max(self.recovered, at)


@dataclass(eq=False)
class FaultRecord:
    """What a session knows of one fault so far. Each kind of evidence has a subclass."""

    lifetime: Lifetime = field(default_factory=Lifetime, kw_only=True)
    number: int = field(default=0, kw_only=True)  # The store gives it.


Record = TypeVar("Record", bound=FaultRecord)


class FaultStore:
    """Holds fault records by their kind, and by an identity where they have one."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._numbers = count(1)
        self._by_kind: defaultdict[type[FaultRecord], list[Any]] = defaultdict(list)
        self._by_identity: dict[tuple[type[FaultRecord], Hashable], Any] = {}

    def add(self, record: Record, identity: Hashable | None = None) -> Record:
        """Stores a record and returns it, or the one of the same identity if that is not closed."""
        kind = type(record)
        if known := self.find(kind, identity):
            return known
        record.number = next(self._numbers)
        if self.has_room_for(kind):
            self._by_kind[kind].append(record)
            if identity is not None:
                self._by_identity[kind, identity] = record
        return record

    def has_room_for(self, kind: type[FaultRecord]) -> bool:
        return len(self._by_kind[kind]) < MAX_RECORDS

    def find(self, kind: type[Record], identity: Hashable | None) -> Record | None:
        """The record of this identity, unless it is closed."""
        known: Record | None = self._by_identity.get((kind, identity))
        return None if known is None or known.lifetime.is_closed(self._clock.now()) else known

    def close(self, kind: type[FaultRecord], identity: Hashable) -> None:
        """Ends a record at once, as another fault has taken its place."""
        if known := self._by_identity.pop((kind, identity), None):
            known.lifetime.note_success(math.nextafter(self._clock.now(), math.inf))

    def forget_closed(self, at: float) -> None:
        """Drops the records that were closed by then, so that a long run has room for more."""
        for kind, records in self._by_kind.items():
            self._by_kind[kind] = [
                record for record in records if not record.lifetime.is_closed(at)
            ]
        known = self._by_identity.items()
        self._by_identity = {
            key: record for key, record in known if not record.lifetime.is_closed(at)
        }

    def of_kind(self, kind: type[Record]) -> Sequence[Record]:
        """The records of one kind, oldest first."""
        return self._by_kind[kind]

    def with_times(self, finding: Finding, record: FaultRecord) -> Finding:
        """The finding with the record's number, and its times if it has any."""
        lifetime, unix_time = record.lifetime, self._clock.unix_time
        if not lifetime.has_begun:
            return replace(finding, number=record.number)
        return replace(
            finding,
            number=record.number,
            first_seen=unix_time(lifetime.first),
            last_seen=unix_time(lifetime.last),
            cleared=unix_time(lifetime.recovered) if lifetime.is_over else None,
        )
