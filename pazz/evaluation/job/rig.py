"""A scenario on a testbed, with the traffic that a profile prescribes."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice

from pazz.controlplane.plane import ControlPlane
from pazz.evaluation.baselines.strategies import STRATEGIES
from pazz.evaluation.plan.profiles import Config
from pazz.evaluation.translate.scenario import Scenario
from pazz.fuzzer.production import production_headers
from pazz.network.model import Port
from pazz.testbed.testbed import Options, Testbed
from pazz.tester.collector import Collector


class Rig:
    def __init__(
        self, scenario: Scenario, traffic: Config, seed: int, sources: Sequence[Port] = ()
    ) -> None:
        self.scenario = scenario
        self.traffic = traffic
        self.seed = seed
        self.sources = tuple(sources or scenario.sources[:1])
        self.plane = ControlPlane(scenario.network)
        self.testbed = Testbed(self.plane, Options(edges=traffic["edges"]))
        self.collector = Collector()
        self._headers: dict[tuple[str, Port], list[int]] = {}

    @property
    def data_path(self) -> str:
        return "AF_XDP" if self.testbed.afxdp else "packet sockets"

    def production(self, source: Port) -> list[int]:
        if (key := ("production", source)) not in self._headers:
            flows, seed = self.traffic["production"]["flows"], self._seed_for(source)
            flows = -(-flows // len(self.sources)) if self.scenario.is_whole else flows
            pair = source, self.scenario.destination
            self._headers[key] = production_headers(self.plane, *pair, flows, seed)
        return self._headers[key]

    def probes(self, strategy: str, source: Port) -> list[int]:
        """The headers that a strategy sends from a source, as many as the profile has flows."""
        if (key := (strategy, source)) not in self._headers:
            pair, seed = (source, self.scenario.destination), self._seed_for(source)
            probes = STRATEGIES[strategy](self.plane, pair, seed).probes()
            headers = (probe.header for probe in probes)
            self._headers[key] = list(islice(headers, self.traffic["fuzz"]["flows"]))
        return self._headers[key]

    def _seed_for(self, source: Port) -> int:
        return self.seed + self.sources.index(source)
