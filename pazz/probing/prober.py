"""Sending marked probes, and waiting for their reports."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol

from pazz.controlplane.connection_packets import Role, role_of
from pazz.controlplane.drawing import in_turns
from pazz.controlplane.plane import ControlPlane
from pazz.fuzzer.probe import Probe
from pazz.network.fields import TUNNEL_BITS
from pazz.network.frames import SIGNATURE, Stream, trailer
from pazz.network.model import CONTROLLER, Port
from pazz.network.tags import SHIM_BYTES, shim
from pazz.network.values import RESERVED_PORTS
from pazz.probing.probe_reports import ProbeReports
from pazz.session.observer import Answer, Observer
from pazz.switches.channel import BARRIER_SECONDS, Channel, PacketOut
from pazz.switches.links import Links
from pazz.switches.packets import frame_for, frame_of_error, start_of_large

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


class _Copies(NamedTuple):
    """The copies of one probe that are sent together."""

    probe: Probe
    numbers: list[int]
    conversations: list[int]  # On a testbed, only packets that share this share connections.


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
        self._dispatch(map(_Copies, probes, numbers, numbers))
        return numbers

    def observe(
        self, probes: Iterable[Probe], copies: int = 1, patience: int = 1, at_once: int = _BATCH
    ) -> ProbeReports:
        """Sends by packet-out, unless they are `by_host`, and waits until no more reports come.

        The switches get a turn after every `at_once` frames.
        """
        numbered = {probe: self._observer.new_numbers(copies) for probe in dict.fromkeys(probes)}
        batch = max(at_once // copies, 1)
        ready = self._after_earlier_packets(numbered, batch, patience)
        sending = [_Copies(probe, numbers, numbers) for probe, numbers in ready.items()]
        seen = ProbeReports(self._plane.topology, self.links, ready)
        owners = {number: probe for probe, numbers in ready.items() for number in numbers}
        for answer, times in self._exchange(sending, batch, patience).items():
            seen.note(owners[answer.number], answer.report, times)
        self.links.note_floods(seen.flood_sizes())
        return seen

    def wait(self, seconds: float) -> None:
        """Waits, and keeps reading meanwhile so that no sample is lost."""
        until = self._clock.now() + seconds
        self._observer.read(0)
        while (left := until - self._clock.now()) > 0:
            self._observer.read(left)

    def _after_earlier_packets(
        self, numbered: Mapping[Probe, list[int]], batch: int, patience: int
    ) -> Mapping[Probe, list[int]]:
        """Sends the packets that go before each copy. Keeps the copies for which all arrived."""
        earlier = {probe: probe.conversation.packets for probe in numbered if probe.conversation}
        ready = dict(numbered)
        for step in range(max(map(len, earlier.values()), default=0)):
            due = {probe: packets[step] for probe, packets in earlier.items() if packets[step:]}
            sending = {
                probe: _Copies(
                    Probe(packet.port, packet.header),
                    self._observer.new_numbers(len(ready[probe])),
                    ready[probe],
                )
                for probe, packet in due.items()
            }
            answers = self._exchange(list(sending.values()), batch, patience)
            arrived = {(answer.number, answer.report) for answer in answers}
            for probe, (_, numbers, conversations) in sending.items():
                ready[probe] = [
                    conversation
                    for number, conversation in zip(numbers, conversations, strict=True)
                    if (number, due[probe].report) in arrived
                ]
        return ready

    def _exchange(self, sending: list[_Copies], batch: int, patience: int) -> Counter[Answer]:
        """Sends so many probes at a time, and returns their answers."""
        assert self._channel
        for first in range(0, len(sending), batch):
            self._dispatch(some := sending[first : first + batch])
            if all(copies.probe.by_host for copies in some):  # Only packet-outs bring a barrier.
                self._channel.send_frames(some[0].probe.port.switch, [])
            self._channel.wait_until_installed(BARRIER_SECONDS)
            self._observer.read(0)
        owners = {number: copies.probe for copies in sending for number in copies.numbers}
        return self._await_answers(owners, patience)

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

    def _dispatch(self, sending: Iterable[_Copies]) -> None:
        """The copies that go one way take turns, so that a burst of loss hits all probes alike."""
        messages: dict[str, list[list[PacketOut]]] = {}
        from_hosts: dict[Port, list[list[bytes]]] = {}
        for copies in sending:
            probe = copies.probe
            self.sent += len(copies.numbers)
            if probe.by_host:
                size = min(probe.size, self.senders[probe.port].largest_frame)
                from_hosts.setdefault(probe.port, []).append(self._frames(copies, size))
            else:
                frames, tunnel = self._frames(copies, probe.size), probe.header & TUNNEL_BITS
                packet_outs = [PacketOut(*_ports(probe), frame, tunnel) for frame in frames]
                messages.setdefault(probe.port.switch, []).append(packet_outs)
        for port, of_port in from_hosts.items():
            for frame in in_turns(map(iter, of_port)):
                self.senders[port](frame)
        for switch, of_switch in messages.items():
            assert self._channel
            self._channel.send_frames(switch, list(in_turns(map(iter, of_switch))))

    def _frames(self, copies: _Copies, size: int) -> list[bytes]:
        probe, is_tracked = copies.probe, self._plane.forwarding.foresees_connections
        if probe.conversation and role_of(probe.header) is Role.ERROR:
            frame = frame_of_error(probe.header, probe.conversation.packets[0].header)
        elif size and not is_tracked:  # Tracking would refuse the checksum of such a packet.
            frame = start_of_large(probe.header, size - SHIM_BYTES if probe.tags else size)
        else:
            frame = frame_for(probe.header)
        if size:
            frame = frame.ljust(_FIRST_TRAILER_AT, b"\0")
        if probe.tags:
            frame = frame[:12] + shim(*probe.tags) + frame[12:]
        ends = [SIGNATURE + trailer(Stream.MARKED, number) for number in copies.numbers]
        if is_tracked:
            names = (conversation.to_bytes(4) for conversation in copies.conversations)
            ends = [name + end for name, end in zip(names, ends, strict=True)]
        if not size:
            return [frame + end for end in ends]
        return [(frame + end).ljust(size - len(end), b"\0") + end for end in ends]


def _ports(probe: Probe) -> tuple[int, int]:
    """The in-port and the output of a probe's packet-out."""
    if probe.outward:
        return CONTROLLER, probe.port.number
    return probe.port.number, RESERVED_PORTS["NORMAL" if probe.to_normal else "TABLE"]
