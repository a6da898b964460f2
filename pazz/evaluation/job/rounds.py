"""One replay against injected faults, scored in the paper's time.

This machine cannot send a million packets a second, and a thousand a second takes minutes. So each
stream runs at a rate that the switches carry, and a detection's time is the number of the sampled
packet, read from its trailer, divided by the paper's rate for that stream.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from pazz.controlplane.plane import ControlPlane
from pazz.errors import PazzError
from pazz.evaluation.job.fault_plan import PlannedFault
from pazz.evaluation.job.hits import Hits
from pazz.evaluation.job.rig import Rig
from pazz.evaluation.job.score import Score
from pazz.evaluation.job.stretches import (
    SETTINGS_OF,
    STREAM_OF,
    StreamClock,
    Stretch,
    Stretches,
    require_replayable,
)
from pazz.evaluation.job.timed_faults import TimedFaults
from pazz.evaluation.plan.jobs import Row
from pazz.extensions.registry import Plugin
from pazz.fuzzer.strategy import ProbeResult
from pazz.network.frames import Stream, read_trailer
from pazz.network.model import Port
from pazz.session.observer import Batch
from pazz.session.passive import PaperDetector, passive_session
from pazz.switches.packets import frame_for
from pazz.testbed.replay import MAX_PACKETS, Traffic
from pazz.testbed.testbed import STRAGGLER_SECONDS
from pazz.tester.tester import Mismatch, Tester

_ATTEMPTS = 8
_SLOWER = 0.7
_SAMPLES_A_HEARING = 10  # About so many, if every probe leaves the network.
_UNLOOPED_PROBES_A_DRAW = 25_000
_BATCH_SECONDS = 0.05  # Reading in batches leaves the core to tcpreplay.
_WARM_UP_RATE = 10_000
_SLOWEST_RATE = 200  # Sets the wall-clock limit when the rate is left open.


class _TellingDetector(PaperDetector):
    """The paper's tester, which also passes on each batch of samples with its mismatches."""

    def __init__(
        self,
        on_new: Callable[[Mismatch], None],
        on_batch: Callable[[Batch, list[Mismatch]], None],
        plane: ControlPlane,
        tester: Tester,
    ) -> None:
        super().__init__(plane, tester, on_new=on_new)
        self._on_batch = on_batch

    def examine(self, batch: Batch, mismatches: list[Mismatch]) -> None:
        super().examine(batch, mismatches)
        self._on_batch(batch, mismatches)


