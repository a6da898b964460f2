"""Watching switches that already run the fork, with one session for each layout."""

from __future__ import annotations

import math
import traceback
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from functools import partial

from pazz.controlplane.plane import ControlPlane
from pazz.errors import InputError, PazzError
from pazz.monitor.loop_watch import LoopWatch
from pazz.monitor.metrics import Status
from pazz.monitor.site import Settings, Site
from pazz.network.model import Network, Port, Topology
from pazz.probing.plan import ProbePlan
from pazz.probing.start import Access, probing_session
from pazz.relay.discovery import Layout
from pazz.relay.relay import Relay
from pazz.session.verdict import Grounds
from pazz.switches.controller import Controller
from pazz.tester.findings import Finding

_NEWS_SECONDS = 0.25
_REPLAN_SECONDS = 10  # After a rule change, but no more often than this.
_COVERAGE = "rules", "rules_exercised", "ipv4_prefix", "ipv6_prefix"

News = Finding | Layout | str  # A new or cleared finding, a new layout, or a warning.


class Monitor:
    """Runs a session for ever, and keeps its plan of probes fresh.

    Without packet-outs its findings are suspected, not confirmed.
    """

    def __init__(self, settings: Settings, site: Site) -> None:
        self.channel, self.discovery = site.channel, site.discovery
        self.status: Status = {}
        self._settings, self._site, self._clock = settings, site, site.plane.clock
        self._is_cleared: dict[tuple[str, str, object], bool] = {}  # Of each finding told.
        self._earlier: Counter[str] = Counter()  # What earlier sessions have counted.
        self._layout: Layout | None = None
        self._loop_watch = LoopWatch()
        self._start_session(site.plane)

    def run_briefly(self) -> Iterator[News]:
        """Works for a moment, and yields what is new."""
        try:
            yield from self._work()
        except Exception as error:
            if isinstance(error, PazzError) or not isinstance(self.channel, Relay):
                raise
            # Ending here would cut the switches off from their controller.
            yield f"{traceback.format_exc()}this is a fault in PAZZ; it goes on relaying"
            self.channel.forget("the model has failed")
            self.start_anew(self.plane.planned_topology)
            self._clock.sleep(_NEWS_SECONDS)

    def grounds(self) -> Grounds:
        """What the run has found and checked so far. The coverage is of the rules as they are."""
        self._update_status()
        samples, unjudged = (self.status[key] or 0 for key in ("samples", "unjudged"))
        judged = samples - unjudged + self.session.observer.packet_ins
        return Grounds(len(self._is_cleared), self._seen_rules.coverage(), judged, unjudged)

    def start_anew(self, topology: Topology) -> None:
        """Starts another session, on a model that the relay fills."""
        self._earlier.update(self._counts())
        self._start_session(ControlPlane(Network(topology, {}), clock=self._clock))

    def _start_session(self, plane: ControlPlane) -> None:
        settings, site, layout = self._settings, self._site, self._layout
        self.plane, dump = plane, None
        if isinstance(site.channel, Relay):
            site.channel.follow(plane, layout.unwatched if layout else None)
            dump = site.channel.dump
        plugged = {name: self._edge(name) for name in settings.interfaces}
        senders = {port: site.senders[name] for name, port in plugged.items() if port}
        self._sources = list(dict.fromkeys([*self._packet_out_sources(), *senders]))
        self._destination = self._edge(settings.destination) if settings.destination else None
        access = Access(
            site.datagrams,
            site.channel,
            senders,
            packet_outs=bool(settings.packet_out_rate),
            dump=dump,
            may_restart=True,
            unknown_ports=layout.strange if layout else (),
        )
        self.session = probing_session(
            plane,
            plane.topology.edges,
            access,
            settings.critical,
            settings.sampling,
            on_packet_out=self.discovery.note_sample if self.discovery else lambda report: None,
        )
        self._tools = self.session.detector.tools
        self._seen_rules = self.session.detector.remember_rules()
        self._planned_at, self._planned_version = -math.inf, -1

    def _edge(self, name: str) -> Port | None:
        """The edge port of that name. None if discovery may yet find it."""
        try:
            return self.plane.topology.edge(name)
        except InputError:
            if self.discovery:
                return None
            raise

    def _packet_out_sources(self) -> list[Port]:
        if not self._settings.packet_out_rate:
            return []
        unwatched = self._layout.unwatched if self._layout else frozenset()
        return [edge for edge in self.plane.topology.edges if edge not in unwatched]

    def _work(self) -> Iterator[News]:
        self.session.run(partial(self._prepare_step, self._clock.now() + _NEWS_SECONDS))
        yield from self._follow_rules()
        yield from self.channel.take_errors()
        if self._tools.in_step.trusts_all and self.plane.topology.edges:
            look = partial(self._loop_watch.look, self.plane)
            yield from self._tools.scheduler.run_if_due(LoopWatch.budget, look) or ()
        yield from self._new_or_cleared_findings()
        self._update_status()
        if self.discovery and (layout := self.discovery.advance()) and layout != self._layout:
            self._layout = layout
            self.start_anew(layout.topology)
            yield layout

    def _prepare_step(self, until: float) -> bool:
        """Gives the session its plan and rate, and says whether there is time for another step."""
        if (now := self._clock.now()) >= until:
            return False
        if self._tools.in_step.trusts_all and self._needs_new_plan(now):
            self._plan_probes()
        self.session.detector.rate = self._probe_rate(now)
        return True

    def _new_or_cleared_findings(self) -> Iterator[Finding]:
        for finding in self.session.detector.findings():
            key = finding.header, finding.exit or "", finding.link
            if self._is_cleared.get(key) != bool(finding.cleared):
                self._is_cleared[key] = bool(finding.cleared)
                yield finding

    def _follow_rules(self) -> Iterator[str]:
        """Installs what has changed in the folder. Yields a warning if that fails."""
        if not (self._site.rule_watch and isinstance(self.channel, Controller)):
            return
        try:
            for switch, rule, is_added in self._site.rule_watch.changes(self.plane):
                if is_added:
                    self.channel.add_rule(switch, rule)
                else:
                    self.channel.delete_rule(switch, rule)
        except PazzError as error:
            yield f"{error}; the rules stay as they were"

    def _needs_new_plan(self, now: float) -> bool:
        age, settings = now - self._planned_at, self._settings
        is_stale = self._planned_version != self.plane.version() and not settings.sweep_seconds
        return bool(self._sources) and (
            age > settings.every or (is_stale and age > _REPLAN_SECONDS)
        )

    def _plan_probes(self) -> None:
        self._planned_version = self.plane.version()
        pairs = [(source, self._destination) for source in self._sources]
        by_packet_out = bool(self._settings.packet_out_rate)
        seed = round(self._clock.unix_time(self._clock.now()) * 1000)
        with self.plane.lock:
            plan = ProbePlan(self.plane, pairs, seed, by_packet_out=by_packet_out)
        self.session.detector.follow(plan)
        self._planned_at = self._clock.now()

    def _probe_rate(self, now: float) -> float:
        seconds = self._settings.sweep_seconds or self._settings.every
        rate = min(self._settings.probe_rate, (self._settings.packet_out_rate or math.inf) / 2)
        return rate if now < self._planned_at + seconds else 0

    def _counts(self) -> dict[str, int]:
        counts, in_step = self.session.tester.counts, self._tools.in_step
        return asdict(counts) | {
            "inconsistent": counts.inconsistent - in_step.withheld_samples,
            "unjudged": counts.unjudged + in_step.excused_samples,
            "probes": self._tools.prober.sent,
        }

    def _update_status(self) -> None:
        channel, coverage = self.channel, self.session.detector.coverage()
        self.status = {
            **{name: count + self._earlier[name] for name, count in self._counts().items()},
            "rule_changes": channel.changes if isinstance(channel, Relay) else self.plane.version(),
            "switch_connections": channel.installs,
            "switches_absent": len(self.plane.topology.dpids) - len(channel.installed_at()),
            "switches_without_fork": len(channel.without_fork()),
            "findings": len(self._is_cleared),
            **{key: getattr(coverage, key) for key in _COVERAGE if coverage},
        }
