"""Sending marked probes, and waiting for their reports."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Protocol

from pazz.controlplane.plane import ControlPlane
from pazz.fuzzer.probe import Probe
from pazz.network.frames import SIGNATURE, Stream, trailer
from pazz.network.model import CONTROLLER, Port
from pazz.network.tags import SHIM_BYTES, shim
from pazz.network.values import RESERVED_PORTS
from pazz.probing.probe_reports import ProbeReports
from pazz.session.observer import Answer, Observer
from pazz.switches.channel import BARRIER_SECONDS, Channel, PacketOut
from pazz.switches.links import Links
from pazz.switches.packets import frame_for, start_of_large

# What the switches must be allowed to report in full, a second. The prober stays well below it.
REPORT_RATE = 100_000

_BATCH = 256
_WAIT_SECONDS = 10
_FIRST_TRAILER_AT = 96  # Of a padded probe: within what sFlow keeps of it.
_QUIET_SECONDS = 0.015


class FrameSender(Protocol):
    """Puts frames on the cable of one edge port."""

    largest_frame: int

    def __call__(self, frame: bytes) -> None: ...


class Prober:
    """Sends probes by the `senders` of edge ports, or else as packet-outs of the `channel`."""

    def __init__(
        self,
        plane: ControlPlane,
        observer: Observer,
        senders: Mapping[Port, FrameSender],
        channel: Channel | None,
        links: Links,
    ) -> None:
        """Without a `channel`, no packet-out is sent, and so no fault can be confirmed."""
        self.senders, self.links = senders, links
        self.sent = 0
        self._plane, self._clock = plane, plane.clock
        self._observer, self._channel = observer, channel

    @property
    def has_packet_outs(self) -> bool:
        return self._channel is not None

    @property
    def is_relayed(self) -> bool:
        return bool(self._channel and self._channel.is_relayed)

    def send(self, probes: Sequence[Probe], copies: int = 1) -> list[list[int]]:
        """Sends without waiting. Returns, for each probe, the numbers that its copies carry."""
        numbers = [self._observer.new_numbers(copies) for _ in probes]
        probes = [
            probe._replace(by_host=True) if probe.port in self.senders else probe
            for probe in probes
        ]
        self._dispatch(zip(probes, numbers, strict=True))
        return numbers

    def observe(
        self, probes: Iterable[Probe], copies: int = 1, patience: int = 1, at_once: int = _BATCH
    ) -> ProbeReports:
        """Sends by packet-out, unless they are `by_host`, and waits until no more reports come.

        The switches get a turn after every `at_once` frames.
        """
        assert self._channel
        numbered = [(probe, self._observer.new_numbers(copies)) for probe in dict.fromkeys(probes)]
        owners = {number: probe for probe, numbers in numbered for number in numbers}
        batch = max(at_once // copies, 1)
        for first in range(0, len(numbered), batch):
            self._dispatch(some := numbered[first : first + batch])
            if all(probe.by_host for probe, _ in some):  # Only packet-outs bring a barrier.
                self._channel.send_frames(next(iter(owners.values())).port.switch, [])
            self._channel.wait_until_installed(BARRIER_SECONDS)
            self._observer.read(0)
        seen = ProbeReports(self._plane.topology, self.links, dict(numbered))
        for answer, times in self._await_answers(owners, patience).items():
            seen.note(owners[answer.number], answer.report, times)
        self.links.note_floods(seen.flood_sizes())
        return seen

    def wait(self, seconds: float) -> None:
        """Waits, and keeps reading meanwhile so that no sample is lost."""
        until = self._clock.now() + seconds
        self._observer.read(0)
        while (left := until - self._clock.now()) > 0:
            self._observer.read(left)

    def _await_answers(self, owners: Mapping[int, Probe], patience: int) -> Counter[Answer]:
        """Reads until a while has passed, and the switch has had some turns, with no new answer."""
        assert self._channel
        answers: Counter[Answer] = Counter()
        quiet_since = started = self._clock.now()
        quiet_turns = 0
        while owners and (now := self._clock.now()) < started + _WAIT_SECONDS:
            # A barrier shows that the switch has had its turn, however busy the machine is.
            self._channel.send_frames(next(iter(owners.values())).port.switch, [])
            self._channel.wait_until_installed(BARRIER_SECONDS)
            self._observer.read(_QUIET_SECONDS / 3)
            known, quiet_turns = len(answers), quiet_turns + 1
            answers.update(self._observer.take_answers(owners))
            if len(answers) > known:
                quiet_since, quiet_turns = self._clock.now(), 0
            has_waited = now > quiet_since + patience * _QUIET_SECONDS
            if has_waited and quiet_turns >= patience * self.links.turns:
                break
        return answers

    def _dispatch(self, numbered: Iterable[tuple[Probe, list[int]]]) -> None:
        """The copies that go one way take turns, so that a burst of loss hits all probes alike."""
        messages: dict[str, list[list[PacketOut]]] = {}
        from_hosts: dict[Port, list[list[bytes]]] = {}
        for probe, numbers in numbered:
            self.sent += len(numbers)
            if probe.by_host:
                size = min(probe.size, self.senders[probe.port].largest_frame)
                from_hosts.setdefault(probe.port, []).append(_frames(probe, size, numbers))
            else:
                frames = _frames(probe, probe.size, numbers)
                copies = [PacketOut(*_ports(probe), frame) for frame in frames]
                messages.setdefault(probe.port.switch, []).append(copies)
        for port, of_port in from_hosts.items():
            for frame in chain(*zip(*of_port, strict=True)):
                self.senders[port](frame)
        for switch, of_switch in messages.items():
            assert self._channel
            self._channel.send_frames(switch, list(chain(*zip(*of_switch, strict=True))))


def _ports(probe: Probe) -> tuple[int, int]:
    """The in-port and the output of a probe's packet-out."""
    if probe.outward:
        return CONTROLLER, probe.port.number
    return probe.port.number, RESERVED_PORTS["NORMAL" if probe.to_normal else "TABLE"]


def _frames(probe: Probe, size: int, numbers: list[int]) -> list[bytes]:
    frame = frame_for(probe.header)
    if size:
        start = start_of_large(probe.header, size - SHIM_BYTES if probe.tags else size)
        frame = start.ljust(_FIRST_TRAILER_AT, b"\0")
    if probe.tags:
        frame = frame[:12] + shim(*probe.tags) + frame[12:]
    ends = [SIGNATURE + trailer(Stream.MARKED, number) for number in numbers]
    if not size:
        return [frame + end for end in ends]
    return [(frame + end).ljust(size - len(end), b"\0") + end for end in ends]
