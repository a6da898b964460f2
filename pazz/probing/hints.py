"""Probes for each difference between a switch's dump and the belief. Only they can confirm it."""

from __future__ import annotations

from collections.abc import Iterator

from pazz.fuzzer.probe import Probe
from pazz.fuzzer.solver import HeaderSolver
from pazz.fuzzer.variation import LARGEST_FRAME
from pazz.probing.dumps import Differences

_MAX_RULES = 256  # Of one switch.
_PROBES_OF_A_KIND = 4


def hinted_probes(solver: HeaderSolver, differences: dict[str, Differences]) -> Iterator[Probe]:
    """Probes for each rule that one side lacks: headers that either side delivers."""
    plane, sources = solver.plane, solver.sources
    dumped = {switch: difference.dumped for switch, difference in differences.items()}
    as_dumped = plane.variant(dumped, solver.forwarding.assumed_state)
    corpus = as_dumped.corpus(sources[0], sources[0])
    by_dumps = HeaderSolver(
        as_dumped, sources, corpus, solver.rng, solver.by_packet_out, believed=plane
    )
    wanted = solver.delivered ^ by_dumps.delivered, solver.delivered, by_dumps.delivered
    for switch, difference in differences.items():
        rules = [(by_dumps, rule) for rule in difference.unknown]
        rules += [(solver, rule) for rule in difference.missing]
        for side, rule in solver.rng.sample(rules, min(len(rules), _MAX_RULES)):
            for headers in wanted:
                for number in range(_PROBES_OF_A_KIND):
                    if not (probe := side.at_rule(switch, rule, headers)):
                        break
                    yield probe._replace(size=0 if number else LARGEST_FRAME)
