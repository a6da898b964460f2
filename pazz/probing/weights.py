"""Whether the flows that took each bucket of a select group fit the buckets' weights."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

FALSE_ALARM_CHANCE = 1e-9  # Of one test. A finding takes two.

_HASH_SLACK = 0.9  # No real hash is perfect.
_LEAST_SLOTS, _MOST_SLOTS = 16, 256
_INTEGRATION_STEPS = 2000


@lru_cache(1024)
def healthy_shares(weights: tuple[int, ...]) -> list[tuple[float, float]]:
    """The least and most that each bucket may get, under either of Open vSwitch's methods."""
    methods = [weight / sum(weights) for weight in weights], _by_score(weights), _by_slots(weights)
    return [(min(shares), max(shares)) for shares in zip(*methods, strict=True)]


def _by_score(weights: Sequence[int]) -> list[float]:
    """The shares under `hash`. It takes the highest of hash times weight, which is not fair."""
    points = [(step + 0.5) / _INTEGRATION_STEPS for step in range(_INTEGRATION_STEPS)]
    counts = Counter(weights)

    def chance(weight: int) -> float:
        rivals = (counts - Counter([weight])).items()
        wins = (
            math.prod(min(1, point * weight / rival) ** number for rival, number in rivals)
            for point in points
        )
        return sum(wins) / _INTEGRATION_STEPS

    return list(map({weight: chance(weight) for weight in counts}.__getitem__, weights))


def _by_slots(weights: Sequence[int]) -> list[float]:
    """The shares under `dp_hash`. It deals out a power of two of slots by Webster's method."""
    slots = max(_LEAST_SLOTS, 1 << (math.ceil(sum(weights) / min(weights)) - 1).bit_length())
    if slots > _MOST_SLOTS:
        return _by_score(weights)
    dealt = [0] * len(weights)
    for _ in range(slots):
        claims = [weight / (2 * count + 1) for weight, count in zip(weights, dealt, strict=True)]
        dealt[claims.index(max(claims))] += 1
    return [count / slots for count in dealt]


def is_skewed(
    counts: Sequence[int], unknown: Sequence[int], flows: int, shares: Sequence[tuple[float, float]]
) -> bool:
    """Whether some bucket has got more or fewer flows than chance allows.

    A flow of unknown way counts for each bucket that it may have taken, if that is in the switch's
    favour. So no other fault can skew it.
    """
    limit = math.log(2 * len(counts) / FALSE_ALARM_CHANCE)
    return any(
        _surprise(count + maybe, flows, least * _HASH_SLACK) > limit
        or _surprise(flows - count, flows, (1 - most) * _HASH_SLACK) > limit
        for count, maybe, (least, most) in zip(counts, unknown, shares, strict=True)
    )


def _surprise(count: int, trials: int, chance: float) -> float:
    """Chernoff's bound: so few, or fewer, come with a chance of at most e to the minus this."""
    if not trials or (share := count / trials) >= chance:
        return 0
    rest = (1 - share) * math.log((1 - share) / (1 - chance))
    return trials * (rest + (share * math.log(share / chance) if share else 0))
