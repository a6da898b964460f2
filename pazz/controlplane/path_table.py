"""The tags that each class of headers has been found to give, so that a path is walked once.

Two headers are of one class if no rule's match anywhere holds one and not the other, and they agree
in all that an action reads or writes. They then take the same rules, whatever the choices.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from itertools import count
from operator import itemgetter

from pazz.network.fields import FRAME_BITS
from pazz.network.model import Rule

MAX_ENTRIES = 1 << 17
_SPARE_MATCHES = 1024

# Masks that each lie within the one before, as those of prefixes do, with a number for each value.
# The first that holds a header tells which of the others do.
_Chain = list[tuple[int, dict[int, int]]]


class HeaderClasses:
    """A match that has gone is kept, which only makes the classes finer than they need be."""

    def __init__(self, rules: Iterable[Rule], exact_bits: int) -> None:
        self.exact_bits, self._matched_bits = exact_bits, FRAME_BITS & ~exact_bits
        self._by_mask: dict[int, dict[int, int]] = {}
        self._chains: list[_Chain] = []
        self._numbers = count(1)
        self._room = 0
        matches = set(map(itemgetter(2, 3), rules))
        for value, mask in sorted(matches, key=lambda match: -match[1].bit_count()):
            self.add(value, mask)
        self._room = len(matches) + _SPARE_MATCHES

    @property
    def is_overgrown(self) -> bool:
        return self._room < 0

    def add(self, value: int, mask: int) -> None:
        if not (mask := mask & self._matched_bits):
            return
        if (values := self._by_mask.get(mask)) is None:
            values = self._by_mask[mask] = {}
            self._chains = self._chains_with(mask, values)
        if value & mask not in values:
            values[value & mask] = next(self._numbers)
            self._room -= 1

    def of(self, header: int) -> Hashable:
        found: tuple[int, ...] = (header & self.exact_bits,)
        for chain in self._chains:
            for mask, values in chain:
                if header & mask in values:
                    found += (values[header & mask],)
                    break
        return found

    def _chains_with(self, mask: int, values: dict[int, int]) -> list[_Chain]:
        """New lists, as a tester's thread may be reading the old."""
        fitting = (chain for chain in self._chains if all(m & mask in (m, mask) for m, _ in chain))
        chain = next(fitting, [])
        longer = sorted([*chain, (mask, values)], key=lambda link: -link[0].bit_count())
        return [longer, *(other for other in self._chains if other is not chain)]


class PathTable:
    """Remembers which exits and tags are consistent for each class of headers.

    It holds for one version of the rules, and for packets from one set of sources.
    """

    def __init__(self, classes: HeaderClasses) -> None:
        self.class_of = classes.of
        # Each as a class, and the dpid, exit and tags of a report.
        self.consistent: set[Hashable] = set()
