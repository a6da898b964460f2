"""Holding suspicions back until it is clear that no restart or reconnection caused them."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from pazz.controlplane.header_paths import HeaderPaths
from pazz.controlplane.history import GRACE_SECONDS
from pazz.controlplane.plane import ControlPlane
from pazz.network.model import Port
from pazz.probing.suspicion import Suspicion
from pazz.switches.channel import Channel

_MAX_HELD = 1 << 16
_ROUND_SECONDS = 0.1  # The fork sends a sample off within 40 ms of the switch's own time.
_QUIET_ROUNDS = 2


@dataclass
class _Switch:
    installed_at: float | None = None  # None while it is absent.
    round_ends: float = math.inf
    quiet_rounds: int = 0
    trusted_since: float = math.inf


class SwitchTrust:
    """Tracks since when each switch is trusted, and passes on the suspicions that count.

    A suspicion counts if the switches on its way were trusted when it arose, and have since
    answered a barrier on the same connection.

    Samples from a switch's old rules and cached flows keep coming after it has confirmed its new
    ones. It is trusted once those have stopped: after two rounds without a mismatch, each ended by
    a barrier and by reading every sample sent before it. A busy machine only makes a round longer.
    """

    def __init__(
        self,
        plane: ControlPlane,
        channel: Channel,
        hold_seconds: float,
    ) -> None:
        self.withheld = 0  # Samples of other traffic that are held, or were excused.
        self.excused = 0
        self._plane, self._channel = plane, channel
        self._hold_seconds = hold_seconds
        self._switches = {switch: _Switch() for switch in plane.topology.dpids}
        self._held: deque[Suspicion] = deque()

    @property
    def trusts_all(self) -> bool:
        return all(switch.trusted_since < math.inf for switch in self._switches.values())

    def hold(self, suspicion: Suspicion) -> None:
        if _is_sample(suspicion):
            self.withheld += 1
        if len(self._held) < _MAX_HELD:
            self._held.append(suspicion)
        elif _is_sample(suspicion):
            self.excused += 1

    def release(self, answered_until: float) -> Iterator[Suspicion]:
        """Yields the held suspicions that count. All reports up to that time have been read."""
        now = self._plane.clock.now()
        self._note_connections(now)
        while self._held and self._held[0].since + self._hold_seconds <= answered_until:
            suspicion = self._held.popleft()
            if untrusted := self._untrusted_on_way(suspicion):
                self._excuse(suspicion, untrusted, now)
                continue
            if _is_sample(suspicion):
                self.withheld -= 1
            yield suspicion
        self._end_rounds(answered_until, now)
        self._channel.ask(self._next_barrier(now))

    def _note_connections(self, now: float) -> None:
        """Starts over with each switch that has gone, come or been given other rules."""
        installed = self._channel.installed_at()
        for name, switch in self._switches.items():
            if (installed_at := installed.get(name)) != switch.installed_at:
                round_ends = now + _ROUND_SECONDS if installed_at else math.inf
                self._switches[name] = _Switch(installed_at, round_ends)

    def _excuse(self, suspicion: Suspicion, untrusted: list[_Switch], now: float) -> None:
        if _is_sample(suspicion):
            self.excused += 1
        for switch in untrusted:
            # What outlasts the grace of any rule change is no left-over, but a fault.
            if switch.installed_at and now < switch.installed_at + GRACE_SECONDS:
                switch.quiet_rounds = -1  # The round that is under way was not quiet.

    def _end_rounds(self, answered_until: float, now: float) -> None:
        for switch in self._switches.values():
            if switch.round_ends <= answered_until:
                switch.quiet_rounds += 1
                switch.round_ends = now + _ROUND_SECONDS
                if switch.quiet_rounds >= _QUIET_ROUNDS:
                    switch.trusted_since, switch.round_ends = now, math.inf

    def _next_barrier(self, now: float) -> float:
        """The time until which the switches must answer for anything here to move on."""
        if not self._held:
            return min((switch.round_ends for switch in self._switches.values()), default=math.inf)
        oldest_due = self._held[0].since + self._hold_seconds
        newest_due = self._held[-1].since + self._hold_seconds
        return max(min(newest_due, now), oldest_due)

    def _untrusted_on_way(self, suspicion: Suspicion) -> list[_Switch]:
        """The switches that were not yet trusted, and that the packet may have met."""
        names = [
            name
            for name, switch in self._switches.items()
            if suspicion.since <= switch.trusted_since
        ]
        if names and self._has_tags_of(suspicion, [suspicion.start]):
            expected = HeaderPaths(self._plane, suspicion.start, suspicion.header).switches
            names = [
                name
                for name in names
                if name in expected or self._has_tags_of(suspicion, self._neighbours_ports(name))
            ]
        return [self._switches[name] for name in names]

    def _has_tags_of(self, suspicion: Suspicion, ports: Iterable[Port]) -> bool:
        """Whether the packet's Bloom filter holds one of these ports."""
        if not suspicion.mismatch:
            return False
        verify_port = suspicion.mismatch.report.verify_port
        with self._plane.lock:
            return bool(self._plane.forwarding.ports_in(verify_port, ports))

    def _neighbours_ports(self, switch: str) -> list[Port]:
        topology = self._plane.topology
        peers = (topology.peers.get(Port(switch, number)) for number in topology.ports[switch])
        neighbours = {peer.switch for peer in peers if peer}
        return [Port(name, number) for name in neighbours for number in topology.ports[name]]


def _is_sample(suspicion: Suspicion) -> bool:
    """Whether it is of other traffic than probes, which the tester counts."""
    return suspicion.mismatch is not None and suspicion.mismatch.sent is None
