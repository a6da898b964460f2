"""One trial of a user's network on a testbed of its own."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Literal

from pazz.controlplane.header_paths import HeaderPaths
from pazz.controlplane.plane import ControlPlane
from pazz.errors import InputError
from pazz.fuzzer.areas import fuzz_headers
from pazz.fuzzer.guided import Coverage
from pazz.fuzzer.production import production_headers
from pazz.network.frames import Stream
from pazz.network.match_syntax import format_match
from pazz.network.model import Network, Port
from pazz.probing.prober import REPORT_RATE
from pazz.probing.schedule import Schedule, side_entries
from pazz.switches.packets import frame_for
from pazz.testbed.injections import Injection
from pazz.testbed.replay import MAX_PACKETS, Replay, Traffic
from pazz.testbed.seal import run_sealed
from pazz.testbed.testbed import Options, Playback, Testbed
from pazz.tester.collector import Collector
from pazz.tester.critical import CriticalFlow, Watchdog
from pazz.tester.findings import Evidence, Finding, group_findings
from pazz.tester.judge import Tester
from pazz.trial.on_testbed import investigate

_PRODUCTION_FLOWS = 1000
_FUZZ_FLOWS = 16384
_PROGRESS_SECONDS = 5


@dataclass(frozen=True)
class Trial:
    network: Network
    source: Port
    destination: Port
    injections: Sequence[Injection]
    strategy: Literal["probing", "paper"]
    sampling: int
    seconds: float
    production_rate: float
    probe_rate: float
    critical: Sequence[CriticalFlow]
    links: Literal["patch", "veth"]
    use_dumps: bool
    seed: int

    def run(self, say: Callable[[str], None]) -> Outcome:
        """`say` is called inside the testbed's process, so it must pickle."""
        return run_sealed(_run, self, say)


@dataclass(frozen=True)
class Outcome:
    strategy: str
    samples: int
    probes: int
    production_packets: int
    production_rate: int
    loss: float
    coverage: Coverage | None
    findings: tuple[Finding, ...]

    def __str__(self) -> str:
        count = len(self.findings)
        lines = [
            *(f"{finding}\n" for finding in self.findings),
            f"{count or 'No'} finding{'s' * (count != 1)} in {self.samples:,} samples.",
            f"Sent {self.probes:,} probes and {self.production_packets:,} production packets"
            f" ({self.production_rate:,} a second); the testbed lost {self.loss:.1%}.",
        ]
        return "\n".join(lines + [f"Coverage: {self.coverage}."] * bool(self.coverage))


def _run(trial: Trial, say: Callable[[str], None]) -> Outcome:
    plane = ControlPlane(trial.network)
    for loop in plane.loops(trial.source):
        say(f"pazz: warning: {loop}; such headers are not judged")
    if not plane.reachable(trial.source, trial.destination).satisfiable():
        say(f"pazz: warning: the rules carry nothing from {trial.source} to {trial.destination}")
    traffic = _production(trial, plane)
    say(f"Starting {len(plane.topology.dpids)} switches with {trial.network.rule_count:,} rules.")
    testbed, collector = Testbed(plane, Options(trial.links)), Collector()
    testbed.inject(trial.injections)
    testbed.sample_exits(collector.port, trial.sampling, REPORT_RATE)
    host = testbed.wiring.hosts[trial.source]
    replayed = [
        Traffic(host, stream, frames, rate, min(math.ceil(rate * trial.seconds), MAX_PACKETS))
        for stream, headers, rate in traffic
        if rate and (frames := list(map(frame_for, headers)))
    ]
    run = _run_probing if trial.strategy == "probing" else _run_paper
    return run(trial, testbed, collector, replayed, _Progress(trial.seconds, say))


