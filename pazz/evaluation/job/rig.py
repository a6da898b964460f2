"""A scenario with the traffic that a profile prescribes, and a testbed to run it on."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice

from pazz.controlplane.plane import ControlPlane
from pazz.evaluation.plan.profiles import Config
from pazz.evaluation.translate.scenario import Scenario
from pazz.extensions.registry import Plugin
from pazz.extensions.running_strategy import RunningStrategy
from pazz.extensions.site import FaultTarget
from pazz.fuzzer.production import production_headers
from pazz.fuzzer.strategy import Pair
from pazz.network.model import Port
from pazz.paper.algorithm2 import fuzz_areas
from pazz.switches.packets import frame_for
from pazz.testbed.testbed import Options, Testbed
from pazz.tester.collector import Collector

_DEFAULT_FLOWS = {"production": 1000, "fuzz": 16_384}


class ProbeList:
    """A strategy's first headers, which a replay goes through in a loop."""

    def __init__(self, strategy: RunningStrategy) -> None:
        self.strategy = strategy
        self.headers: list[int] = []
        self._frames: list[bytes] = []
        self._probes = strategy.probes()

    def draw_up_to(self, count: int) -> list[int]:
        """Draws no more than is needed, so that later headers can follow from earlier results."""
        missing = max(count - len(self.headers), 0)
        self.headers += (probe.header for probe in islice(self._probes, missing))
        return self.headers[:count]

    def frames_up_to(self, count: int) -> list[bytes]:
        self._frames += map(frame_for, self.draw_up_to(count)[len(self._frames) :])
        return self._frames[:count]


class Workload:
    """All of a trial that needs no switch."""

    def __init__(
        self, scenario: Scenario, traffic: Config, seed: int, sources: Sequence[Port] = ()
    ) -> None:
        self.scenario = scenario
        self.traffic = traffic
        self.seed = seed
        self.sources = tuple(sources or scenario.sources[:1])
        self.plane = ControlPlane(scenario.network)
        self._production: dict[Port, list[int]] = {}
        self._probe_lists: dict[tuple[str, Port], ProbeList] = {}

    @property
    def pairs(self) -> list[Pair]:
        """What is probed: one pair, or a whole network from every edge port."""
        if self.scenario.is_whole:
            return [(edge, None) for edge in self.plane.topology.edges]
        return [self.scenario.pair]

    @property
    def fault_target(self) -> FaultTarget:
        scenario = self.scenario
        destination = None if scenario.is_whole else scenario.destination
        return FaultTarget(self.plane, None, destination, scenario.side_entry, scenario.route_table)

    def flows(self, stream: str) -> int:
        """The headers in a stream's loop: as the profile's traffic says, or else the network."""
        of_network = self.scenario.flows.get(stream, _DEFAULT_FLOWS[stream])
        return int(self.traffic[stream].get("flows", of_network))

    def sweep_addresses(self, source: Port) -> int:
        corpus = self.plane.corpus(source, self.scenario.destination)
        return self.plane.space.destinations(fuzz_areas(corpus).sweep)

    def production(self, source: Port) -> list[int]:
        if source not in self._production:
            flows, seed = self.flows("production"), self._seed_for(source)
            flows = -(-flows // len(self.sources)) if self.scenario.is_whole else flows
            pair = source, self.scenario.destination
            self._production[source] = production_headers(self.plane, *pair, flows, seed)
        return self._production[source]

    def probes(self, strategy: Plugin, source: Port) -> ProbeList:
        """What a strategy sends from a source."""
        if (key := (strategy.name, source)) not in self._probe_lists:
            pair, seed = (source, self.scenario.destination), self._seed_for(source)
            running = RunningStrategy(strategy, self.plane, [pair], seed)
            self._probe_lists[key] = ProbeList(running)
        return self._probe_lists[key]

    def forget_probes(self, strategy: str) -> None:
        """Lets a strategy start afresh."""
        for source in self.sources:
            self._probe_lists.pop((strategy, source), None)

    def _seed_for(self, source: Port) -> int:
        return self.seed + self.sources.index(source)


class Rig(Workload):
    """A workload on a testbed, which making one brings up."""

    def __init__(
        self,
        scenario: Scenario,
        traffic: Config,
        seed: int,
        sources: Sequence[Port] = (),
        controller_port: int | None = None,
    ) -> None:
        super().__init__(scenario, traffic, seed, sources)
        self.testbed = Testbed(self.plane, Options(edges=traffic["edges"]), controller_port)
        self.collector = Collector()

    @property
    def data_path(self) -> str:
        return "AF_XDP" if self.testbed.afxdp else "packet sockets"

    @property
    def fault_target(self) -> FaultTarget:
        return super().fault_target._replace(testbed=self.testbed)
