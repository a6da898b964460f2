"""Probes for each difference between a switch's dump and the belief. Only they can convict."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from pazz.controlplane.plane import ControlPlane
from pazz.fuzzer.coverage import Gap, gaps_of
from pazz.fuzzer.probe import Probe
from pazz.fuzzer.solver import HeaderSolver
from pazz.fuzzer.variation import LARGEST_FRAME
from pazz.probing.dumps import Differences
from pazz.probing.plan import ProbePlan
from pazz.probing.tools import Tools
from pazz.session.scheduler import Budget

_MAX_RULES = 256  # Of one switch.
_PROBES_OF_A_KIND = 4
_UNCONFIRMED = "it differs from the controller's rules, but no packet has shown that"


class DumpHints:
    """Reads the switches' dumps now and then, and keeps probes for where they differ."""

    budget = Budget(pause=30, share=0.1, starts_at_once=True)

    def __init__(self, tools: Tools) -> None:
        self.probes: Iterator[Probe] = iter(())
        self._tools = tools
        self._differences: dict[str, Differences] = {}

    def read_dumps(self, plan: ProbePlan) -> None:
        if not (dumps := self._tools.dumps):
            return
        solvers = [fuzzer.solver for fuzzer in plan.fuzzers]
        switches = dict.fromkeys(switch for solver in solvers for switch, _ in solver.tables)
        found = {switch: dumps.differences(self._tools.plane, switch) for switch in switches}
        self._differences = {switch: some for switch, some in found.items() if some}
        if self._differences:
            probes = [out for solver in solvers for out in hinted_probes(solver, self._differences)]
            self.probes = iter(probes)

    def gaps(self) -> Iterator[Gap]:
        """The switches whose dump differs, and that no probe has convicted."""
        findings = (fault.finding for fault in self._tools.located.all)
        blamed = {finding.switch for finding in findings if not finding.link}
        unblamed = [switch for switch in self._differences if switch not in blamed]
        return gaps_of("dump", ((switch, _UNCONFIRMED) for switch in unblamed))


def hinted_probes(solver: HeaderSolver, differences: dict[str, Differences]) -> Iterator[Probe]:
    """Probes for each rule that one side lacks: headers that either side delivers."""
    plane, network, sources = solver.plane, solver.plane.network(), solver.sources
    dumped = {switch: difference.dumped for switch, difference in differences.items()}
    as_dumped = ControlPlane(replace(network, rules={**network.rules, **dumped}), plane.space)
    as_dumped.set_port_states(plane.forwarding.ports.reported)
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
