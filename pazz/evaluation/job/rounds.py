"""One replay against injected faults, scored in the paper's time.

This machine cannot send a million packets a second, and a thousand a second takes minutes. So each
stream runs at a rate that the switches carry, and a detection's time is the number of the sampled
packet, read from its trailer, divided by the paper's rate for that stream.
"""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from pazz.errors import PazzError
from pazz.evaluation.job.fault_plan import PlannedFault
from pazz.evaluation.job.rig import Rig
from pazz.evaluation.plan.jobs import Row
from pazz.network.frames import Stream, read_trailer
from pazz.network.match_syntax import format_match
from pazz.session.passive import PaperDetector, passive_session
from pazz.switches.packets import frame_for
from pazz.testbed.playing import Playback
from pazz.testbed.replay import MAX_PACKETS, Sent, Traffic
from pazz.testbed.testbed import STRAGGLER_SECONDS
from pazz.tester.tester import Mismatch, Tester

_STREAM_OF = {"Type-p": Stream.PRODUCTION, "Type-a": Stream.FUZZ}
_SETTINGS_OF = {Stream.PRODUCTION: "production", Stream.FUZZ: "fuzz"}
_ATTEMPTS = 8
_SLOWER = 0.7
_BATCH_SECONDS = 0.05  # Reading in batches leaves the core to tcpreplay.
_WARM_UP_RATE = 10_000
_SLOWEST_RATE = 200  # Sets the wall-clock limit when the rate is left open.


@dataclass(frozen=True)
class Detection:
    packet: int  # Counted from 1.
    stream: Stream
    wall_seconds: float
    mismatch: Mismatch


@dataclass
class Score:
    """Joins the tester's mismatches to the faults, which the tester itself never sees."""

    faults: Sequence[PlannedFault]
    detections: dict[PlannedFault, Detection] = field(default_factory=dict)
    false_findings: int = 0
    started: float = field(default_factory=time.monotonic)

    def add(self, mismatch: Mismatch) -> None:
        wall_seconds = time.monotonic() - self.started
        causes = [fault for fault in self.faults if fault.covers(mismatch.report.header)]
        causes = causes or [fault for fault in self.faults if fault.cables]
        if not causes:
            self.false_findings += 1
        stream, index = read_trailer(mismatch.frame)
        for fault in causes:
            if fault not in self.detections:
                self.detections[fault] = Detection(
                    index + 1, Stream(stream), wall_seconds, mismatch
                )


