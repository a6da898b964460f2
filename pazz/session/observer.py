"""Reading the switches' reports, and telling those of our own probes from all others."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Container, Iterable
from typing import NamedTuple, Protocol

from pazz.controlplane.reports import ActualReport
from pazz.network.fields import FRAME_BITS, HEADER_BITS
from pazz.network.frames import Stream, read_trailer
from pazz.network.model import CONTROLLER, wire_number
from pazz.network.tags import EVERY_PORT_BIT
from pazz.tester.tester import Sample, Tester

_NUMBERS = 1 << 32
_PACKET_IN = wire_number(CONTROLLER)
_UNACCOUNTED = ActualReport(0, 0, 0, 0, 0)


class Answer(NamedTuple):
    """The report of one of our probes, with the number that the probe carried."""

    number: int
    report: ActualReport


class Batch(NamedTuple):
    """All that one read has brought."""

    read_at: float  # When the read began.
    answered_until: float  # Every switch had answered a barrier sent at this time.
    samples: list[Sample]  # Of other traffic than our probes.
    answers: list[Answer]

    @property
    def is_empty(self) -> bool:
        return not (self.samples or self.answers)


class DatagramSource(Protocol):
    """Where sFlow comes from: a socket, or a saved capture."""

    def read(self, seconds: float) -> list[bytes]:
        """The datagrams that are waiting, or that the first `seconds` bring."""


def is_packet_in(report: ActualReport) -> bool:
    """Whether it came as a packet-in. That tells only the switch, as it need not carry tags."""
    return report.port == _PACKET_IN


def is_unaccounted(report: ActualReport) -> bool:
    """Whether it is of a probe that met a rule of the switch's own, as for in-band control."""
    return report == _UNACCOUNTED


class Observer:
    """Numbers the probes, and keeps the reports that come until someone takes them."""

    def __init__(
        self,
        source: DatagramSource,
        tester: Tester,
        take_packet_ins: Callable[[], Iterable[tuple[int, int]]] | None = None,
        on_packet_out: Callable[[ActualReport], None] | None = None,
        judged_bits: Callable[[], int] = lambda: FRAME_BITS,
    ) -> None:
        """`take_packet_ins` gives the dpid and number of probes that went to the controller.

        With `on_packet_out`, samples that the fork has marked go there, unjudged.
        `judged_bits` gives the bits of a probe's header that are kept.
        """
        self.packet_ins = 0
        self._source, self._tester, self._judged_bits = source, tester, judged_bits
        self._take_packet_ins, self._on_packet_out = take_packet_ins, on_packet_out
        self._first_number = secrets.randbelow(_NUMBERS)  # Apart from any earlier session's.
        self._numbered = 0
        self._samples: list[Sample] = []
        self._answers: list[Answer] = []

    def new_numbers(self, count: int) -> list[int]:
        """Numbers for as many probes. Their reports will count as answers."""
        first = self._first_number + self._numbered
        self._numbered += count
        return [number % _NUMBERS for number in range(first, first + count)]

    def read(self, seconds: float) -> None:
        """Takes in what has come, waiting that long for the first of it."""
        samples = self._tester.read(self._source.read(seconds))
        if self._on_packet_out:
            samples = self._without_packet_outs(samples, self._on_packet_out)
        if not self._numbered:
            self._samples += samples
            return
        unjudged_bits = HEADER_BITS & ~self._judged_bits()
        for report, frame in samples:
            if report.header & unjudged_bits:
                report = report._replace(header=report.header & ~unjudged_bits)
            stream, number = read_trailer(frame)
            if stream == Stream.MARKED and self._is_ours(number):
                self._answers.append(Answer(number, report))
            else:
                self._samples.append((report, frame))
        for dpid, number in self._take_packet_ins() if self._take_packet_ins else ():
            if self._is_ours(number):
                self.packet_ins += 1
                self._answers.append(Answer(number, ActualReport(dpid, _PACKET_IN, 0, 0, 0)))

    def take_all(self, seconds: float) -> tuple[list[Sample], list[Answer]]:
        """Reads, and hands over all that is kept. It waits only if that would be nothing."""
        self.read(0 if self._samples or self._answers else seconds)
        taken = self._samples, self._answers
        self._samples, self._answers = [], []
        return taken

    def take_answers(self, numbers: Container[int]) -> list[Answer]:
        """Hands over the answers that are kept for these probes, and leaves the others."""
        taken = [answer for answer in self._answers if answer.number in numbers]
        self._answers = [answer for answer in self._answers if answer.number not in numbers]
        return taken

    def _is_ours(self, number: int) -> bool:
        return (number - self._first_number) % _NUMBERS < self._numbered

    def _without_packet_outs(
        self, samples: list[Sample], on_packet_out: Callable[[ActualReport], None]
    ) -> list[Sample]:
        """Passes on the packets that did not start at an edge, or that met a switch's own rules.

        The fork marks them by setting every bit of Verify_Port.
        """
        others = []
        for report, frame in samples:
            if report.verify_port != EVERY_PORT_BIT:
                others.append((report, frame))
                continue
            self._tester.counts.samples -= 1
            self._tester.counts.packet_outs += 1
            on_packet_out(report)
            stream, number = read_trailer(frame)
            if stream == Stream.MARKED and self._is_ours(number):
                self._answers.append(Answer(number, _UNACCOUNTED))
        return others
