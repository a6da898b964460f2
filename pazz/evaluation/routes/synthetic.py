"""Summary statistics of route tables, and random tables drawn from such statistics."""

from __future__ import annotations

import random
from collections import Counter
from collections.abc import Iterable
from typing import Any

from pazz.evaluation.routes.tables import UNNAMED, Prefix, RouteTable, outermost, pooled
from pazz.locations import shipped
from pazz.network.fields import prefix_mask
from pazz.yaml_file import read_yaml


def statistics_of(tables: list[RouteTable]) -> dict[str, Any]:
    pool = pooled(tables)
    outer = set(outermost(pool))
    return {
        "routes_per_router": [len(table) for table in tables],
        "outermost_forwarded": _by_length(p for p in outer if pool[p]),
        "outermost_discarded": _by_length(p for p in outer if not pool[p]),
        "nested": _by_length(pool.keys() - outer),
    }


def _by_length(prefixes: Iterable[Prefix]) -> dict[str, int]:
    counts = Counter(prefix.length for prefix in prefixes)
    return {f"/{length}": counts[length] for length in sorted(counts)}


def stanford_statistics() -> dict[str, Any]:
    return dict(read_yaml(shipped("configs") / "stanford-derived" / "statistics.yaml").plain())


def synthetic_tables(seed: int, scale: int = 1) -> list[RouteTable]:
    """Tables with Stanford's sizes and prefix lengths, and `scale` times its nested prefixes."""
    statistics, rng = stanford_statistics(), random.Random(seed)
    pool: RouteTable = {}
    outer = [(n, True) for n in _lengths(statistics["outermost_forwarded"])]
    outer += [(n, False) for n in _lengths(statistics["outermost_discarded"])]
    for length, is_forwarded in sorted(outer):
        prefix = _inside(Prefix(0, 0), length, rng)
        while any(other.holds(prefix) for other in pool):
            prefix = _inside(Prefix(0, 0), length, rng)
        pool[prefix] = UNNAMED if is_forwarded else ()
    aggregates = dict(pool)
    for text, count in statistics["nested"].items():
        length = int(text[1:])
        parents = [prefix for prefix in pool if pool[prefix] and prefix.length < length]
        wanted = len(pool) + count * scale
        for _ in range(20 * count * scale):  # Short prefixes can run out of room.
            if len(pool) < wanted:
                pool.setdefault(_inside(rng.choice(parents), length, rng), UNNAMED)
    return [
        aggregates | {p: pool[p] for p in rng.sample(list(pool), min(size * scale, len(pool)))}
        for size in statistics["routes_per_router"]
    ]


def _lengths(counts: dict[str, int]) -> list[int]:
    return [int(text[1:]) for text, count in counts.items() for _ in range(count)]


def _inside(parent: Prefix, length: int, rng: random.Random) -> Prefix:
    return Prefix((parent.address | rng.randrange(parent.size)) & prefix_mask(length), length)
