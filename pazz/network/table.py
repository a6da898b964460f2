"""One flow table, indexed by mask (tuple space search)."""

from __future__ import annotations

import gc
from bisect import bisect_left, insort
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from operator import attrgetter

from pazz.network.model import Rule

_priority = attrgetter("priority")


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pauses Python's garbage collector.

    Indexing and following make little garbage, but so many objects that it would keep searching.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class _Subtable:
    """The rules that share a mask, by value. Those that also share the value fall in priority."""

    __slots__ = ("_values", "has_twins", "mask", "rules", "top")

    def __init__(self, mask: int) -> None:
        self.mask = mask
        self.has_twins = False
        self.top = -1  # No rule here has a higher priority. Removing one does not lower it.
        self.rules: dict[int, tuple[Rule, ...]] = {}
        self._values: list[int] | None = None

    def add(self, rule: Rule) -> None:
        if rivals := self.rules.get(rule.value):
            self.has_twins |= any(other.priority == rule.priority for other in rivals)
            self.rules[rule.value] = tuple(sorted((*rivals, rule), key=_priority, reverse=True))
        else:
            self.rules[rule.value] = (rule,)
            if self._values is not None:
                insort(self._values, rule.value)
        if rule.priority > self.top:
            self.top = rule.priority

    def remove(self, rule: Rule) -> None:
        if rest := tuple(other for other in self.rules[rule.value] if other != rule):
            self.rules[rule.value] = rest
            return
        del self.rules[rule.value]
        if self._values is not None:
            del self._values[bisect_left(self._values, rule.value)]

    def overlapping(self, value: int, mask: int) -> list[Rule]:
        if self._values is None:
            self._values = sorted(self.rules)
        # The bits above the highest open one pick a range; for prefixes that is the answer.
        shared = self.mask & mask
        open_width = (self.mask & ~mask).bit_length()
        values, wanted = self._values, value & shared
        low = wanted >> open_width << open_width
        first, high = bisect_left(values, low), low + (1 << open_width)
        if first == len(values) or values[first] >= high:
            return []
        last = bisect_left(values, high, first)
        return [rule for v in values[first:last] if v & shared == wanted for rule in self.rules[v]]


class FlowTable:
    def __init__(self, rules: Iterable[Rule] = ()) -> None:
        self._by_mask: dict[int, _Subtable] = {}
        with collector_paused():
            for rule in rules:
                (self._by_mask.get(rule.mask) or self._new_subtable(rule.mask)).add(rule)
        self._reorder()

    def __iter__(self) -> Iterator[Rule]:
        return (rule for sub in self._order for rivals in sub.rules.values() for rule in rivals)

    def add(self, rule: Rule) -> None:
        subtable = self._by_mask.get(rule.mask) or self._new_subtable(rule.mask)
        top = subtable.top
        subtable.add(rule)
        if subtable.top != top or subtable.has_twins:
            self._reorder()

    def remove(self, rule: Rule) -> None:
        self._by_mask[rule.mask].remove(rule)
        if not self._by_mask[rule.mask].rules:
            del self._by_mask[rule.mask]
            self._reorder()

    def find(self, priority: int, value: int, mask: int) -> Rule | None:
        rivals = self._by_mask[mask].rules.get(value, ()) if mask in self._by_mask else ()
        return next((rule for rule in rivals if rule.priority == priority), None)

    def lookup(self, packet: int) -> list[Rule]:
        """The matching rules of the highest priority: none on a miss, several on a tie."""
        if self.has_twins:
            return self.contenders(packet, -1)
        winners: list[Rule] = []
        best = -1
        for subtable in self._order:
            if subtable.top < best:
                break
            if rivals := subtable.rules.get(packet & subtable.mask):
                if (priority := rivals[0].priority) > best:
                    winners, best = [rivals[0]], priority
                elif priority == best:
                    winners.append(rivals[0])
        return winners

    def contenders(self, value: int, mask: int, floor: int | None = None) -> list[Rule]:
        """The rules that could win for some packet of a match.

        With `floor`, every overlapping rule from that priority up, hidden or not.
        """
        found: list[Rule] = []
        lowest = floor or 0
        for subtable in self._order:
            if subtable.top < lowest:
                break
            if subtable.mask & mask != subtable.mask:
                found += subtable.overlapping(value, mask)
            elif rivals := subtable.rules.get(value & subtable.mask):
                found += rivals
                if floor is None and rivals[0].priority > lowest:
                    lowest = rivals[0].priority
        return (
            found
            if len(found) == 1 and not floor
            else [rule for rule in found if rule.priority >= lowest]
        )

    def _new_subtable(self, mask: int) -> _Subtable:
        subtable = self._by_mask[mask] = _Subtable(mask)
        return subtable

    def _reorder(self) -> None:
        self._order = sorted(self._by_mask.values(), key=attrgetter("top"), reverse=True)
        # Two rules with one key. No switch holds such, but they can be derived from its rules.
        self.has_twins = any(subtable.has_twins for subtable in self._order)
        self.bits = 0  # Every bit that some rule looks at.
        for mask in self._by_mask:
            self.bits |= mask
