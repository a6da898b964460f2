"""Controller or relay, collector and fuzzer for switches that already run the fork."""

from __future__ import annotations

import contextlib
import math
import time
import traceback
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

from pazz.controlplane.address import Address
from pazz.controlplane.plane import ControlPlane
from pazz.errors import InputError, PazzError
from pazz.monitor.loop_watch import LoopWatch
from pazz.monitor.metrics import Status
from pazz.monitor.rule_watch import RuleWatch
from pazz.monitor.saving import save_replaced
from pazz.monitor.settling import Settling
from pazz.network.folder import load_network
from pazz.network.model import Network, Port, Topology
from pazz.network.topology_file import read_topology
from pazz.probing.investigation import Investigation
from pazz.probing.plan import ProbePlan
from pazz.relay.discovery import Discovery, Layout
from pazz.relay.relay import Relay
from pazz.switches.channel import Channel
from pazz.switches.controller import Controller
from pazz.switches.sender import Sender
from pazz.tester.collector import Collector
from pazz.tester.critical import CriticalFlow, Watchdog
from pazz.tester.findings import Finding
from pazz.tester.judge import Counts

_CHORES_SECONDS = 0.25
_REPLAN_SECONDS = 10  # After a rule change, but no more often than this.
_COVERAGE = "rules", "rules_exercised", "ipv4_prefix", "ipv6_prefix"


@dataclass(frozen=True)
class Settings:
    folder: Path | None
    controller: Address
    sflow: Address
    interfaces: Mapping[str, str]  # By the edge port that each is plugged into.
    destination: str | None
    probe_rate: float
    every: float  # A sweep starts anew this often,
    sweep_seconds: float | None  # and lasts this long, or until the next.
    critical: Sequence[CriticalFlow]
    sampling: int
    upstream: Address | None = None  # Someone else's controller, to which the switches are relayed.
    packet_out_rate: float | None = None


