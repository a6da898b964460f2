"""Choosing a generated network's sweep area: what all its switches route but the entry switches."""

from __future__ import annotations

from collections.abc import Iterable
from random import Random

from pazz.errors import InputError
from pazz.evaluation.routes.tables import Prefix
from pazz.network.fields import prefix_mask

DEFAULT_ADDRESSES = 8192

_WIDEST_BLOCK, _NARROWEST_BLOCK = 8, 24
_ATTEMPTS = 10_000


def withheld_aggregates(aggregates: list[Prefix], addresses: int) -> list[Prefix]:
    """Outermost prefixes that hold up to so many addresses. The widest is always kept."""
    widest_first = sorted(aggregates, key=lambda prefix: (prefix.length, prefix.address))
    chosen = []
    for prefix in widest_first[1:]:
        if prefix.size <= addresses:
            chosen.append(prefix)
            addresses -= prefix.size
    return chosen or widest_first[1:][-1:]


def spare_blocks(taken: Iterable[Prefix], addresses: int, rng: Random) -> list[Prefix]:
    """Prefixes at random places that nothing has taken, with about so many addresses in all."""
    taken, blocks = list(taken), list[Prefix]()
    for length in range(_WIDEST_BLOCK, _NARROWEST_BLOCK + 1):
        count, addresses = divmod(max(addresses, 0), 1 << 32 - length)
        for _ in range(count):
            blocks.append(_free_block([*taken, *blocks], length, rng))
    return blocks


def _free_block(taken: list[Prefix], length: int, rng: Random) -> Prefix:
    for _ in range(_ATTEMPTS):
        block = Prefix(rng.getrandbits(32) & prefix_mask(length), length)
        if not any(block.holds(other) or other.holds(block) for other in taken):
            return block
    raise InputError("the routes leave no room for so large a sweep area; lower sweep_addresses")


def outside(prefixes: Iterable[Prefix], blocks: list[Prefix]) -> list[Prefix]:
    """The prefixes that lie in none of the blocks.

    `blocks` are outermost, so no prefix holds one of them.
    """
    masks, held = {block.length: prefix_mask(block.length) for block in blocks}, set(blocks)
    return [p for p in prefixes if not any((p.address & m, n) in held for n, m in masks.items())]
