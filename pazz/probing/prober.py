"""Sending marked probes, and telling their reports from the samples of other traffic."""

from __future__ import annotations

import secrets
import time
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import chain

from pazz.controlplane.reports import ActualReport
from pazz.fuzzer.probe import Probe
from pazz.network.frames import SIGNATURE, Stream, read_trailer, trailer
from pazz.network.model import CONTROLLER, Port, Topology, wire_number
from pazz.network.tags import SHIM_BYTES, shim
from pazz.network.values import RESERVED_PORTS
from pazz.switches.channel import EXPIRY_SECONDS, Channel, PacketOut
from pazz.switches.packets import frame_for, start_of_large
from pazz.switches.sender import Sender
from pazz.tester.collector import Collector
from pazz.tester.judge import Tester

# What the switches must be allowed to report in full, a second. The prober stays well below it.
REPORT_RATE = 100_000
# Over patch links, a packet's copies share 48 kB of actions: 600 plain ones, fewer if rewritten.
CROWD = 128

_NUMBERS = 1 << 32
_BATCH = 256
_BARRIER_SECONDS = 60
_WAIT_SECONDS = 10
_LAPS = 8
_PACKET_IN = wire_number(CONTROLLER)
_FIRST_TRAILER_AT = 96  # Of a padded probe: within what sFlow keeps of it.
_QUIET_SECONDS = 0.015
_EXPIRY_TURNS = 10


def is_packet_in(report: ActualReport) -> bool:
    """It tells only which switch sent it, as it need not carry tags."""
    return report.port == _PACKET_IN


class ProbeReports(dict[Probe, Counter[ActualReport]]):
    """For each probe, how many of its copies gave each report."""

    def __init__(self, topology: Topology, has_patch_links: bool) -> None:
        self._topology, self._has_patch_links = topology, has_patch_links
        # How many of its copies gave a report that many times, where that is more than once.
        self.repeats: defaultdict[Probe, Counter[tuple[ActualReport, int]]] = defaultdict(Counter)

    def add(self, more: ProbeReports) -> None:
        for probe, reports in more.items():
            self[probe] += reports
            self.repeats[probe] += more.repeats[probe]

    def most_times(self, probe: Probe) -> Counter[ActualReport]:
        """For each report, the most times that one of the probe's copies gave it."""
        most = Counter(self[probe].keys())
        for report, times in self.repeats[probe]:
            most[report] = max(most[report], times)
        return most

    def are_crowded(self, *probes: Probe) -> bool:
        """Whether they give so many copies between them that the links may cut some off."""
        are_many = sum(self.most_times(probe).total() for probe in probes) >= CROWD
        return are_many and (self._has_patch_links or any(map(self.loops, probes)))

    def is_loop(self, report: ActualReport) -> bool:
        """A testbed's patch link reports the packet that comes round to it again."""
        return self._topology.by_dpid.get(report.exit_id) in self._topology.peers

    def at_exits(self, probe: Probe) -> set[ActualReport]:
        return {
            report for report in self[probe] if not (self.is_loop(report) or is_packet_in(report))
        }

    def laps(self, probe: Probe) -> bool:
        """On a wire, a loop shows as a copy on each lap: by the same ports, with other rules."""
        ways = Counter((*report.exit_id, report.verify_port) for report in self[probe])
        return max(ways.values(), default=0) >= _LAPS

    def loops(self, probe: Probe) -> bool:
        return any(map(self.is_loop, self[probe])) or self.laps(probe)


