"""How often tags collide on random paths, beside the paper's formulas."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import combinations
from random import Random
from typing import NamedTuple

from pazz.network import tags
from pazz.network.model import Rule
from pazz.paper.algorithm1 import Shim, tag

_SWITCHES = 4096


class Collisions(NamedTuple):
    event: str
    trials: int
    hits: int
    formula: float  # The paper's probability.


def measure_collisions(hops: int, paths: int, trials: int, rng: Random) -> Iterator[Collisions]:
    """Each trial tags one header's paths, which cross random switches, ports and rules.

    - `verify-port`: a port that is not on a path passes that path's Bloom filter.
    - `verify-rule`: two of the paths have the same Verify_Rule.
    - `both`: two paths have the same Verify_Rule, and a port of one passes the other's filter.
    - `same-report`: two paths have both tags equal, which is what would hide a fault.
    """
    switches = []
    for _ in range(_SWITCHES):
        dpid, rule = rng.getrandbits(64), Rule(0, rng.randrange(33), 0, 0, (), rng.getrandbits(32))
        in_port = rng.randrange(1, 49)
        switches.append((tags.port_bits(dpid, in_port), dpid, in_port, rule))
    hits: Counter[str] = Counter()
    for _ in range(trials):
        crossed = iter(rng.sample(switches, (hops + 1) * paths))
        by_rule_tag: dict[int, list[tuple[int, int]]] = {}
        for _ in range(paths):
            shim = Shim()
            for _ in range(hops):
                bits, dpid, in_port, rule = next(crossed)
                shim = tag(shim, dpid, in_port, rule)
            verify_port, verify_rule = shim
            by_rule_tag.setdefault(verify_rule, []).append((verify_port, bits))
            hits["verify-port"] += not next(crossed)[0] & ~verify_port
        pairs = [pair for alike in by_rule_tag.values() for pair in combinations(alike, 2)]
        hits["verify-rule"] += bool(pairs)
        hits["both"] += any(not bits & ~bloom for (bloom, _), (_, bits) in pairs)
        hits["same-report"] += any(first_bloom == other for (first_bloom, _), (other, _) in pairs)
    bloom_formula, birthday_formula = 0.6185 ** (32 / hops), paths**2 / 2**17
    yield Collisions("verify-port", trials * paths, hits["verify-port"], bloom_formula)
    yield Collisions("verify-rule", trials, hits["verify-rule"], birthday_formula)
    for event in ("both", "same-report"):
        yield Collisions(event, trials, hits[event], bloom_formula * birthday_formula)
