"""The tester's CPU time and memory, from datagram to verdict."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from itertools import count, cycle, islice
from random import Random

from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.reports import ActualReport, Query
from pazz.errors import PazzError
from pazz.evaluation.benchmarks.datagrams import (
    SAMPLES_PER_DATAGRAM,
    datagram,
    flow_sample,
    tagged_frame,
)
from pazz.evaluation.benchmarks.memory import resident_megabytes
from pazz.evaluation.translate.scenario import Scenario
from pazz.network import fields as f
from pazz.network.match_syntax import parse_header
from pazz.paper.algorithm3 import localize
from pazz.tester.tester import Tester

_TCP = parse_header("tcp,tp_src=49152,tp_dst=80")
_DATAGRAMS_PER_BATCH = 32
_SOURCE_ADDRESS_AT = 34  # In a tagged IPv4 frame.


class Workload:
    """Healthy TCP flows of the first pair, each to an address in a random rule of the entry."""

    def __init__(self, scenario: Scenario, seed: int, destinations: int = 20_000) -> None:
        self.plane = ControlPlane(scenario.network)
        self._sources = scenario.sources[:1]
        self._random = rng = Random(seed)
        self._flows = count()
        rules = scenario.network.rules[self._sources[0].switch]
        headers = [
            _TCP | f.NW_DST.of(rule.value | rng.getrandbits(32) & ~rule.mask)
            for rule in rng.choices(rules, k=destinations)
        ]
        self._reports = []
        for header in headers:
            if expected := self.plane.expected_reports(self._sources, [Query(header)])[0]:
                exit_port, verify_port, verify_rule, _, leaving = rng.choice(expected)
                dpid = self.plane.topology.dpids[exit_port.switch]
                report = ActualReport(dpid, exit_port.number, leaving, verify_port, verify_rule)
                self._reports.append((report, tagged_frame(report)))
        if not self._reports:
            raise PazzError(f"no packet from {self._sources[0]} leaves the network")

    def tester(self) -> Tester:
        return Tester(self.plane, self.plane.topology, self._sources)

    def new_flows(self, flows: int) -> Iterator[tuple[ActualReport, bytes]]:
        """Makes samples of flows that have not been seen.

        No header comes twice: each flow has a source address of its own.
        """
        at = _SOURCE_ADDRESS_AT
        for (report, frame), number in zip(
            islice(cycle(self._reports), flows), self._flows, strict=False
        ):
            yield report, frame[:at] + number.to_bytes(4) + frame[at + 4 :]

    def seconds_per_sample(self, samples: int, flows: int = 1000) -> dict[str, float]:
        """For `flows` headers that the tester has seen, for new ones while its path table is
        still empty (`first`), and for new ones once that holds their paths."""
        tester, known = self.tester(), list(self.new_flows(flows))
        _judge(tester, list(_batches(iter(known))))
        seen = _judge(tester, list(_batches(iter(self._random.choices(known, k=samples)))))
        self.plane.path_table(self._sources).consistent.clear()
        first, new = (_judge(tester, list(_batches(self.new_flows(samples)))) for _ in range(2))
        return {"seen": seen / samples, "first": first / samples, "new": new / samples}

    def memory(self, headers: int, points: int = 10) -> Iterator[tuple[int, float]]:
        """The process's highest resident megabytes up to each share of the distinct headers."""
        tester, highest = self.tester(), resident_megabytes()
        yield 0, highest
        for _ in range(points):
            for batch in _batches(self.new_flows(headers // points)):
                _judge(tester, [batch])
                highest = max(highest, resident_megabytes())
            yield tester.counts.samples, highest

    def seconds_per_localization(self, reports: int) -> float:
        """Algorithm 3 on packets that left their path after a random hop, the expected in hand."""
        cases = []
        for report, _ in self._random.choices(self._reports, k=reports):
            (expected,) = self.plane.expected_reports(self._sources, [Query(report.header)])
            followed = self._random.choice(expected)
            hop = self._random.choice(followed.hops[:-1] or followed.hops)
            detour = sum({1 << self._random.randrange(32) for _ in range(6)})
            cases.append((followed.exit, hop.verify_port | detour, expected, self._sources))
        started = time.process_time()
        for case in cases:
            localize(*case)
        return (time.process_time() - started) / reports


def _batches(flows: Iterator[tuple[ActualReport, bytes]]) -> Iterator[list[bytes]]:
    samples = (flow_sample(*flow, number) for number, flow in enumerate(flows))
    datagrams = map(datagram, iter(lambda: list(islice(samples, SAMPLES_PER_DATAGRAM)), []))
    return iter(lambda: list(islice(datagrams, _DATAGRAMS_PER_BATCH)), [])


def _judge(tester: Tester, batches: Sequence[list[bytes]]) -> float:
    started = time.process_time()
    for batch in batches:
        tester.check(batch)
    seconds, counts = time.process_time() - started, tester.counts
    if counts.inconsistent or counts.unjudged or counts.untagged or counts.malformed_datagrams:
        raise PazzError(f"the tester did not accept every healthy sample: {counts}")
    return seconds