def _production(trial: Trial, plane: ControlPlane) -> list[tuple[Stream, list[int], float]]:
    """Each stream that tcpreplay sends: its headers and its rate."""

    def without_loops(headers: list[int]) -> list[int]:
        return [
            one for one in headers if not (loops and HeaderPaths(plane, trial.source, one).loops)
        ]

    pair, loops = (trial.source, trial.destination), plane.loops(trial.source)
    headers = production_headers(plane, *pair, _PRODUCTION_FLOWS, trial.seed)
    streams = [(Stream.PRODUCTION, without_loops(headers), trial.production_rate)]
    for match, rate in trial.critical:
        delivered = plane.space.matching(*match) & plane.reachable(*pair)
        if not delivered.satisfiable():
            raise InputError(f"the rules do not deliver the critical flow {format_match(match)}")
        streams.append((Stream.PRODUCTION, [plane.space.example(delivered)], rate))
    if trial.strategy == "paper":
        headers = list(islice(fuzz_headers(plane.corpus(*pair), trial.seed), _FUZZ_FLOWS))
        streams.append((Stream.FUZZ, headers, trial.probe_rate))
    return streams


class _Progress:
    def __init__(self, seconds: float, say: Callable[[str], None]) -> None:
        self._seconds, self._say = seconds, say
        self._started: float | None = None
        self._said = 0

    def show(self, samples: int) -> None:
        self._started = self._started or time.monotonic()
        if (elapsed := time.monotonic() - self._started) > (self._said + 1) * _PROGRESS_SECONDS:
            self._said += 1
            self._say(
                f"{min(elapsed, self._seconds):.0f} of {self._seconds:g} s: {samples:,} samples"
            )


def _run_probing(
    trial: Trial,
    testbed: Testbed,
    collector: Collector,
    traffic: list[Traffic],
    progress: _Progress,
) -> Outcome:
    plane, pair = testbed.plane, (trial.source, trial.destination)
    schedule = Schedule(plane, [pair], trial.seed, side_entries(plane, *pair))
    investigation = investigate(testbed, collector, schedule, trial.probe_rate, trial.use_dumps)
    investigation.watchdog = Watchdog(trial.critical, trial.sampling)
    deadline = time.monotonic() + trial.seconds

    def poll(seconds: float, _: Sequence[Replay]) -> bool:
        progress.show(investigation.counts.samples)
        if time.monotonic() > deadline:
            investigation.stop_fuzzing()
        return investigation.step(seconds)

    playback = testbed.play(traffic, trial.seconds, poll)
    while time.monotonic() < deadline:  # Where the entry switch forwards nothing to replay.
        poll(deadline - time.monotonic(), ())
    investigation.finish()
    found = investigation.counts.samples, investigation.prober.sent, investigation.findings()
    return _outcome(trial, traffic, playback, *found, schedule.coverage())


def _run_paper(
    trial: Trial,
    testbed: Testbed,
    collector: Collector,
    traffic: list[Traffic],
    progress: _Progress,
) -> Outcome:
    plane = testbed.plane
    tester = Tester(plane, plane.topology, [trial.source])
    evidence, watchdog = Evidence(), Watchdog(trial.critical, trial.sampling)

    def poll(seconds: float, replays: Sequence[Replay]) -> bool:
        progress.show(tester.counts.samples)
        now, samples = time.monotonic(), tester.read(collector.receive(seconds) + collector.drain())
        evidence.add(tester.judge(samples))
        if replays:
            watchdog.observe((report.header for report, _ in samples), now)
        return bool(samples)

    playback = testbed.play(traffic, trial.seconds, poll)
    findings = [*group_findings(plane, tester, evidence), *watchdog.alarms.values()]
    sent = zip(traffic, playback.sent, strict=True)
    probes = sum(one.packets for stream, one in sent if stream.stream is Stream.FUZZ)
    return _outcome(trial, traffic, playback, tester.counts.samples, probes, findings, None)


def _outcome(
    trial: Trial,
    traffic: list[Traffic],
    playback: Playback,
    samples: int,
    probes: int,
    findings: list[Finding],
    coverage: Coverage | None,
) -> Outcome:
    streams = zip(traffic, playback.sent, strict=True)
    sent = [one for stream, one in streams if stream.stream is Stream.PRODUCTION]
    packets, rate = sum(one.packets for one in sent), round(sum(one.rate for one in sent))
    loss = round(playback.loss, 5)
    return Outcome(trial.strategy, samples, probes, packets, rate, loss, coverage, tuple(findings))
