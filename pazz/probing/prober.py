"""Sending marked probes, and telling their reports from the samples of other traffic."""

from __future__ import annotations

import secrets
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from pazz.network.frames import Stream, read_trailer, trailer
from pazz.network.model import Port
from pazz.network.tags import shim
from pazz.switches import openflow
from pazz.switches.controller import Controller
from pazz.switches.packets import frame_for
from pazz.tester.collector import Collector
from pazz.tester.judge import Tester
from pazz.tester.sflow import ActualReport

# What the switches must be allowed to report in full, a second. The prober stays well below it.
REPORT_RATE = 100_000

_NUMBERS = 1 << 32
_BATCH = 256
_BARRIER_SECONDS = 10
_QUIET_SECONDS = 0.015


class Probe(NamedTuple):
    """A frame that comes in at `port` or, if `outward`, is put on the cable that leaves it."""

    port: Port
    header: int
    outward: bool = False
    tags: tuple[int, int] | None = None  # Verify_Port and Verify_Rule, if it starts with a shim.


Sightings = dict[Probe, Counter[ActualReport]]


class Prober:
    """Probes go by the `senders` of edge ports, or else as the controller's packet-outs."""

    def __init__(
        self,
        collector: Collector,
        tester: Tester,
        senders: Mapping[Port, Callable[[bytes], object]],
        controller: Controller | None,
    ) -> None:
        self.senders = senders
        self.sent = 0
        self._collector, self._tester, self._controller = collector, tester, controller
        self._first_number = secrets.randbelow(_NUMBERS)  # Apart from any earlier prober's.
        self._numbered = 0
        self._samples: list[tuple[ActualReport, bytes]] = []
        self._answers: list[tuple[int, ActualReport]] = []

    @property
    def reaches_anywhere(self) -> bool:
        return self._controller is not None

    def send(self, probes: Iterable[Probe], copies: int = 1) -> dict[int, Probe]:
        """The probes by the numbers that their reports will carry."""
        numbered = self._number(probes)
        by_packet_out = {}
        for number, probe in numbered.items():
            if sender := self.senders.get(probe.port):
                frame = _frame(probe, number)
                for _ in range(copies):
                    sender(frame)
                self.sent += copies
            else:
                by_packet_out[number] = probe
        self._packet_out(by_packet_out, copies)
        return numbered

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
        numbered = self._number(dict.fromkeys(probes))
        seen: Sightings = {probe: Counter() for probe in numbered.values()}
        numbers, batch = list(numbered), max(_BATCH // copies, 1)
        for first in range(0, len(numbers), batch):
            self._packet_out({n: numbered[n] for n in numbers[first : first + batch]}, copies)
            self._controller.wait_until_installed(_BARRIER_SECONDS)
            self._read(0)
        quiet_since = started = time.monotonic()
        while numbered and (now := time.monotonic()) < started + _BARRIER_SECONDS:
            # A barrier shows that the switch has had its turn, however busy the machine is.
            self._controller.send(numbered[numbers[0]].port.switch, [])
            self._controller.wait_until_installed(_BARRIER_SECONDS)
            self._read(_QUIET_SECONDS / 3)
            others = []
            for number, report in self._answers:
                if number not in numbered:
                    others.append((number, report))
                elif seen[numbered[number]][report] < copies:
                    seen[numbered[number]][report] += 1
                    quiet_since = time.monotonic()
            self._answers = others
            if now > quiet_since + patience * _QUIET_SECONDS:
                break
        return seen

    def _number(self, probes: Iterable[Probe]) -> dict[int, Probe]:
        first = self._first_number + self._numbered
        numbered = {(first + at) % _NUMBERS: probe for at, probe in enumerate(probes)}
        self._numbered += len(numbered)
        return numbered

    def _packet_out(self, numbered: dict[int, Probe], copies: int) -> None:
        messages: dict[str, list[bytes]] = {}
        for number, probe in numbered.items():
            encode = openflow.packet_out_of if probe.outward else openflow.packet_out
            message = encode(probe.port.number, _frame(probe, number))
            messages.setdefault(probe.port.switch, []).append(message)
        for switch, of_switch in messages.items():
            assert self._controller
            self._controller.send(switch, of_switch * copies)
        self.sent += copies * len(numbered)

    def _read(self, seconds: float) -> None:
        datagrams = self._collector.receive(seconds) + self._collector.drain()
        for report, frame in self._tester.read(datagrams):
            stream, number = read_trailer(frame)
            is_ours = (number - self._first_number) % _NUMBERS < self._numbered
            if stream == Stream.MARKED and is_ours:
                self._answers.append((number, report))
            else:
                self._samples.append((report, frame))


def _frame(probe: Probe, number: int) -> bytes:
    frame = frame_for(probe.header) + trailer(Stream.MARKED, number)
    return frame[:12] + shim(*probe.tags) + frame[12:] if probe.tags else frame
