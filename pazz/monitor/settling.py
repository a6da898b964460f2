"""Holding suspicions back until it is clear that no restart or reconnection caused them."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from pazz.controlplane.header_paths import HeaderPaths
from pazz.controlplane.history import GRACE_SECONDS
from pazz.controlplane.plane import ControlPlane
from pazz.network.model import Port
from pazz.probing.investigation import Investigation
from pazz.probing.outstanding import Suspicion
from pazz.switches.channel import EXPIRY_SECONDS, Channel

_MAX_HELD = 1 << 16
_ROUND_SECONDS = 0.1  # The fork sends a sample off within 40 ms of the switch's own time.
_QUIET_ROUNDS = 2


@dataclass
class _Switch:
    installed_at: float | None = None  # None while it is absent.
    round_ends: float = math.inf
    quiet_rounds: int = 0
    trusted_since: float = math.inf


class Settling:
    """A suspicion counts if the switches on its way were trusted when it arose, and have since
    answered a barrier on the same connection.

    Samples from a switch's old rules and cached flows keep coming after it has confirmed its new
    ones. It is trusted once those have stopped: after two rounds without a mismatch, each ended by
    a barrier and by reading every sample sent before it. A busy machine only makes a round longer.
    """

    def __init__(self, plane: ControlPlane, controller: Channel) -> None:
        self._wait = 0.0
        self.withheld = 0  # Samples of other traffic that are held, or were excused.
        self.excused = 0
        self.strange: frozenset[Port] = frozenset()  # A packet may come in by these with any tags.
        self._plane, self._controller = plane, controller
        self._switches = {switch: _Switch() for switch in plane.topology.dpids}
        self._held: deque[Suspicion] = deque()

    @property
    def is_settled(self) -> bool:
        return all(switch.trusted_since < math.inf for switch in self._switches.values())

    def step(self, investigation: Investigation, seconds: float) -> bool:
        """Where the other switches carry a packet, its tags are judged; silence is not."""
        investigation.on_suspicion, investigation.is_paused = self.hold, not self.is_settled
        # Probes wait for the news of an expiry themselves.
        awaits_expiries = self._controller.is_relayed and not investigation.prober.has_packet_outs
        self._wait = EXPIRY_SECONDS * awaits_expiries
        if investigation.is_paused:
            investigation.ignore_silence()
        has_news = investigation.step(seconds)
        for suspicion in self.release(investigation.answered_until):
            investigation.suspect(suspicion)
        return has_news

    def hold(self, suspicion: Suspicion) -> None:
        self.withheld += _is_sample(suspicion)
        if len(self._held) < _MAX_HELD:
            self._held.append(suspicion)
        else:
            self.excused += _is_sample(suspicion)

    def release(self, answered_until: float) -> Iterator[Suspicion]:
        """All that the switches had reported by `answered_until` has been read."""
        now, installed = time.monotonic(), self._controller.installed_at()
        for name, switch in self._switches.items():
            if (at := installed.get(name)) != switch.installed_at:
                self._switches[name] = _Switch(at, now + _ROUND_SECONDS if at else math.inf)
        while self._held and self._held[0].since + self._wait <= answered_until:
            suspicion = self._held.popleft()
            mismatch, doubted = suspicion.mismatch, self._doubted(suspicion)
            is_strange = mismatch and self._has_tagged(mismatch.report.verify_port, [*self.strange])
            if not (doubted or is_strange):
                self.withheld -= _is_sample(suspicion)
                yield suspicion
                continue
            self.excused += _is_sample(suspicion)
            for switch in doubted:
                # What outlasts the grace of any rule change is no left-over, but a fault.
                if switch.installed_at and now < switch.installed_at + GRACE_SECONDS:
                    switch.quiet_rounds = -1
        for switch in self._switches.values():
            if switch.round_ends <= answered_until:
                switch.quiet_rounds, switch.round_ends = (
                    switch.quiet_rounds + 1,
                    now + _ROUND_SECONDS,
                )
                if switch.quiet_rounds >= _QUIET_ROUNDS:
                    switch.trusted_since, switch.round_ends = now, math.inf
        due = min((switch.round_ends for switch in self._switches.values()), default=math.inf)
        if self._held:
            due = max(min(self._held[-1].since + self._wait, now), self._held[0].since + self._wait)
        self._controller.ask(due)

    def _doubted(self, suspicion: Suspicion) -> list[_Switch]:
        """The switches that were not yet trusted, and that the packet may have met."""
        start, header, mismatch, since = suspicion[:4]
        names = [name for name, switch in self._switches.items() if since <= switch.trusted_since]
        if names and mismatch and self._has_tagged(mismatch.report.verify_port, [start]):
            expected = HeaderPaths(self._plane, start, header).switches
            tags = mismatch.report.verify_port
            names = [n for n in names if n in expected or self._has_tagged(tags, self._around(n))]
        return [self._switches[name] for name in names]

    def _has_tagged(self, verify_port: int, ports: list[Port]) -> bool:
        with self._plane.lock:
            return bool(self._plane.forwarding.ports_in(verify_port, ports))

    def _around(self, switch: str) -> list[Port]:
        """The ports of a switch's neighbours."""
        topology = self._plane.topology
        peers = (topology.peers.get(Port(switch, number)) for number in topology.ports[switch])
        neighbours = {peer.switch for peer in peers if peer}
        return [Port(name, number) for name in neighbours for number in topology.ports[name]]


def _is_sample(suspicion: Suspicion) -> bool:
    """Of other traffic than probes, which the tester counts."""
    return suspicion.mismatch is not None and suspicion.mismatch.sent is None