@dataclass(frozen=True)
class Round:
    """One strategy at one sampling rate, judged by the paper's tester.

    `pace` is the packets a second of all streams together; None leaves it to back-pressure.
    """

    rig: Rig
    faults: dict[PlannedFault, bool]  # With whether each is observable.
    strategy: Plugin
    sampling: int
    pace: float | None
    with_production: bool = True
    literal: tuple[Stream, ...] = ()  # The streams that run at the paper's own rates.
    loops: bool = True  # Otherwise every probe is a new one.
    midway: Port | None = None  # The pair's probes go in here, for the faults that begin here.

    def from_midway(self) -> list[Round]:
        """The same round from each other port where Type-a faults begin."""
        ports = dict.fromkeys(filter(None, map(self._midway_port, self.faults)))
        return [replace(self, with_production=False, midway=port) for port in ports]

    def run(self) -> tuple[list[Row], Row]:
        """A row for each fault and one for the round. A lossy replay is redone, slower."""
        require_replayable(self.faults, self.rig.traffic, self.sampling)
        attempt = self
        for number in range(1, _ATTEMPTS + 1):
            score = attempt._play()
            if self._is_whole(score):
                return self._results(score, number)
            if set(self._streams) <= set(self.literal):
                raise PazzError(
                    f"{score.loss:.1%} was lost at the literal rates; this machine cannot"
                    " carry them, so set traffic.literal_rates to false"
                )
            carried = min(score.last_rate, attempt.pace or math.inf) * (1 - score.loss)
            attempt = replace(attempt, pace=_SLOWER * carried)
        raise PazzError(f"still losing {score.loss:.1%} at {attempt.pace:,.0f} packets a second")

    @property
    def _streams(self) -> list[Stream]:
        return [Stream.PRODUCTION, Stream.FUZZ] if self.with_production else [Stream.FUZZ]

    @property
    def _entries(self) -> dict[Port, Port]:
        """Each port where packets go in, with the source that they were made for."""
        sources = self.rig.sources
        return {self.midway: sources[0]} if self.midway else {port: port for port in sources}

    @property
    def _probes_a_lap(self) -> int:
        return self.rig.flows("fuzz") if self.loops else MAX_PACKETS

    def _midway_port(self, fault: PlannedFault) -> Port | None:
        is_midway = fault.category == "Type-a" and fault.source not in self.rig.sources
        return fault.source if is_midway else None

    def _is_whole(self, score: Score) -> bool:
        return score.loss <= self.rig.traffic["max_loss"] and not score.lost_datagrams

    def _play(self) -> Score:
        rig, streams = self.rig, self._streams
        clocks = {stream: StreamClock.of(stream, rig.traffic, self.sampling) for stream in streams}
        scored = [
            fault
            for fault in self.faults
            if STREAM_OF[fault.category] in streams and self._midway_port(fault) == self.midway
        ]
        score, timed = Score(self.faults, scored, clocks), TimedFaults(rig.testbed, self.faults)
        if self.strategy.hears_results:
            rig.forget_probes(self.strategy.name)
            drawing = self._probes_a_lap, _SAMPLES_A_HEARING * self.sampling
        else:
            drawing = (0 if self.loops else MAX_PACKETS), _UNLOOPED_PROBES_A_DRAW
        rig.testbed.sample_exits(rig.collector.port, self.sampling)
        for stretch in Stretches(clocks, timed, score.sought, *drawing):
            if traffic := self._traffic(stretch):
                timed.switch_to(stretch.in_force)
                self._play_stretch(stretch, traffic, score)
            if not self._is_whole(score):
                break
        timed.switch_to(frozenset())
        return score

    def _traffic(self, stretch: Stretch) -> list[Traffic]:
        rig, traffic = self.rig, []
        pace = self.pace and self.pace / (len(self._entries) * len(stretch.packets))
        for entry, source in self._entries.items():
            for stream, packets in stretch.packets.items():
                if stream is Stream.FUZZ:
                    probes = rig.probes(self.strategy, source)
                    frames = probes.frames_up_to(min(packets.stop, self._probes_a_lap))
                else:
                    frames = list(map(frame_for, rig.production(source)))
                rate = rig.traffic[SETTINGS_OF[stream]]["rate"] if stream in self.literal else pace
                host = rig.testbed.wiring.hosts[entry]
                if frames:
                    traffic.append(
                        Traffic(host, stream, frames, rate, len(packets), first=packets.start)
                    )
        return traffic

    def _results(self, score: Score, attempts: int) -> tuple[list[Row], Row]:
        name = self.strategy.name if self.loops else f"{self.strategy.name}-unlooped"
        labels = {"strategy": name, "sampling": self.sampling, "midway": bool(self.midway)}
        rows, probes_through_faults = [], 0
        for fault, row in score.rows():
            source = self._entries.get(fault.source, self.rig.sources[0])
            is_probed = fault.category == "Type-a"
            if is_probed:
                loop = self.rig.probes(self.strategy, source).headers[: self._probes_a_lap]
            else:
                loop = self.rig.production(source)
            sweeps_first = is_probed and self.strategy.name == "pazz"
            hits = Hits(fault, loop)
            row |= hits.columns(self.rig.sweep_addresses(source) if sweeps_first else 0)
            rows.append(labels | row | {"hits": row["packet"] and hits.among_first(row["packet"])})
            if is_probed:
                probes_through_faults += hits.among_first(score.sent(Stream.FUZZ))
        about = {"data_path": self.rig.data_path, "attempts": attempts}
        summary = labels | about | score.summary()
        return rows, summary | {"probes_through_faults": probes_through_faults}

    def _play_stretch(self, stretch: Stretch, traffic: list[Traffic], score: Score) -> None:
        rig = self.rig
        if self.pace:
            warm_up(rig, traffic)
        rig.collector.read(0)
        on_new = partial(score.add, stretch.in_force, time.monotonic())

        def on_batch(batch: Batch, mismatches: list[Mismatch]) -> None:
            score.count_sampled_probes(mismatches)
            self._tell_strategy(batch, mismatches)

        detector = partial(_TellingDetector, on_new, on_batch)
        session = passive_session(rig.plane, self._entries, rig.collector, detector)
        limit = max(stream.count / (stream.rate or _SLOWEST_RATE) for stream in traffic)
        playing = rig.testbed.start(traffic, 4 * limit + 1, rig.traffic["max_loss"])

        def goes_on() -> bool:
            time.sleep(_BATCH_SECONDS)
            for replay in playing.replays:
                sought = score.sought(replay.traffic.stream)
                if not any(fault.is_there(stretch.in_force) for fault in sought):
                    replay.stop()
            return playing.goes_on()

        session.run(goes_on)
        session.await_stragglers(STRAGGLER_SECONDS)
        score.note_stretch(traffic, playing.result(), session.tester.counts)

    def _tell_strategy(self, batch: Batch, mismatches: list[Mismatch]) -> None:
        """Gives the strategy the results of those probes that were sampled."""
        if self.midway or not self.strategy.hears_results:
            return
        rig, wrong = self.rig, {mismatch.report for mismatch in mismatches}
        for report, frame in batch.samples:
            stream, number = read_trailer(frame)
            if stream != Stream.FUZZ:
                continue
            exit_port = rig.plane.topology.by_dpid.get(report.exit_id)
            tagged = rig.plane.forwarding.ports_in(report.verify_port, rig.sources)
            for source in tagged or rig.sources:
                probes = rig.probes(self.strategy, source)
                if probes.headers:
                    header = probes.headers[number % len(probes.headers)]
                    probes.strategy.hear(
                        ProbeResult(source, header, report not in wrong, exit_port)
                    )


def warm_up(rig: Rig, traffic: Sequence[Traffic]) -> None:
    """Let the switch cache its flows first; packet sockets overflow while it does."""
    rate = _WARM_UP_RATE / len(traffic)
    once = [
        replace(
            stream, stream=Stream.WARM_UP, rate=rate, count=min(stream.count, len(stream.frames))
        )
        for stream in traffic
    ]
    seconds = 1 + max(stream.count for stream in once) / rate
    rig.testbed.play_unjudged(once, seconds, rig.collector)
