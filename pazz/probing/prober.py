"""Sending marked probes, and telling their reports from the samples of other traffic."""

from __future__ import annotations

import secrets
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

from pazz.network.frames import SIGNATURE, Stream, read_trailer, trailer
from pazz.network.model import Port, Topology
from pazz.network.tags import shim
from pazz.switches.channel import Channel, PacketOut
from pazz.switches.packets import frame_for
from pazz.tester.collector import Collector
from pazz.tester.judge import Tester
from pazz.tester.sflow import ActualReport

# What the switches must be allowed to report in full, a second. The prober stays well below it.
REPORT_RATE = 100_000

_NUMBERS = 1 << 32
_BATCH = 256
_BARRIER_SECONDS = 60
_WAIT_SECONDS = 10
_LAPS = 8
_QUIET_SECONDS = 0.015
# A switch tells of an expiry only once its cached flows have let go of the rule.
_EXPIRY_TURNS, _EXPIRY_TURN_SECONDS = 10, 0.1


class Probe(NamedTuple):
    """A frame that comes in at `port` or, if `outward`, is put on the cable that leaves it."""

    port: Port
    header: int
    outward: bool = False
    tags: tuple[int, int] | None = None  # Verify_Port and Verify_Rule, if it starts with a shim.


class Sightings(dict[Probe, Counter[ActualReport]]):
    """For each probe, how many of its copies gave each report."""

    def __init__(self, topology: Topology) -> None:
        self._topology = topology

    def is_loop(self, report: ActualReport) -> bool:
        """A testbed's patch link reports the packet that comes round to it again."""
        return self._topology.by_dpid.get(report[:2]) in self._topology.peers

    def laps(self, probe: Probe) -> bool:
        """On a wire, a loop shows as a copy on each lap: by the same ports, with other rules."""
        ways = Counter((*report[:2], report.verify_port) for report in self[probe])
        return max(ways.values(), default=0) >= _LAPS

    def loops(self, probe: Probe) -> bool:
        return any(map(self.is_loop, self[probe])) or self.laps(probe)


class Prober:
    """Probes go by the `senders` of edge ports, or else as the controller's packet-outs."""

    def __init__(
        self,
        collector: Collector,
        tester: Tester,
        senders: Mapping[Port, Callable[[bytes], object]],
        controller: Channel | None,
    ) -> None:
        self.senders = senders
        self.sent = 0
        self.turns = 2  # Of a switch, that a probe may take to get to an exit.
        self._collector, self._tester, self._controller = collector, tester, controller
        self._first_number = secrets.randbelow(_NUMBERS)  # Apart from any earlier prober's.
        self._numbered = 0
        self._samples: list[tuple[ActualReport, bytes]] = []
        self._answers: list[tuple[int, ActualReport]] = []

    @property
    def reaches_anywhere(self) -> bool:
        return self._controller is not None

    def send(self, probes: Sequence[Probe], copies: int = 1) -> list[list[int]]:
        """For each probe, the numbers that the reports of its copies will carry."""
        numbers = [self._number(copies) for _ in probes]
        by_packet_out = []
        for probe, its_numbers in zip(probes, numbers, strict=True):
            if sender := self.senders.get(probe.port):
                for frame in _frames(probe, its_numbers):
                    sender(frame)
                self.sent += copies
            else:
                by_packet_out.append((probe, its_numbers))
        self._packet_out(by_packet_out)
        return numbers

    def receive(
        self, seconds: float
    ) -> tuple[list[tuple[ActualReport, bytes]], list[tuple[int, ActualReport]]]:
        """The samples of other traffic, and the numbered reports of probes."""
        self._read(0 if self._samples or self._answers else seconds)
        received = self._samples, self._answers
        self._samples, self._answers = [], []
        return received

    def observe(self, probes: Iterable[Probe], copies: int = 1, patience: int = 1) -> Sightings:
        """Send by packet-out, and wait until no more reports come."""
        assert self._controller
        numbered = [(probe, self._number(copies)) for probe in dict.fromkeys(probes)]
        owners = {number: probe for probe, numbers in numbered for number in numbers}
        batch = max(_BATCH // copies, 1)
        for first in range(0, len(numbered), batch):
            self._packet_out(numbered[first : first + batch])
            self._controller.wait_until_installed(_BARRIER_SECONDS)
            self._read(0)
        answers: dict[tuple[int, ActualReport], None] = {}
        quiet_since = started = time.monotonic()
        quiet_turns = 0
        while numbered and (now := time.monotonic()) < started + _WAIT_SECONDS:
            # A barrier shows that the switch has had its turn, however busy the machine is.
            self._controller.send_frames(numbered[0][0].port.switch, [])
            self._controller.wait_until_installed(_BARRIER_SECONDS)
            self._read(_QUIET_SECONDS / 3)
            known, quiet_turns = len(answers), quiet_turns + 1
            answers |= dict.fromkeys(answer for answer in self._answers if answer[0] in owners)
            self._answers = [answer for answer in self._answers if answer[0] not in owners]
            if len(answers) > known:
                quiet_since, quiet_turns = time.monotonic(), 0
            if (
                now > quiet_since + patience * _QUIET_SECONDS
                and quiet_turns >= patience * self.turns
            ):
                break
        seen = Sightings(self._tester.topology)
        seen.update((probe, Counter()) for probe, _ in numbered)
        for number, report in answers:
            seen[owners[number]][report] += 1
        return seen

    def catch_up(self, switches: Collection[str], with_expiries: bool) -> None:
        """Have the model hear of all that another controller has told these switches."""
        if self._controller and self._controller.is_relayed:
            for turn in range(1 + _EXPIRY_TURNS * with_expiries):
                self._read(0)
                time.sleep(_EXPIRY_TURN_SECONDS * bool(turn))
                for switch in switches:
                    self._controller.send_frames(switch, [])
                self._controller.wait_until_installed(_BARRIER_SECONDS)

    def _number(self, copies: int) -> list[int]:
        first = self._first_number + self._numbered
        self._numbered += copies
        return [number % _NUMBERS for number in range(first, first + copies)]

    def _packet_out(self, numbered: Iterable[tuple[Probe, list[int]]]) -> None:
        """The copies of a switch's probes take turns, so that a burst of loss hits all alike."""
        messages: dict[str, list[list[PacketOut]]] = {}
        for probe, numbers in numbered:
            frames = _frames(probe, numbers)
            copies = [PacketOut(probe.port.number, probe.outward, frame) for frame in frames]
            messages.setdefault(probe.port.switch, []).append(copies)
            self.sent += len(copies)
        for switch, of_switch in messages.items():
            assert self._controller
            self._controller.send_frames(switch, list(chain(*zip(*of_switch, strict=True))))

    def _read(self, seconds: float) -> None:
        datagrams = self._collector.receive(seconds) + self._collector.drain()
        for report, frame in self._tester.read(datagrams):
            stream, number = read_trailer(frame)
            is_ours = (number - self._first_number) % _NUMBERS < self._numbered
            if stream == Stream.MARKED and is_ours:
                self._answers.append((number, report))
            else:
                self._samples.append((report, frame))


def _frames(probe: Probe, numbers: list[int]) -> list[bytes]:
    frame = frame_for(probe.header) + SIGNATURE
    if probe.tags:
        frame = frame[:12] + shim(*probe.tags) + frame[12:]
    return [frame + trailer(Stream.MARKED, number) for number in numbers]
