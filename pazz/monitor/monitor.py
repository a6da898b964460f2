"""Controller, collector and fuzzer for switches that already run the fork."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

from pazz.controlplane.address import Address
from pazz.controlplane.plane import ControlPlane
from pazz.errors import PazzError
from pazz.monitor.metrics import Status
from pazz.monitor.rule_watch import RuleWatch
from pazz.monitor.settling import Settling
from pazz.network.folder import load_network
from pazz.network.model import Port
from pazz.probing.investigation import Investigation
from pazz.probing.schedule import Pair, Schedule
from pazz.switches.controller import Controller
from pazz.switches.sender import Sender
from pazz.tester.collector import Collector
from pazz.tester.critical import CriticalFlow, Watchdog
from pazz.tester.findings import Finding

_CHORES_SECONDS = 0.25
_REPLAN_SECONDS = 10  # After a rule change, but no more often than this.


@dataclass(frozen=True)
class Settings:
    folder: Path
    controller: Address
    sflow: Address
    interfaces: Mapping[str, str]  # By the edge port that each is plugged into.
    destination: str | None
    probe_rate: float
    every: float  # A sweep starts anew this often,
    sweep_seconds: float | None  # and lasts this long, or until the next.
    critical: Sequence[CriticalFlow]
    sampling: int


class Monitor:
    """It sends no packet-outs, so its findings are suspected, not confirmed."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._watch = RuleWatch(settings.folder)
        self.plane = plane = ControlPlane(load_network(settings.folder))
        topology = plane.topology
        senders = {topology.edge(port): Sender(name) for port, name in settings.interfaces.items()}
        chosen = settings.destination and topology.edge(settings.destination)
        self._pairs: list[Pair] = [(port, chosen or self._far_edge(port)) for port in senders]
        collector = Collector(settings.sflow.host, settings.sflow.port or 0)
        address = settings.controller
        self._controller = Controller.listen(plane, address.host, address.port or 0)
        self._settling = Settling(plane, self._controller)
        self._investigation = Investigation(
            plane, topology.edges, collector, senders, self._controller, packet_outs=False
        )
        leaving_as = partial(plane.leaving_as, topology.edges)
        self._investigation.watchdog = Watchdog(settings.critical, settings.sampling, leaving_as)
        self._investigation.on_suspicion = self._settling.hold
        self._schedule: Schedule | None = None
        self._planned_at, self._planned_version = -float("inf"), -1
        self._reported: set[tuple[str, str, object]] = set()
        self.status: Status = {}

    def run_briefly(self) -> Iterator[Finding | str]:
        """A moment's work. Yields new findings, and warnings."""
        until = time.monotonic() + _CHORES_SECONDS
        while (now := time.monotonic()) < until:
            # Where the other switches carry a packet, its tags are judged; silence is not.
            if is_whole := self._settling.is_settled:
                self._plan_probes(now)
            else:
                self._investigation.ignore_silence()
            self._investigation.rate = is_whole * self._probe_rate(now)
            self._investigation.step(until - now)
            for suspicion in self._settling.release(self._investigation.heard_until):
                self._investigation.suspect(suspicion)
        yield from self._follow_rules()
        yield from self._controller.take_errors()
        for finding in self._investigation.findings():
            if (key := (finding.header, finding.exit or "", finding.link)) not in self._reported:
                self._reported.add(key)
                yield finding
        self._update_status()

    def _follow_rules(self) -> Iterator[str]:
        try:
            for switch, rule, is_added in self._watch.changes(self.plane):
                change = self._controller.add_rule if is_added else self._controller.delete_rule
                change(switch, rule)
        except PazzError as error:
            yield f"{error}; the rules stay as they were"

    def _plan_probes(self, now: float) -> None:
        age, settings = now - self._planned_at, self._settings
        is_stale = self._planned_version != self.plane.version() and not settings.sweep_seconds
        if self._pairs and (age > settings.every or (is_stale and age > _REPLAN_SECONDS)):
            self._planned_version = self.plane.version()
            with self.plane.lock:
                self._schedule = Schedule(self.plane, self._pairs, time.time_ns())
            self._planned_at = time.monotonic()
            self._investigation.probes = self._schedule.probes(anywhere=False)
            self._investigation.on_hops = self._schedule.note

    def _probe_rate(self, now: float) -> float:
        seconds = self._settings.sweep_seconds or self._settings.every
        return self._settings.probe_rate if now < self._planned_at + seconds else 0

    def _far_edge(self, source: Port) -> Port:
        """The exit that most destinations get to."""

        def destinations(edge: Port) -> int:
            return self.plane.space.destinations(self.plane.reachable(source, edge))

        return max(self.plane.topology.edges, key=lambda edge: (edge != source, destinations(edge)))

    def _update_status(self) -> None:
        counts = self._investigation.counts
        self.status = {
            **asdict(counts),
            "inconsistent": counts.inconsistent - self._settling.withheld,
            "unjudged": counts.unjudged + self._settling.excused,
            "probes": self._investigation.prober.sent,
            "rule_changes": self.plane.version(),
            "switch_connections": self._controller.installs,
            "switches_absent": len(self._controller.absent()),
            "findings": len(self._reported),
            **(asdict(self._schedule.coverage()) if self._schedule else {}),
        }
