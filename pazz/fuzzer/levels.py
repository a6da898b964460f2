"""Probing a set of headers coarse to fine: once in each half, then in each quarter, and so on."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

from pazz.controlplane.drawing import Node, Ranking
from pazz.controlplane.header_space import HeaderSet, HeaderSpace
from pazz.controlplane.packet_kinds import PacketKind
from pazz.network.fields import IPV6_DST, NW_DST


class CoarseToFine:
    """Every header of one kind in a set, once.

    The guarantee: each destination prefix of `length` bits or fewer that meets the set holds a
    header already given. No destination bit is spent twice: a prefix's header also serves the half
    that it lies in, so only the other half needs a new one.
    """

    def __init__(self, space: HeaderSpace, headers: HeaderSet, kind: PacketKind, seed: int) -> None:
        self.field = next((field for field in (NW_DST, IPV6_DST) if kind.free & field.mask), None)
        self._space, self._headers, self._kind, self._seed = space, headers, kind, seed
        self._levels_done = -1

    @cached_property
    def root(self) -> Node:
        root = Ranking(self._space, self._headers, self._kind).root
        if not root.size:
            self._levels_done = self._kind.free.bit_count()
        return root

    @property
    def length(self) -> int:
        """The prefix length that has been covered so far, or -1 before the first header."""
        return min(self._levels_done, self.field.width if self.field else 0)

    def __iter__(self) -> Iterator[int]:
        if not self.root.size:
            return
        yield self._descend(self.root, self._kind.fixed)
        for depth in range(self._kind.free.bit_count()):
            self._levels_done = max(depth, self._levels_done)
            for node, header in self._nodes_at(depth):
                if node.low and node.high and node.low.size and node.high.size:
                    if self._goes_high(node, header):
                        yield self._descend(node.low, header)
                    else:
                        yield self._descend(node.high, header | node.bit)
        self._levels_done = self._kind.free.bit_count()

    def _nodes_at(self, depth: int) -> Iterator[tuple[Node, int]]:
        pending = [(self.root, self._kind.fixed, depth)]
        while pending:
            node, header, left = pending.pop()
            if node.size > 1 and not left:
                yield node, header
            elif node.size > 1 and node.low and node.high:
                pending += (node.high, header | node.bit, left - 1), (node.low, header, left - 1)

    def _descend(self, node: Node, header: int) -> int:
        while (low := node.low) and (high := node.high):
            if not low.size or (high.size and self._goes_high(node, header)):
                node, header = high, header | node.bit
            else:
                node = low
        return header

    def _goes_high(self, node: Node, header: int) -> bool:
        """A coin that falls alike whenever this prefix is passed, so nothing need be remembered."""
        return hash((self._seed, header, node.bit, self._seed)) < 0
