"""One trial of a user's network on a testbed of its own."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

from pazz.controlplane.address import LOOPBACK, Address
from pazz.controlplane.header_paths import HeaderPaths
from pazz.controlplane.plane import MAX_LOOPS_SHOWN, ControlPlane
from pazz.errors import PazzError
from pazz.fuzzer.strategy import Pair
from pazz.monitor.settling import Settling
from pazz.network.frames import Stream
from pazz.network.injections import Injection
from pazz.network.model import Network, Port
from pazz.probing.plan import ProbePlan, side_entries
from pazz.probing.prober import CROWD, REPORT_RATE
from pazz.relay.relay import Relay
from pazz.switches.packets import frame_for
from pazz.testbed.hosts import Hosts, hosts_of
from pazz.testbed.replay import MAX_PACKETS, Replay, Sent, Traffic
from pazz.testbed.seal import run_sealed
from pazz.testbed.testbed import Options, Playback, Testbed
from pazz.tester.collector import Collector
from pazz.tester.critical import CriticalFlow, Watchdog
from pazz.tester.findings import Finding, unix_time
from pazz.tester.grouping import Evidence, group_findings
from pazz.tester.judge import Counts, Tester
from pazz.trial.on_testbed import investigate
from pazz.trial.outcome import Outcome
from pazz.trial.outside_controller import CONTROLLER, SETTLE_SECONDS, OutsideController
from pazz.trial.traffic import HeaderStream, sent_header, traffic_streams, without_packet_ins

_PROGRESS_SECONDS = 5
_STEP_SECONDS = 0.01
_HOSTS_SPARE_SECONDS = 60
_MAX_PATCHED_SWITCHES = 100  # On one path. The fork has room for 600 nested lookups and groups.


@dataclass(frozen=True)
class Trial:
    network: Network
    source: Port | None  # None stands for every edge port.
    destination: Port | None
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
    controller_command: str | None = None  # The network then gives only the topology.

    @property
    def pairs(self) -> list[Pair]:
        edges = (edge for edge in self.network.topology.edges if edge != self.destination)
        return [(source, self.destination) for source in ([self.source] if self.source else edges)]

    def run(self, say: Callable[[str], None]) -> Outcome:
        """`say` is called inside the testbed's process, so it must pickle."""
        return run_sealed(_run, self, say)


def _run(trial: Trial, say: Callable[[str], None]) -> Outcome:
    return TrialRun(trial, say).run()