@dataclass(frozen=True)
class Round:
    """One strategy at one sampling rate, judged by the paper's tester.

    `pace` is the packets a second of all streams together; None leaves it to back-pressure.
    """

    rig: Rig
    faults: dict[PlannedFault, bool]  # With whether each is observable.
    strategy: str
    sampling: int
    pace: float | None
    with_production: bool = True
    literal_rates: bool = False

    def run(self) -> tuple[list[Row], Row]:
        """A row for each fault and one for the round. A lossy replay is redone, slower."""
        attempt = self
        for number in range(1, _ATTEMPTS + 1):
            score, traffic, playback, tester = attempt._play()
            if playback.loss <= self.rig.traffic["max_loss"] and not tester.counts.lost_datagrams:
                return attempt._rows(score, traffic, playback, tester, number)
            if self.literal_rates:
                raise PazzError(
                    f"{playback.loss:.1%} was lost at the literal rates; this machine cannot"
                    " carry them, so set traffic.literal_rates to false"
                )
            achieved = sum(sent.rate for sent in playback.sent)
            carried = min(achieved, attempt.pace or math.inf) * (1 - playback.loss)
            attempt = replace(attempt, pace=_SLOWER * carried)
        raise PazzError(f"still losing {playback.loss:.1%} at {attempt.pace:,.0f} packets a second")

    def _traffic(self) -> list[Traffic]:
        rig, flows = self.rig, []
        for source in rig.sources:
            flows.append((source, Stream.FUZZ, rig.probes(self.strategy, source)))
            if self.with_production:
                flows.append((source, Stream.PRODUCTION, rig.production(source)))
        traffic = []
        for source, stream, headers in flows:
            if not headers:
                continue
            name = _SETTINGS_OF[stream]
            paper_rate = rig.traffic[name]["rate"]
            count = math.ceil(rig.traffic["time_limit"][name] * self.sampling * paper_rate)
            rate = paper_rate if self.literal_rates else self.pace and self.pace / len(flows)
            frames = list(map(frame_for, headers))
            host = rig.testbed.wiring.hosts[source]
            traffic.append(Traffic(host, stream, frames, rate, min(count, MAX_PACKETS)))
        return traffic

    def _play(self) -> tuple[Score, list[Traffic], Playback, Tester]:
        rig, traffic = self.rig, self._traffic()
        rig.testbed.sample_exits(rig.collector.port, self.sampling)
        if self.pace:
            warm_up(rig, traffic)
        rig.collector.read(0)
        score = Score(list(self.faults))
        detector = partial(PaperDetector, on_new=score.add)
        session = passive_session(rig.plane, rig.sources, rig.collector, detector)
        limit = max(stream.count / (stream.rate or _SLOWEST_RATE) for stream in traffic)
        playing = rig.testbed.start(traffic, 4 * limit, rig.traffic["max_loss"])

        def goes_on() -> bool:
            needed = {
                _STREAM_OF[fault.category]
                for fault, observable in self.faults.items()
                if observable and fault not in score.detections
            }
            time.sleep(_BATCH_SECONDS)
            for replay in playing.replays:
                if replay.traffic.stream not in needed:
                    replay.stop()
            return playing.goes_on()

        session.run(goes_on)
        session.await_stragglers(STRAGGLER_SECONDS)
        return score, traffic, playing.result(), session.tester

    def _rows(
        self,
        score: Score,
        traffic: list[Traffic],
        playback: Playback,
        tester: Tester,
        attempts: int,
    ) -> tuple[list[Row], Row]:
        labels = {"strategy": self.strategy, "sampling": self.sampling}
        sent: dict[Stream, list[Sent]] = {stream: [] for stream in _SETTINGS_OF}
        for replayed, result in zip(traffic, playback.sent, strict=True):
            sent[replayed.stream].append(result)
        rows = []
        for number, (fault, observable) in enumerate(self.faults.items()):
            if fault.category == "Type-p" and not self.with_production:
                continue
            found = score.detections.get(fault)
            stream = found.stream if found else _STREAM_OF[fault.category]
            settings = _SETTINGS_OF[stream]
            limit = self.rig.traffic["time_limit"][settings] * self.sampling
            rate = self.rig.traffic[settings]["rate"]
            reached = min((replay.packets for replay in sent[stream]), default=0) / rate
            if found:
                outcome, seconds = "detected", found.packet / rate
            elif observable:
                outcome, seconds = "censored", reached
            else:
                outcome, seconds = "unobservable", limit
            rows.append(
                labels
                | {
                    "fault": number,
                    "name": fault.name,
                    "category": fault.category,
                    "source": str(fault.source),
                    "switch": fault.injections[0].switch,
                    "match": " or ".join(map(format_match, fault.matches)),
                    "outcome": outcome,
                    "seconds": seconds,
                    "limit_seconds": limit,
                    "packet": found and found.packet,
                    "wall_seconds": found and round(found.wall_seconds, 3),
                }
            )
        summary: Row = labels | {
            "data_path": self.rig.data_path,
            "attempts": attempts,
            "loss": playback.loss,
            "wall_seconds": round(playback.seconds, 3),
            "samples": tester.counts.samples,
            "false_findings": score.false_findings,
        }
        for stream, name in _SETTINGS_OF.items():
            summary[f"{name}_packets"] = sum(replay.packets for replay in sent[stream])
            summary[f"{name}_achieved_pps"] = round(sum(replay.rate for replay in sent[stream]))
        return rows, summary


def warm_up(rig: Rig, traffic: Sequence[Traffic]) -> None:
    """Let the switch cache its flows first; packet sockets overflow while it does."""
    rate = _WARM_UP_RATE / len(traffic)
    once = [
        replace(stream, stream=Stream.WARM_UP, rate=rate, count=len(stream.frames))
        for stream in traffic
    ]
    seconds = 1 + max(stream.count for stream in once) / rate
    rig.testbed.play_unjudged(once, seconds, rig.collector)
