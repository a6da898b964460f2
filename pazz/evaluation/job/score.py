"""The score of one replay: which packet found each fault, and what the replay cost."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from pazz.evaluation.job.fault_plan import PlannedFault
from pazz.evaluation.job.stretches import SETTINGS_OF, STREAM_OF, StreamClock
from pazz.evaluation.job.timed_faults import InForce
from pazz.evaluation.plan.jobs import Row
from pazz.network.frames import Stream, read_trailer
from pazz.network.match_syntax import format_match
from pazz.paper.algorithm3 import Verdict
from pazz.testbed.playing import Playback
from pazz.testbed.replay import Traffic
from pazz.tester.tester import Counts, Mismatch


class Detection(NamedTuple):
    packet: int  # Counted from 1.
    stream: Stream
    wall_seconds: float
    verdict: Verdict  # Algorithm 3's, on that packet.


class Score:
    """Joins the tester's mismatches to the faults, which the tester itself never sees."""

    def __init__(
        self,
        faults: Mapping[PlannedFault, bool],
        scored: Sequence[PlannedFault],
        clocks: Mapping[Stream, StreamClock],
    ) -> None:
        """`scored` are those of the injected `faults` that this replay is there to find."""
        self.loss = 0.0  # Of the worst stretch.
        self.lost_datagrams = 0
        self.last_rate = 0.0  # The packets a second that the last stretch achieved.
        self._faults, self._scored, self._clocks = faults, scored, clocks
        self._detections: dict[PlannedFault, Detection] = {}
        self._samples = self._false_findings = self._sampled_probes = 0
        self._wall_seconds = 0.0
        self._packets: Counter[Stream] = Counter()
        self._sending_seconds = dict.fromkeys(SETTINGS_OF, 0.0)
        self._reached: dict[Stream, int] = {}

    def sought(self, stream: Stream) -> list[PlannedFault]:
        """The observable faults that this stream is there to find, and has not."""
        return [
            fault
            for fault in self._scored
            if self._faults[fault] and fault not in self._detections
            if STREAM_OF[fault.category] is stream
        ]

    def add(self, in_force: InForce, stretch_began: float, mismatch: Mismatch) -> None:
        there = [fault for fault in self._faults if fault.is_there(in_force)]
        causes = [fault for fault in there if fault.covers(mismatch.report.header)]
        causes = causes or [fault for fault in there if fault.cables]
        if not causes:
            self._false_findings += 1
        stream, number = read_trailer(mismatch.frame)
        if stream not in list(self._clocks):
            return  # A straggler of the warm-up, or the packet of a trace, which has no trailer.
        clock = self._clocks[Stream(stream)]
        wall_seconds = self._wall_seconds + time.monotonic() - stretch_began
        for fault in causes:
            if number in clock.window(fault):
                self._detections.setdefault(
                    fault, Detection(number + 1, Stream(stream), wall_seconds, mismatch.verdict)
                )

    def count_sampled_probes(self, mismatches: Iterable[Mismatch]) -> None:
        """Counts every sample of a probe through a fault, and not only the first."""
        probed = [fault for fault in self._scored if fault.category == "Type-a"]
        for mismatch in mismatches:
            is_probe = read_trailer(mismatch.frame)[0] == Stream.FUZZ
            if is_probe and any(fault.covers(mismatch.report.header) for fault in probed):
                self._sampled_probes += 1

    def sent(self, stream: Stream) -> int:
        """The number of packets that the stream's clock stands at."""
        return self._reached.get(stream, 0)

    def note_stretch(self, traffic: Sequence[Traffic], playback: Playback, counts: Counts) -> None:
        self.loss = max(self.loss, playback.loss)
        self.lost_datagrams += counts.lost_datagrams
        self.last_rate = sum(sent.rate for sent in playback.sent)
        self._samples += counts.samples
        self._wall_seconds += playback.seconds
        replays = list(zip(traffic, playback.sent, strict=True))
        for stream in {replayed.stream for replayed in traffic}:
            own = [(replayed, sent) for replayed, sent in replays if replayed.stream is stream]
            self._packets[stream] += sum(sent.packets for _, sent in own)
            self._sending_seconds[stream] += max(sent.seconds for _, sent in own)
            self._reached[stream] = min(replayed.first + sent.packets for replayed, sent in own)

    def rows(self) -> Iterator[tuple[PlannedFault, Row]]:
        for number, (fault, is_observable) in enumerate(self._faults.items()):
            if fault in self._scored:
                yield (
                    fault,
                    (
                        {
                            "fault": number,
                            "name": fault.name,
                            "category": fault.category,
                            "source": str(fault.source),
                            "switch": fault.injections[0].switch,
                            "match": " or ".join(map(format_match, fault.matches)),
                        }
                        | self._outcome(fault, is_observable)
                        | fault.timing_columns
                    ),
                )

    def summary(self) -> Row:
        summary: Row = {
            "loss": self.loss,
            "wall_seconds": round(self._wall_seconds, 3),
            "samples": self._samples,
            "false_findings": self._false_findings,
            "sampled_through_faults": self._sampled_probes,
        }
        for stream, name in SETTINGS_OF.items():
            packets, seconds = self._packets[stream], self._sending_seconds[stream]
            summary[f"{name}_packets"] = packets
            summary[f"{name}_achieved_pps"] = round(packets / seconds) if seconds else 0
        return summary

    def _outcome(self, fault: PlannedFault, is_observable: bool) -> Row:
        """Its seconds count from its own start."""
        found = self._detections.get(fault)
        stream = found.stream if found else STREAM_OF[fault.category]
        clock = self._clocks[stream]
        window = clock.window(fault)
        if found:
            outcome, seconds = "detected", (found.packet - window.start) / clock.rate
        elif is_observable:
            looked_for = range(window.start, min(self.sent(stream), window.stop))
            outcome, seconds = "censored", len(looked_for) / clock.rate
        else:
            outcome, seconds = "unobservable", clock.limit
        return {
            "outcome": outcome,
            "seconds": seconds,
            "limit_seconds": clock.limit,
            "packet": found and found.packet,
            "wall_seconds": found and round(found.wall_seconds, 3),
            "symptom": found and found.verdict.symptom.value,
            "algorithm3": found and fault.mark_suspect(found.verdict.suspect),
        }
