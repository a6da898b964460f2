"""Probes for each difference between a switch's dump and the belief. Only they can convict."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from pazz.controlplane.plane import ControlPlane
from pazz.fuzzer.probe import Probe
from pazz.fuzzer.solver import HeaderSolver
from pazz.fuzzer.variation import LARGEST_FRAME
from pazz.probing.dumps import Differences

_MAX_RULES = 256  # Of one switch.
_PROBES_OF_A_KIND = 4


def hinted_probes(solver: HeaderSolver, differences: dict[str, Differences]) -> Iterator[Probe]:
    """For a rule of either side: headers that the belief delivers, and that the dumps do."""
    plane, network, sources = solver.plane, solver.plane.network(), solver.sources
    dumped = {switch: difference.dumped for switch, difference in differences.items()}
    as_dumped = ControlPlane(replace(network, rules={**network.rules, **dumped}), plane.space)
    as_dumped.set_port_states(plane.forwarding.ports.reported)
    corpus = as_dumped.corpus(sources[0], sources[0])
    by_dumps = HeaderSolver(
        as_dumped, sources, corpus, solver.rng, solver.by_packet_out, believed=plane
    )
    wanted = solver.delivered ^ by_dumps.delivered, solver.delivered, by_dumps.delivered
    for switch, (_, unknown, missing) in differences.items():
        rules = [*((by_dumps, rule) for rule in unknown), *((solver, rule) for rule in missing)]
        for side, rule in solver.rng.sample(rules, min(len(rules), _MAX_RULES)):
            for headers in wanted:
                for number in range(_PROBES_OF_A_KIND):
                    if not (probe := side.at_rule(switch, rule, headers)):
                        break
                    yield probe._replace(size=0 if number else LARGEST_FRAME)
