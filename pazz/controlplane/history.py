"""Recent rule changes, so that a packet that raced a legitimate update is no fault."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from pazz.controlplane.steps import Lookup
from pazz.network.fields import Match
from pazz.network.model import Rule
from pazz.network.table import FlowTable

GRACE_SECONDS = 5.0


class _Change(NamedTuple):
    time: float
    table: FlowTable
    removed: Rule | None
    added: Rule | None


def known_at(lookup: Lookup, header: int) -> Match:
    return Match(header & ~lookup.open_bits | lookup.port_value, ~lookup.open_bits)


class History:
    def __init__(
        self, grace: float = GRACE_SECONDS, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._grace = grace
        self._clock = clock
        self._changes: deque[_Change] = deque()
        self.judged_until = math.inf  # The grace counts back from here, while samples wait.

    def record(self, table: FlowTable, removed: Rule | None, added: Rule | None) -> None:
        self.expire()
        self._changes.append(_Change(self._clock(), table, removed, added))

    def has_news(self, since: float) -> bool:
        return bool(self._changes) and self._changes[-1].time >= since

    def clear(self) -> None:
        self._changes.clear()

    def expire(self) -> None:
        oldest = min(self._clock(), self.judged_until) - self._grace
        while self._changes and self._changes[0].time < oldest:
            self._changes.popleft()

    def winners(self, lookup: Lookup, header: int) -> list[Rule | None]:
        """Whatever a table could answer with each recent change either made or not.

        Switches apply updates at their own pace, so a packet can meet any mix of old and new.
        """
        known = known_at(lookup, header)
        changed = self.changed(lookup.rules, known)
        present = lookup.rules.contenders(*known, floor=0)
        firm = (rule for rule in present if rule not in changed and not rule.mask & ~known.mask)
        settled = max((rule.priority for rule in firm), default=None)
        possible = dict.fromkeys(present) | changed
        if settled is None:
            return [*possible, None]
        return [rule for rule in possible if rule.priority >= settled]

    def changed(self, table: FlowTable, match: Match, since: float = -math.inf) -> dict[Rule, None]:
        return {
            rule: None
            for at, its_table, removed, added in self._changes
            if its_table is table and at >= since
            for rule in (removed, added)
            if rule and not (rule.value ^ match.value) & rule.mask & match.mask
        }
