"""Fits what the paper leaves unsaid to its two times for `grid16` at 1/100, and to nothing else.

Usage: fit.py

The settings are the size of the sweep area, the number of probes in the loop, and the width of
Type-a faults. Their places get a third each. No switch runs: each probe through a fault is sampled
with a chance of one in a hundred, and Type-p faults, which take under a second, count as 0.
"""

import itertools
import math
import statistics
from random import Random

from pazz.evaluation.routes.reading import route_tables
from pazz.evaluation.routes.tables import Prefix, outermost, pooled
from pazz.evaluation.translate.sweep_area import spare_blocks, withheld_aggregates
from pazz.network.fields import prefix_mask

HALF_SECONDS, ALL_SECONDS = 25, 105
ENTRY_RULES, RATE, SAMPLING, FAULTS, TYPE_P_SHARE = 60_000 // 16, 1000, 100, 30, 0.35
RUNS = 400

SWEEP_ADDRESSES_PER_RULE = range(2, 11)
LOOP_IN_SWEEP_AREAS = (2, 3, 4)
LENGTHS = (6, 7, 8, 9, 10)


def seconds_to_detect(in_sweep, in_residual, sweep, loop, rng):
    """For a fault that so many of each lap's probes meet, the sweep area's coming first."""
    laps, rest = divmod(rng.expovariate(1 / SAMPLING), in_sweep + in_residual)
    if rest < in_sweep:
        return (laps * loop + sweep * rest / in_sweep) / RATE
    return (laps * loop + sweep + (loop - sweep) * (rest - in_sweep) / in_residual) / RATE


def one_run(pool, aggregates, sweep, loop, length, rng):
    forwarded = [prefix for prefix in aggregates if pool[prefix]]
    blocks = withheld_aggregates(forwarded, sweep)
    blocks += spare_blocks(aggregates, sweep - sum(block.size for block in blocks), rng)
    kept = [prefix for prefix in forwarded if prefix not in blocks]
    around = sorted({Prefix(block.address & prefix_mask(length), length) for block in blocks})
    free = [wide for wide in around if not any(wide.holds(p) or p.holds(wide) for p in kept)]
    type_a = int(FAULTS * (1 - TYPE_P_SHARE) + rng.random())
    at_boundary = rng.sample(free, min(int(type_a / 3 + rng.random()), len(free)))
    in_sweep = [sum(block.size for block in blocks if wide.holds(block)) for wide in at_boundary]
    in_sweep += [0] * (type_a - len(at_boundary))
    in_residual = (loop - sweep) / 2**length
    times = [seconds_to_detect(hits, in_residual, sweep, loop, rng) for hits in in_sweep]
    times += [0] * (FAULTS - type_a)
    return statistics.median(times), max(times)


def main():
    pool, fits = pooled(route_tables({}, "stanford")), []
    aggregates = outermost(pool)
    grid = itertools.product(SWEEP_ADDRESSES_PER_RULE, LOOP_IN_SWEEP_AREAS, LENGTHS)
    for per_rule, areas, length in grid:
        rng, sweep = Random(1), per_rule * ENTRY_RULES
        runs = [one_run(pool, aggregates, sweep, areas * sweep, length, rng) for _ in range(RUNS)]
        half, last = map(statistics.mean, zip(*runs, strict=True))
        error = math.hypot(math.log(half / HALF_SECONDS), math.log(last / ALL_SECONDS))
        fits.append((error, per_rule, areas * per_rule, length, half, last))
    for error, per_rule, flows, length, half, last in sorted(fits)[:5]:
        print(
            f"{per_rule} sweep addresses and {flows} probes for each rule, faults of /{length}:"
            f" half in {half:.1f} s, all in {last:.0f} s, off by {error:.1%}"
        )


if __name__ == "__main__":
    main()
