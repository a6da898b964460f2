"""Wildcard expressions, and what it takes to subtract some from another outright."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import reduce
from operator import or_

import numpy as np

Wildcard = tuple[int, int]  # Value and mask, so that an intersection is a few integer operations.

MAX_DIFFERENCES_COUNTED = 12  # Counting takes twice as long with each one more.

_WORD_BITS = 64
_WORD = (1 << _WORD_BITS) - 1
_FEW = 24  # Up to so many, a loop is quicker than arrays.


def each_bit(bits: int) -> list[int]:
    return [1 << at for at in range(bits.bit_length()) if bits >> at & 1]


class WildcardList:
    """Wildcards that are all tried, with no index, whenever a question is asked."""

    def __init__(self, wildcards: Sequence[Wildcard]) -> None:
        self._wildcards = wildcards
        self._words: list[tuple[int, np.ndarray, np.ndarray]] = []
        used = reduce(or_, (mask for _, mask in wildcards)) if len(wildcards) > _FEW else 0
        for shift in range(0, used.bit_length(), _WORD_BITS):
            if used >> shift & _WORD:
                words = [[bits >> shift & _WORD for bits in wildcard] for wildcard in wildcards]
                values, masks = np.array(words, np.uint64).T.copy()
                self._words.append((shift, values, masks))

    def meeting(self, value: int, mask: int) -> list[int]:
        """The positions of those that share a header with this wildcard."""
        if not self._words:
            numbered = enumerate(self._wildcards)
            return [at for at, (v, m) in numbered if not (v ^ value) & m & mask]
        conflicts = (
            (values ^ np.uint64(value >> shift & _WORD)) & masks & np.uint64(mask >> shift & _WORD)
            for shift, values, masks in self._words
        )
        return list(np.flatnonzero(reduce(or_, conflicts) == 0).tolist())


def without_covered(wildcards: Iterable[Wildcard]) -> list[Wildcard]:
    """Leaves out each wildcard that another one covers."""
    distinct = list(dict.fromkeys(wildcards))
    values_by_mask = defaultdict(set)
    for value, mask in distinct:
        values_by_mask[mask].add(value)

    def is_covered(value: int, mask: int) -> bool:
        wider = (other for other in values_by_mask if other != mask and other & mask == other)
        return any(value & other in values_by_mask[other] for other in wider)

    return [wildcard for wildcard in distinct if not is_covered(*wildcard)]


def complement(value: int, mask: int) -> list[Wildcard]:
    """One wildcard for each fixed bit, with that bit turned over. They overlap."""
    return [(~value & bit, bit) for bit in each_bit(mask)]


def size_of_product(differences: Sequence[Wildcard]) -> int:
    """How many wildcards multiplying these differences' complements gives, without making them.

    Each comes of choosing one bit of every difference to turn over, such that no bit is wanted
    both ways. So go through the bits, and count the ways in which each set of differences can have
    made its choices by then.
    """
    ways = np.zeros((2,) * len(differences), object)  # An axis for each: has it chosen?
    ways[(0,) * len(differences)] = 1

    def with_choices_by(choosers: Iterable[int]) -> np.ndarray:
        return reduce(lambda counts, axis: counts.cumsum(axis), choosers, ways)

    for bit in each_bit(reduce(or_, (mask for _, mask in differences), 0)):
        fixing = [
            (axis, value & bit) for axis, (value, mask) in enumerate(differences) if mask & bit
        ]
        if_set = with_choices_by(axis for axis, is_set in fixing if is_set)
        if_clear = with_choices_by(axis for axis, is_set in fixing if not is_set)
        ways = if_set + if_clear - ways  # Both count the case that none chooses this bit.
    return int(ways[(1,) * len(differences)])