class TrialRun:
    """A trial inside its namespaces. Making one brings the testbed up, with the faults in it."""

    def __init__(self, trial: Trial, say: Callable[[str], None]) -> None:
        plane, (source, destination) = (
            ControlPlane(trial.network),
            (trial.source, trial.destination),
        )
        self._relay: Relay | None = None
        if trial.controller_command:
            self._learn_rules(plane, trial, say)
        self._sources, self._sides = tuple(port for port, _ in trial.pairs), list[Pair]()
        if source and destination and trial.strategy == "probing":
            self._sides = side_entries(plane, source, destination)
        sources = *self._sources, *(port for port, _ in self._sides)
        self._loops = plane.loops(*sources)[:MAX_LOOPS_SHOWN]
        self._unjudged = plane.unjudged(*sources)
        if self._loops:
            say(f"pazz: warning: {self._loops[0]}; headers that loop are not judged")
        exits = [destination] if destination else plane.topology.edges
        if not plane.graph(*self._sources).headers_leaving(exits).satisfiable():
            ends = f"{source or 'any edge port'} to {destination or 'any edge port'}"
            say(f"pazz: warning: the rules carry nothing from {ends}")
        streams = traffic_streams(
            plane, trial.pairs, trial.production_rate, trial.critical, trial.seed,
            trial.probe_rate if trial.strategy == "paper" else 0,
        )  # fmt: skip
        if self._relay:
            streams = [without_packet_ins(plane, stream) for stream in streams]
        else:
            # The datapath recirculates a packet six times at most, over all patched switches.
            needs_wires = plane.forwarding.traits.recirculates
            needs_wires = needs_wires or _has_long_path(plane, streams)
            switches, rules = len(plane.topology.dpids), trial.network.rule_count
            say(f"Starting {switches} switches with {rules:,} rules.")
            self.testbed = Testbed(plane, Options("veth" if needs_wires else trial.links))
        self._collector = Collector()
        if trial.injections:
            self.testbed.inject(trial.injections)
            self.testbed.wiring.limit_laps()
        self.testbed.sample_exits(self._collector.port, trial.sampling, REPORT_RATE)
        self._collector.drain()
        hosts = self.testbed.wiring.hosts
        self._traffic = [
            Traffic(
                hosts[port], stream, frames, rate, min(math.ceil(rate * trial.seconds), MAX_PACKETS)
            )
            for port, stream, headers, rate in streams
            if rate and (frames := list(map(frame_for, headers)))
        ]
        self._sent_header = partial(sent_header, streams)
        self._trial, self._say, self._progress = trial, say, _Progress(trial.seconds, say)

    def _learn_rules(self, plane: ControlPlane, trial: Trial, say: Callable[[str], None]) -> None:
        assert trial.controller_command
        say(f"Starting the controller and {len(plane.topology.dpids)} switches.")
        self._outside = OutsideController(trial.controller_command)
        self._relay = relay = Relay(Address(LOOPBACK, 0), CONTROLLER, is_trial=True)
        relay.follow(plane)
        self.testbed = Testbed(plane, Options(trial.links, tags_itself=True), relay.port)
        self._outside.wait_until_connected(relay, len(plane.topology.dpids))
        lifetime = SETTLE_SECONDS + trial.seconds + _HOSTS_SPARE_SECONDS
        hosts = Hosts(hosts_of(plane.topology), self.testbed.wiring.hosts, lifetime)
        self._outside.wait_until_settled(relay, say)
        rules = plane.network().rule_count
        say(f"The controller has installed {rules:,} rules; {hosts.pongs:,} pings were answered.")
        if not rules:
            raise PazzError("the controller has installed no rule, so there is nothing to check")

    def run(self) -> Outcome:
        return self._run_probing() if self._trial.strategy == "probing" else self._run_paper()

    def _run_probing(self) -> Outcome:
        trial, testbed = self._trial, self.testbed
        plan = ProbePlan(testbed.plane, trial.pairs, trial.seed, self._sides)
        investigation = investigate(
            testbed, self._collector, plan, trial.probe_rate, trial.use_dumps, self._relay
        )
        settling = Settling(testbed.plane, self._relay) if self._relay else None
        investigation.watchdog = self._watchdog()
        investigation.sent_header = self._sent_header
        deadline = (started := time.monotonic()) + trial.seconds

        def poll(seconds: float, _: Sequence[Replay]) -> bool:
            self._progress.show(investigation.counts.samples)
            if time.monotonic() > deadline:
                investigation.stop_fuzzing()
            if not (self._relay and settling):
                return investigation.step(seconds)
            self._outside.check_alive()
            self._relay.follow(investigation.plane)
            return settling.step(investigation, seconds) and time.monotonic() < deadline

        playback = testbed.play(self._traffic, trial.seconds, poll)
        while time.monotonic() < deadline:  # Where the entry switch forwards nothing to replay.
            poll(deadline - time.monotonic(), ())
        investigation.finish(lambda: poll(_STEP_SECONDS, ()))
        if investigation.prober.was_crowded:
            self._say(
                f"pazz: warning: patch links may cut off a flood of {CROWD} copies or more,"
                " so its lost copies are not judged; use --links veth"
            )
        investigation.counts.unjudged += settling.excused if settling else 0
        found = investigation.counts, investigation.prober.sent, investigation.findings()
        outcome = self._outcome(playback, *found)
        return replace(
            outcome,
            coverage=investigation.routine.coverage(with_gaps=True),
            unexamined=investigation.unexamined,
            judged=outcome.judged + investigation.prober.packet_ins,
            started=unix_time(started),
        )

    def _run_paper(self) -> Outcome:
        trial, plane, collector = self._trial, self.testbed.plane, self._collector
        tester = Tester(plane, plane.topology, self._sources)
        evidence, watchdog = Evidence(), self._watchdog()

        def poll(seconds: float, replays: Sequence[Replay]) -> bool:
            self._progress.show(tester.counts.samples)
            now = time.monotonic()
            samples = tester.read(collector.receive(seconds) + collector.drain())
            evidence.add(
                mismatch._replace(sent=self._sent_header(mismatch))
                for mismatch in tester.judge(samples)
            )
            if replays:
                watchdog.observe((report.header for report, _ in samples), now)
            return bool(samples)

        playback = self.testbed.play(self._traffic, trial.seconds, poll)
        findings = [*group_findings(plane, tester, evidence), *watchdog.alarms.values()]
        probes = sum(replay.packets for replay in self._sent(playback, Stream.FUZZ))
        return self._outcome(playback, tester.counts, probes, findings)

    def _watchdog(self) -> Watchdog:
        leaving_as = partial(self.testbed.plane.leaving_as, self._sources)
        return Watchdog(self._trial.critical, self._trial.sampling, leaving_as)

    def _sent(self, playback: Playback, stream: Stream) -> list[Sent]:
        replayed = zip(self._traffic, playback.sent, strict=True)
        return [sent for traffic, sent in replayed if traffic.stream is stream]

    def _outcome(
        self, playback: Playback, samples: Counts, probes: int, findings: list[Finding]
    ) -> Outcome:
        sent = self._sent(playback, Stream.PRODUCTION)
        packets, rate = (
            sum(replay.packets for replay in sent),
            round(sum(replay.rate for replay in sent)),
        )
        counts = samples.samples, probes, packets, rate, round(playback.loss, 5)
        gaps = self._loops, 0, self._unjudged, samples.unjudged, samples.samples - samples.unjudged
        return Outcome(self._trial.strategy, *counts, None, tuple(findings), *gaps)


def _has_long_path(plane: ControlPlane, streams: Sequence[HeaderStream]) -> bool:
    if len(plane.topology.links) <= _MAX_PATCHED_SWITCHES:
        return False
    packets = {
        (stream.source, header)
        for stream in streams
        if stream.stream is Stream.PRODUCTION
        for header in stream.headers
    }
    paths = (HeaderPaths(plane, *packet) for packet in packets)
    return any(path.length > _MAX_PATCHED_SWITCHES for path in paths)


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
