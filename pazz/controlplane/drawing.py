"""Drawing headers from a set at random, without repeats and in constant memory."""

from __future__ import annotations

import hashlib
import sys
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from random import Random
from typing import NamedTuple, TypeVar

from pazz.controlplane.header_space import VARIABLE_BITS, HeaderSet, HeaderSpace
from pazz.controlplane.packet_kinds import PacketKind
from pazz.network.fields import HEADER_BITS

T = TypeVar("T")


class Node(NamedTuple):
    """The headers that share their leading free bits, split by the next one."""

    size: int
    bit: int = 0
    low: Node | None = None
    high: Node | None = None


class Ranking:
    """Numbers the headers of one kind within a set, from 0 to `size - 1`, in rising order."""

    def __init__(self, space: HeaderSpace, headers: HeaderSet, kind: PacketKind) -> None:
        self._fixed = kind.fixed
        self._variables = _variables_of(kind.free)
        self._nodes: dict[tuple[HeaderSet, int], Node] = {}
        sys.setrecursionlimit(max(sys.getrecursionlimit(), 1000 + len(self._variables)))
        self.root = self._node(_of_kind(space, headers, kind), 0)
        self._nodes.clear()
        self.size = self.root.size

    def __getitem__(self, rank: int) -> int:
        header, node = self._fixed, self.root
        while (low := node.low) and (high := node.high):
            if rank < low.size:
                node = low
            else:
                rank -= low.size
                header |= node.bit
                node = high
        return header

    def _node(self, headers: HeaderSet, depth: int) -> Node:
        if depth == len(self._variables) or not headers.satisfiable():
            return Node(int(headers.satisfiable()))
        if (node := self._nodes.get((headers, depth))) is None:
            variable = self._variables[depth]
            branches = headers.cofactors() if headers.node_var() == variable else None
            if_set, if_clear = branches or (headers, headers)
            high, low = self._node(if_set, depth + 1), self._node(if_clear, depth + 1)
            node = Node(low.size + high.size, 1 << VARIABLE_BITS[variable], low, high)
            self._nodes[headers, depth] = node
        return node


@lru_cache(1024)
def _variables_of(bits: int) -> list[int]:
    return [at for at, bit in enumerate(VARIABLE_BITS) if bits >> bit & 1]


def shuffled(size: int, seed: object) -> Iterator[int]:
    """Yields 0 to `size - 1` in an order fixed by `seed`.

    It is a Feistel network that skips what is too big.
    """
    half = ((size - 1).bit_length() + 1) // 2
    ones, length = (1 << half) - 1, half // 8 + 2
    keys = [f"{seed}/{turn}/".encode() for turn in range(4)]
    for number in range(size):
        while True:
            left, right = number >> half, number & ones
            for key in keys:
                noise = hashlib.shake_128(key + right.to_bytes(length)).digest(length)
                left, right = right, left ^ int.from_bytes(noise) & ones
            if (number := left << half | right) < size:
                break
        yield number


def draw(
    space: HeaderSpace, headers: HeaderSet, kinds: Iterable[PacketKind], seed: object
) -> Iterator[int]:
    """Every header of these kinds in the set, once each. The kinds take turns."""

    def of_kind(kind: PacketKind) -> Iterator[int]:
        ranking = Ranking(space, headers, kind)
        yield from map(ranking.__getitem__, shuffled(ranking.size, (seed, *kind)))

    return in_turns(map(of_kind, kinds if headers.satisfiable() else ()))


def pick(
    space: HeaderSpace, headers: HeaderSet, kinds: Sequence[PacketKind], rng: Random, low: int = 0
) -> int | None:
    """One header at random, though not evenly, which takes no ranking. The bits of `low` are 0
    where they can be."""
    for kind in rng.sample(kinds, len(kinds)) if headers.satisfiable() else ():
        if (of_kind := _of_kind(space, headers, kind)).satisfiable():
            return space.nearest(of_kind, kind.draw(rng) & ~low)
    return None


def _of_kind(space: HeaderSpace, headers: HeaderSet, kind: PacketKind) -> HeaderSet:
    """The headers of one kind, as a set over that kind's free bits alone."""
    fixed_bits = HEADER_BITS & ~kind.free
    return space.ignoring(headers & space.cube(kind.fixed, fixed_bits), fixed_bits)


def in_turns(sources: Iterable[Iterator[T]]) -> Iterator[T]:
    waiting: deque[Iterator[T]] = deque()
    unstarted = iter(sources)
    while (source := next(unstarted, None)) is not None or waiting:
        source = waiting.popleft() if source is None else source
        for item in source:
            yield item
            waiting.append(source)
            break