class Monitor:
    """Without packet-outs its findings are suspected, not confirmed."""

    def __init__(self, settings: Settings) -> None:
        self._settings, folder, address = settings, settings.folder, settings.controller
        self._senders = {port: Sender(name) for port, name in settings.interfaces.items()}
        self._collector = Collector(settings.sflow.host, settings.sflow.port or 0)
        self._reported: dict[tuple[str, str, object], bool] = {}  # Whether each has cleared.
        self._earlier: Counter[str] = Counter()  # What was counted under earlier layouts.
        self._layout: Layout | None = None
        self._loop_watch = LoopWatch()
        self.discovery: Discovery | None = None
        self.status: Status = {}
        self.channel: Channel
        if settings.upstream:
            topology = Topology({}, (), ())
            if has_file := folder is not None and (folder / "topology.yaml").exists():
                topology = read_topology((folder or Path()) / "topology.yaml")
            self.channel = Relay(address, settings.upstream, settings.packet_out_rate)
            self.discovery = None if has_file else Discovery(self.channel)
            self.watch(ControlPlane(Network(topology, {})))
        else:
            assert folder
            self._watch, plane = RuleWatch(folder), ControlPlane(load_network(folder))
            self._ends_in(plane)  # A wrong port must be refused before any switch is touched.
            save = partial(save_replaced, folder)
            self.channel = Controller.listen(plane, address.host, address.port or 0, save)
            self.watch(plane)

    def watch(self, plane: ControlPlane) -> None:
        """Begin anew, with another layout."""
        settings, channel, edges = self._settings, self.channel, plane.topology.edges
        if self.status:
            self._earlier.update(self._counts())
        self.plane, dump = plane, None
        self.settling = Settling(plane, channel)
        if isinstance(channel, Relay):
            channel.follow(plane, self._layout and self._layout.unwatched)
            self.settling.strange = self._layout.strange if self._layout else frozenset()
            dump = channel.dump
        self._sources, self._destination = self._ends_in(plane)
        senders = {port: self._senders[name] for port, name in self._sources.items() if name}
        self.investigation = Investigation(
            plane, edges, self._collector, senders, channel, bool(settings.packet_out_rate), dump
        )
        if self.discovery:
            self.investigation.on_packet_out = self.discovery.note_sample
        leaving_as = partial(plane.leaving_as, edges)
        self.investigation.watchdog = Watchdog(settings.critical, settings.sampling, leaving_as)
        self._planned_at, self._planned_version = -float("inf"), -1

    def run_briefly(self) -> Iterator[Finding | Layout | str]:
        """A moment's work. Yields new and cleared findings, a new layout, and warnings."""
        try:
            yield from self._work()
        except Exception as error:
            if isinstance(error, PazzError) or not isinstance(relay := self.channel, Relay):
                raise
            # Ending here would cut the switches off from their controller.
            yield f"{traceback.format_exc()}this is a fault in PAZZ; it goes on relaying"
            relay.forget("the model has failed")
            self.watch(ControlPlane(Network(self.plane.topology, {})))
            time.sleep(_CHORES_SECONDS)

    def _work(self) -> Iterator[Finding | Layout | str]:
        until = time.monotonic() + _CHORES_SECONDS
        while (now := time.monotonic()) < until:
            if self.settling.is_settled:
                self._plan_probes(now)
            self.investigation.rate = self._probe_rate(now)
            self.settling.step(self.investigation, until - now)
            if isinstance(
                self.channel, Relay
            ):  # Probes may have found the cables to lie otherwise.
                self.channel.follow(plane := self.investigation.plane)
                self.plane = plane
        yield from self._follow_rules()
        yield from self.channel.take_errors()
        yield from self._loop_watch.warnings(self.plane, self.settling.is_settled)
        for finding in self.investigation.findings():
            key, is_cleared = (
                (finding.header, finding.exit or "", finding.link),
                bool(finding.cleared),
            )
            if self._reported.get(key) != is_cleared:
                self._reported[key] = is_cleared
                yield finding
        self._update_status()
        if self.discovery and (layout := self.discovery.advance()) and layout != self._layout:
            self._layout = layout
            self.watch(ControlPlane(Network(layout.topology, {})))
            yield layout

    def _ends_in(self, plane: ControlPlane) -> tuple[dict[Port, str], Port | None]:
        """The edges to probe from, each with its interface if it has one; and the chosen exit."""
        settings, topology = self._settings, plane.topology
        unwatched = self._layout.unwatched if self._layout else frozenset()
        by_packet_out = (edge for edge in topology.edges if edge not in unwatched)
        sources, chosen = dict.fromkeys(by_packet_out if settings.packet_out_rate else (), ""), None
        with contextlib.suppress(*[InputError] * bool(self.discovery)):  # It may be found later.
            sources |= {topology.edge(name): name for name in settings.interfaces}
            chosen = topology.edge(settings.destination) if settings.destination else None
        return sources, chosen

    def _follow_rules(self) -> Iterator[str]:
        if isinstance(controller := self.channel, Controller):
            try:
                for switch, rule, is_added in self._watch.changes(self.plane):
                    (controller.add_rule if is_added else controller.delete_rule)(switch, rule)
            except PazzError as error:
                yield f"{error}; the rules stay as they were"

    def _plan_probes(self, now: float) -> None:
        age, settings = now - self._planned_at, self._settings
        is_stale = self._planned_version != self.plane.version() and not settings.sweep_seconds
        if self._sources and (age > settings.every or (is_stale and age > _REPLAN_SECONDS)):
            self._planned_version = self.plane.version()
            pairs, by_packet_out = (
                [(source, self._destination) for source in self._sources],
                settings.packet_out_rate,
            )
            with self.plane.lock:
                plan = ProbePlan(
                    self.plane, pairs, time.time_ns(), by_packet_out=bool(by_packet_out)
                )
            self.investigation.routine.follow(plan)
            self._planned_at = time.monotonic()

    def _probe_rate(self, now: float) -> float:
        seconds = self._settings.sweep_seconds or self._settings.every
        rate = min(self._settings.probe_rate, (self._settings.packet_out_rate or math.inf) / 2)
        return rate if now < self._planned_at + seconds else 0

    def _counts(self) -> dict[str, int]:
        counts: Counts = self.investigation.counts
        return asdict(counts) | {
            "inconsistent": counts.inconsistent - self.settling.withheld,
            "unjudged": counts.unjudged + self.settling.excused,
            "probes": self.investigation.prober.sent,
        }

    def _update_status(self) -> None:
        channel, coverage = self.channel, self.investigation.routine.coverage()
        self.status = {
            **{name: count + self._earlier[name] for name, count in self._counts().items()},
            "rule_changes": channel.changes if isinstance(channel, Relay) else self.plane.version(),
            "switch_connections": self.channel.installs,
            "switches_absent": len(self.plane.topology.dpids) - len(self.channel.installed_at()),
            "switches_without_fork": len(self.channel.without_fork()),
            "findings": len(self._reported),
            **{key: getattr(coverage, key) for key in _COVERAGE if coverage},
        }