class Prober:
    """Probes go by the `senders` of edge ports, or else as the controller's packet-outs."""

    def __init__(
        self,
        collector: Collector,
        tester: Tester,
        senders: Mapping[Port, Sender],
        controller: Channel | None,
    ) -> None:
        self.senders = senders
        self.sent = self.packet_ins = 0
        self.turns = 2  # Of a switch, that a probe may take to get to an exit.
        self.loops_end = False  # The links end a loop on its second lap, so one may be entered.
        self.has_patch_links = False
        self.was_crowded = False  # By a probe that does not loop, so that cables would carry it.
        self._collector, self._tester, self._controller = collector, tester, controller
        self._first_number = secrets.randbelow(_NUMBERS)  # Apart from any earlier prober's.
        self._numbered = 0
        self._samples: list[tuple[ActualReport, bytes]] = []
        self._answers: list[tuple[int, ActualReport]] = []

    @property
    def has_packet_outs(self) -> bool:
        return self._controller is not None

    @property
    def is_relayed(self) -> bool:
        return bool(self._controller and self._controller.is_relayed)

    def send(self, probes: Sequence[Probe], copies: int = 1) -> list[list[int]]:
        """For each probe, the numbers that the reports of its copies will carry."""
        numbers = [self._number(copies) for _ in probes]
        probes = [
            probe._replace(by_host=True) if probe.port in self.senders else probe
            for probe in probes
        ]
        self._dispatch(zip(probes, numbers, strict=True))
        return numbers

    def receive(
        self, seconds: float
    ) -> tuple[list[tuple[ActualReport, bytes]], list[tuple[int, ActualReport]]]:
        """The samples of other traffic, and the numbered reports of probes."""
        self._read(0 if self._samples or self._answers else seconds)
        received = self._samples, self._answers
        self._samples, self._answers = [], []
        return received

    def observe(self, probes: Iterable[Probe], copies: int = 1, patience: int = 1) -> ProbeReports:
        """Send by packet-out, unless they are `by_host`, and wait until no more reports come."""
        assert self._controller
        numbered = [(probe, self._number(copies)) for probe in dict.fromkeys(probes)]
        owners = {number: probe for probe, numbers in numbered for number in numbers}
        batch = max(_BATCH // copies, 1)
        for first in range(0, len(numbered), batch):
            self._dispatch(numbered[first : first + batch])
            self._controller.wait_until_installed(_BARRIER_SECONDS)
            self._read(0)
        answers: Counter[tuple[int, ActualReport]] = Counter()
        quiet_since = started = time.monotonic()
        quiet_turns = 0
        while numbered and (now := time.monotonic()) < started + _WAIT_SECONDS:
            # A barrier shows that the switch has had its turn, however busy the machine is.
            self._controller.send_frames(numbered[0][0].port.switch, [])
            self._controller.wait_until_installed(_BARRIER_SECONDS)
            self._read(_QUIET_SECONDS / 3)
            known, quiet_turns = len(answers), quiet_turns + 1
            answers.update(answer for answer in self._answers if answer[0] in owners)
            self._answers = [answer for answer in self._answers if answer[0] not in owners]
            if len(answers) > known:
                quiet_since, quiet_turns = time.monotonic(), 0
            if (
                now > quiet_since + patience * _QUIET_SECONDS
                and quiet_turns >= patience * self.turns
            ):
                break
        seen = ProbeReports(self._tester.topology, self.has_patch_links)
        seen.update((probe, Counter()) for probe, _ in numbered)
        for (number, report), times in answers.items():
            seen[owners[number]][report] += 1
            if times > 1:
                seen.repeats[owners[number]][report, times] += 1
        self.was_crowded |= any(seen.are_crowded(probe) and not seen.loops(probe) for probe in seen)
        return seen

    def wait(self, seconds: float) -> None:
        """Keep reading meanwhile, so that no sample is lost."""
        until = time.monotonic() + seconds
        while (left := until - time.monotonic()) > 0:
            self._read(left)

    def catch_up(self, switches: Collection[str], with_expiries: bool) -> None:
        """Have the model hear of all that another controller has told these switches."""
        if self._controller and self._controller.is_relayed:
            for turn in range(1 + _EXPIRY_TURNS * with_expiries):
                self._read(0)
                time.sleep(EXPIRY_SECONDS / _EXPIRY_TURNS * bool(turn))
                for switch in switches:
                    self._controller.send_frames(switch, [])
                self._controller.wait_until_installed(_BARRIER_SECONDS)

    def _number(self, copies: int) -> list[int]:
        first = self._first_number + self._numbered
        self._numbered += copies
        return [number % _NUMBERS for number in range(first, first + copies)]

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
            assert self._controller
            self._controller.send_frames(switch, list(chain(*zip(*of_switch, strict=True))))

    def _is_ours(self, number: int) -> bool:
        return (number - self._first_number) % _NUMBERS < self._numbered

    def _read(self, seconds: float) -> None:
        datagrams = self._collector.receive(seconds) + self._collector.drain()
        for report, frame in self._tester.read(datagrams):
            stream, number = read_trailer(frame)
            if stream == Stream.MARKED and self._is_ours(number):
                self._answers.append((number, report))
            else:
                self._samples.append((report, frame))
        for dpid, number in self._controller.take_packet_ins() if self._controller else ():
            if self._is_ours(number):
                self.packet_ins += 1
                self._answers.append((number, ActualReport(dpid, _PACKET_IN, 0, 0, 0)))


def _ports(probe: Probe) -> tuple[int, int]:
    if probe.outward:
        return CONTROLLER, probe.port.number
    return probe.port.number, RESERVED_PORTS["NORMAL" if probe.to_normal else "TABLE"]


def _frames(probe: Probe, size: int, numbers: list[int]) -> list[bytes]:
    frame = frame_for(probe.header)
    if size:
        start = start_of_large(probe.header, size - SHIM_BYTES * bool(probe.tags))
        frame = start.ljust(_FIRST_TRAILER_AT, b"\0")
    if probe.tags:
        frame = frame[:12] + shim(*probe.tags) + frame[12:]
    ends = [SIGNATURE + trailer(Stream.MARKED, number) for number in numbers]
    if not size:
        return [frame + end for end in ends]
    return [(frame + end).ljust(size - len(end), b"\0") + end for end in ends]
