"""One trial of a user's network on a testbed of its own."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

from pazz.controlplane.address import LOOPBACK, Address
from pazz.controlplane.header_paths import HeaderPaths
from pazz.controlplane.plane import MAX_LOOPS_SHOWN, ControlPlane
from pazz.errors import PazzError
from pazz.extensions.expected import Packet
from pazz.extensions.headers import Header
from pazz.extensions.lab import LabSetting
from pazz.extensions.registry import Plugin
from pazz.extensions.running_strategy import RunningStrategy
from pazz.fuzzer.strategy import Pair
from pazz.network.frames import Stream
from pazz.network.injections import Injection
from pazz.network.model import Network, Port
from pazz.probing.plan import ProbePlan, side_entries
from pazz.probing.prober import REPORT_RATE
from pazz.probing.start import probing_session
from pazz.progress import Progress, repeating, silent
from pazz.relay.relay import Relay
from pazz.session.passive import PaperDetector, passive_session
from pazz.session.session import D, Session
from pazz.switches.links import CROWD
from pazz.switches.packets import frame_for
from pazz.testbed.hosts import Hosts, hosts_of
from pazz.testbed.links import TestbedLinks
from pazz.testbed.playing import Playback
from pazz.testbed.replay import MAX_PACKETS, Sent, Traffic
from pazz.testbed.seal import run_sealed
from pazz.testbed.testbed import STRAGGLER_SECONDS, Options, Testbed
from pazz.testbed.timeline import Timeline, timed_changes
from pazz.tester.collector import Collector
from pazz.tester.critical import CriticalFlow
from pazz.tester.findings import Finding
from pazz.tester.tester import Counts
from pazz.trial.ending import PROGRESS_SECONDS, AfterTime, AfterWork
from pazz.trial.on_testbed import access_to
from pazz.trial.outcome import Outcome
from pazz.trial.outside_controller import CONTROLLER, SETTLE_SECONDS, OutsideController
from pazz.trial.traffic import HeaderStream, sent_header, traffic_streams, without_packet_ins
from pazz.trial.with_detector import NOT_SENT, run_with_detector

MAX_SECONDS = 600  # Of a trial that is given no time, beyond its last timed change.
_BUSY_HOSTS_SECONDS = 0.25  # The wait for late samples, where the hosts never fall silent.
_HOSTS_SPARE_SECONDS = 60
_LATE_SECONDS = 1  # A timed change that is later than this gets a warning.
_MAX_PATCHED_SWITCHES = 100  # On one path. The fork has room for 600 nested lookups and groups.
# Each probe may leave a flow in the switches' cache, which would grow for as long as a trial runs.
_IDLE_SECONDS = 30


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
    probe_strategy: Plugin | None = None  # It chooses the probes of `probing`.
    detector: Plugin | None = None  # It runs in place of either strategy.
    is_open_ended: bool = False  # It goes on past `seconds` until its work is done.

    @property
    def max_seconds(self) -> float:
        last_change = max((injection.at for injection in self.injections), default=0)
        return last_change + MAX_SECONDS if self.is_open_ended else self.seconds

    @property
    def pairs(self) -> list[Pair]:
        edges = (edge for edge in self.network.topology.edges if edge != self.destination)
        return [(source, self.destination) for source in ([self.source] if self.source else edges)]

    def run(self, say: Callable[[str], None]) -> Outcome:
        """Runs it in namespaces of its own. `say` is called there, so it must pickle."""
        return run_sealed(_run, self, say)


def _run(trial: Trial, say: Callable[[str], None]) -> Outcome:
    with repeating(say, PROGRESS_SECONDS) as progress:
        running = TrialRun(trial, say, progress)
        return running.run()


class TrialRun:
    """A trial inside its namespaces. Making one brings the testbed up, with the faults in it."""

    def __init__(self, trial: Trial, say: Progress, progress: Progress = silent) -> None:
        """`say` gets what must be shown, and `progress` what the trial is busy with."""
        self._trial, self._say, self._progress = trial, say, progress
        self._warnings: list[str] = []
        plane = ControlPlane(trial.network)
        source, destination = trial.source, trial.destination
        self._relay: Relay | None = None
        if trial.controller_command:
            self._learn_rules(plane, trial, say)
        progress("following every header through the rules")
        self._sources, self._sides = tuple(port for port, _ in trial.pairs), list[Pair]()
        if source and destination and trial.strategy == "probing":
            self._sides = side_entries(plane, source, destination)
        sources = *self._sources, *(port for port, _ in self._sides)
        self._loops = plane.loops(*sources)[:MAX_LOOPS_SHOWN]
        self._unjudged = plane.unjudged(*sources)
        if self._loops:
            self._warn(f"{self._loops[0]}; headers that loop are not judged")
        exits = [destination] if destination else plane.topology.edges
        if not plane.graph(*self._sources).headers_leaving(exits).satisfiable():
            ends = f"{source or 'any edge port'} to {destination or 'any edge port'}"
            self._warn(f"the rules carry nothing from {ends}")
        progress("drawing the production traffic")
        streams = traffic_streams(
            plane, trial.pairs, trial.production_rate, trial.critical, trial.seed,
            trial.probe_rate if trial.strategy == "paper" else 0,
        )  # fmt: skip
        if self._relay:
            streams = [without_packet_ins(plane, stream) for stream in streams]
        else:
            # The datapath recirculates a packet eight times at most, over all patched switches.
            needs_wires = plane.forwarding.traits.recirculates
            needs_wires = needs_wires or _has_long_path(plane, streams)
            needs_wires = needs_wires or bool(
                trial.detector and "hops" in trial.detector.means.sees
            )
            switches, rules = len(plane.topology.dpids), trial.network.rule_count
            say(f"Starting {switches} switches with {rules:,} rules.")
            progress("installing the rules")
            links = "veth" if needs_wires else trial.links
            self.testbed = Testbed(plane, Options(links, idle_seconds=_IDLE_SECONDS))
        self._collector = Collector()
        if trial.injections:
            self.testbed.prepare_for(change for change in trial.injections if change.at)
            self.testbed.inject(change for change in trial.injections if not change.at)
        # A packet that circles would fill a cable, and the link would then look faulty.
        if trial.injections or self._loops or self._unjudged:
            self.testbed.wiring.limit_laps()
        self.testbed.sample_exits(self._collector.port, trial.sampling, REPORT_RATE)
        self._collector.read(0)
        hosts = self.testbed.wiring.hosts
        self._traffic = [
            Traffic(
                hosts[port],
                stream,
                frames,
                rate,
                min(math.ceil(rate * trial.max_seconds), MAX_PACKETS),
            )
            for port, stream, headers, rate in streams
            if rate and (frames := list(map(frame_for, headers)))
        ]
        self._streams, self._sent_header = streams, partial(sent_header, streams)

    def _learn_rules(self, plane: ControlPlane, trial: Trial, say: Callable[[str], None]) -> None:
        assert trial.controller_command
        say(f"Starting the controller and {len(plane.topology.dpids)} switches.")
        self._progress("waiting for the controller's rules")
        self._outside = OutsideController(trial.controller_command)
        self._relay = relay = Relay(Address(LOOPBACK, 0), CONTROLLER, is_trial=True)
        relay.follow(plane)
        options = Options(trial.links, tags_itself=True, idle_seconds=_IDLE_SECONDS)
        self.testbed = Testbed(plane, options, relay.port)
        self._outside.wait_until_connected(relay, len(plane.topology.dpids))
        lifetime = SETTLE_SECONDS + trial.max_seconds + _HOSTS_SPARE_SECONDS
        hosts = Hosts(hosts_of(plane.topology), self.testbed.wiring.hosts, lifetime)
        self._outside.wait_until_settled(relay, say)
        if plane.forwarding.traits.recirculates and trial.links == "patch":
            self.testbed.make_every_link_a_cable()
            self._outside.wait_until_settled(relay, say)
        rules = plane.network().rule_count
        say(f"The controller has installed {rules:,} rules; {hosts.pongs:,} pings were answered.")
        if not rules:
            raise PazzError("the controller has installed no rule, so there is nothing to check")

    def run(self) -> Outcome:
        if self._trial.detector:
            outcome = self._run_detector(self._trial.detector)
        elif self._trial.strategy == "probing":
            outcome = self._run_probing()
        else:
            outcome = self._run_paper()
        return replace(outcome, warnings=tuple(self._warnings))

    def _warn(self, warning: str) -> None:
        self._warnings.append(warning)
        self._say(f"pazz: warning: {warning}")

    def _run_probing(self) -> Outcome:
        trial, plane, strategy = self._trial, self.testbed.plane, None
        self._progress("planning the probes")
        self.testbed.set_probes_apart()
        if trial.probe_strategy:
            strategy = RunningStrategy(trial.probe_strategy, plane, trial.pairs, trial.seed)
        plan = ProbePlan(plane, trial.pairs, trial.seed, self._sides, strategy=strategy)
        access = access_to(self.testbed, self._collector, plan, trial.use_dumps, self._relay)
        sources = plane.topology.edges if self._relay else plan.sources  # Every host talks.
        session = probing_session(
            plane, sources, access, trial.critical, trial.sampling, self._sent_header
        )
        detector, tools = session.detector, session.detector.tools
        self._progress("reading the dumps" if trial.use_dumps else "preparing the checks")
        detector.follow(plan)
        detector.rate = trial.probe_rate
        started = plane.clock.now()
        ending = AfterTime(plane.clock, trial.seconds)
        if trial.is_open_ended:
            ending = AfterWork(detector, trial.seconds, trial.max_seconds)
        playback = self._play(session, ending)
        if isinstance(ending, AfterWork) and ending.has_hit_limit:
            self._warn(
                f"the trial has ended at its limit of {MAX_SECONDS} s; --seconds sets another"
            )
        self._progress("working out the coverage")
        if isinstance(access.links, TestbedLinks) and access.links.was_crowded:
            self._warn(
                f"patch links may cut off a flood of {CROWD} copies or more,"
                " so its lost copies are not judged; use --links veth"
            )
        if strategy and not strategy.yielded:
            self._warn("the strategy gave no header, so only production traffic was tested")
        if strategy and strategy.withheld:
            self._warn(f"{strategy.withheld:,} of the strategy's headers {NOT_SENT}")
        counts = session.tester.counts
        counts = replace(counts, unjudged=counts.unjudged + tools.in_step.excused_samples)
        outcome = self._outcome(playback, counts, tools.prober.sent, detector.findings())
        return replace(
            outcome,
            strategy=trial.probe_strategy.name if trial.probe_strategy else trial.strategy,
            coverage=detector.coverage(with_gaps=True),
            unexamined=detector.unexamined,
            judged=outcome.judged + session.observer.packet_ins,
            started=plane.clock.unix_time(started),
        )

    def _run_paper(self) -> Outcome:
        detector = partial(
            PaperDetector,
            critical=self._trial.critical,
            sampling=self._trial.sampling,
            sent_header=self._sent_header,
        )
        session = passive_session(self.testbed.plane, self._sources, self._collector, detector)
        started = session.clock.unix_time(session.clock.now())
        seen_rules = session.detector.remember_rules()
        playback = self._play(session, AfterTime(session.clock, self._trial.seconds))
        probes = sum(replay.packets for replay in self._sent(playback, Stream.FUZZ))
        findings = session.detector.findings()
        outcome = self._outcome(playback, session.tester.counts, probes, findings)
        return replace(outcome, started=started, coverage=seen_rules.coverage())

    def _run_detector(self, detector: Plugin) -> Outcome:
        trial = self._trial
        production = [
            Packet(stream.source, Header.from_bits(header))
            for stream in self._streams
            for header in stream.headers
        ]
        setting = LabSetting(
            self.testbed, self._collector, trial.pairs, production, self.testbed.dump, trial.seed
        )
        self._progress(f"running {detector.name}")
        timeline = Timeline(timed_changes(self.testbed, trial.injections))
        outcome = run_with_detector(detector, setting, trial.seconds, self._warn)
        self._stop(timeline)
        return replace(outcome, loops=self._loops, unjudged=self._unjudged)

    def _stop(self, timeline: Timeline) -> None:
        timeline.stop()
        if timeline.longest_delay > _LATE_SECONDS:
            self._warn(f"a timed change was made {timeline.longest_delay:.1f} s after its time")

    def _play(self, session: Session[D], ending: AfterTime) -> Playback:
        """Runs the session beside the traffic until the ending, and then sees its work through."""
        timeline = Timeline(timed_changes(self.testbed, self._trial.injections))
        playing = self.testbed.start(self._traffic, self._trial.max_seconds)

        def goes_on() -> bool:
            self._progress(f"{ending.progress()}: {session.tester.counts.samples:,} samples")
            timeline.check()
            if self._relay:
                self._outside.check_alive()
            has_time_left = not ending.has_come(timeline.is_over)
            if not has_time_left:
                session.detector.stop_sending()
                if self._trial.is_open_ended:
                    playing.stop()
            return playing.goes_on() or has_time_left  # There may be nothing to replay.

        session.run(goes_on)
        self._progress("seeing the last probes through")
        session.await_stragglers(_BUSY_HOSTS_SECONDS if self._relay else STRAGGLER_SECONDS)
        self._stop(timeline)
        playback = playing.result()
        session.finish()
        return playback

    def _sent(self, playback: Playback, stream: Stream) -> list[Sent]:
        replayed = zip(self._traffic, playback.sent, strict=True)
        return [sent for traffic, sent in replayed if traffic.stream is stream]

    def _outcome(
        self, playback: Playback, samples: Counts, probes: int, findings: list[Finding]
    ) -> Outcome:
        sent = self._sent(playback, Stream.PRODUCTION)
        return Outcome(
            self._trial.strategy,
            samples.samples,
            probes,
            production_packets=sum(replay.packets for replay in sent),
            production_rate=round(sum(replay.rate for replay in sent)),
            loss=round(playback.loss, 5),
            coverage=None,
            findings=tuple(findings),
            loops=self._loops,
            unjudged=self._unjudged,
            unjudged_samples=samples.unjudged,
            judged=samples.samples - samples.unjudged,
        )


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
