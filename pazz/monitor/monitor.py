"""Watching switches that already run the fork, with one session for each layout."""

from __future__ import annotations

import math
import traceback
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import asdict
from functools import partial

from pazz.controlplane.plane import ControlPlane
from pazz.errors import InputError, PazzError
from pazz.monitor.alerts import Alert, Alerts, by_switch_and_kind
from pazz.monitor.loop_watch import LoopWatch
from pazz.monitor.metrics import Labelled, Status
from pazz.monitor.site import Settings, Site
from pazz.monitor.starving import StarvingWatch
from pazz.monitor.switch_watch import PortChange, SwitchWatch
from pazz.network.model import Network, Port, Topology
from pazz.probing.plan import ProbePlan
from pazz.probing.start import Access, probing_session
from pazz.relay.discovery import Layout
from pazz.relay.relay import Relay
from pazz.session.scheduler import Budget
from pazz.session.verdict import Grounds
from pazz.switches.controller import Controller

_NEWS_SECONDS = 0.25
_REPLAN_SECONDS = 10  # After a rule change, but no more often than this,
_PLANNING_SHARE = 0.2  # nor so often that planning takes more of the time.
_KEPT_SECONDS = 60  # A closed fault still accounts for late news of it.
_FORGETTING = Budget(pause=10, share=0.01)
_COVERAGE = "rules", "rules_exercised", "ipv4_prefix", "ipv6_prefix"

News = Alert | PortChange | Layout | str  # Text is a warning.


class Monitor:
    """Runs a session for ever, and keeps its plan of probes fresh.

    Without packet-outs its findings are suspected, not confirmed.
    """

    def __init__(self, settings: Settings, site: Site) -> None:
        self.channel, self.discovery = site.channel, site.discovery
        self.status: Status = {}
        self.labelled: Labelled = {}
        self._settings, self._site, self._clock = settings, site, site.plane.clock
        self._alerts, self._switch_watch = Alerts(), SwitchWatch()
        self._starving = StarvingWatch(self._clock.now())
        self._earlier: Counter[str] = Counter()  # What earlier sessions have counted.
        self._own_changes = 0  # Of a folder's rules.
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
            yield from self.start_anew(self.plane.planned_topology, "the model has failed")
            self._clock.sleep(_NEWS_SECONDS)

    def grounds(self) -> Grounds:
        """What the run has found and checked so far. The coverage is of the rules as they are."""
        self._update_status()
        samples, unjudged = (self.status[key] or 0 for key in ("samples", "unjudged"))
        judged = samples - unjudged + self.session.observer.packet_ins
        conditions = self.channel.conditions().items()
        unknown = tuple(switch for switch, condition in conditions if condition.obstacle)
        coverage = self._seen_rules.coverage()
        return Grounds(self._alerts.total, coverage, judged, unjudged, unknown_switches=unknown)

    def last_alerts(self) -> Iterator[Alert]:
        """Yields the findings that have been held back until they are described."""
        return self._new_alerts(undescribed=())

    @property
    def absent_switches(self) -> list[str]:
        installed = self.channel.installed_at()
        return [switch for switch in self.plane.topology.dpids if switch not in installed]

    def start_anew(self, topology: Topology, why: str) -> list[Alert]:
        """Starts another session, on a model that the relay fills. It must find each fault anew."""
        alerts = [*self.last_alerts(), *self._alerts.end_session(why)]
        self._earlier.update(self._counts())
        self._start_session(ControlPlane(Network(topology, {}), clock=self._clock))
        return alerts

    def _start_session(self, plane: ControlPlane) -> None:
        settings, site, layout = self._settings, self._site, self._layout
        self.plane, relay = plane, site.channel if isinstance(site.channel, Relay) else None
        if relay:
            relay.follow(plane, layout.unwatched if layout else None)
        plugged = {name: self._edge(name) for name in settings.interfaces}
        senders = {port: site.senders[name] for name, port in plugged.items() if port}
        self._plugged = list(senders)
        self._destination = self._edge(settings.destination) if settings.destination else None
        access = Access(
            site.datagrams,
            site.channel,
            senders,
            packet_outs=bool(settings.packet_out_rate),
            dump=relay.dump if relay else None,
            changed_meters=relay.changed_meters if relay else tuple,
            may_restart=True,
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
        self._planning_seconds = 0.0

    def _edge(self, name: str) -> Port | None:
        """The edge port of that name. None if discovery may yet find it."""
        try:
            return self.plane.topology.edge(name)
        except InputError:
            if self.discovery:
                return None
            raise

    def _sources(self) -> list[Port]:
        """The edge ports at which probes come in."""
        ports = self.plane.forwarding.ports
        edges = self.plane.topology.edges if self._settings.packet_out_rate else ()
        sources = dict.fromkeys([*filter(ports.is_sure, edges), *self._plugged])
        return list(filter(ports.receives, sources))

    def _work(self) -> Iterator[News]:
        self.session.run(partial(self._prepare_step, self._clock.now() + _NEWS_SECONDS))
        yield from self._follow_rules()
        yield from self.channel.take_errors()
        if self._tools.in_step.trusts_all and self.plane.topology.edges:
            look = partial(self._loop_watch.look, self.plane)
            yield from self._tools.scheduler.run_if_due(LoopWatch.budget, look) or ()
        yield from self._watch_switches()
        yield from self._new_alerts(self.session.detector.undescribed)
        forget = partial(self._tools.store.forget_closed, self._clock.now() - _KEPT_SECONDS)
        self._tools.scheduler.run_if_due(_FORGETTING, forget)
        self._update_status()
        sent = self.status["probes"] or 0
        if warning := self._starving.look(sent, self._clock.now(), self._why_few_probes()):
            yield warning
        if self.discovery and (layout := self.discovery.advance()) and layout != self._layout:
            self._layout = layout
            yield from self.start_anew(layout.topology, "the links or the ports have changed")
            yield layout

    def _watch_switches(self) -> Iterator[News]:
        topology, conditions = self.plane.planned_topology, self.channel.conditions()
        yield from self._switch_watch.look(topology, conditions, self._clock.now())
        if not self.discovery or self.discovery.is_at_rest:
            silent = self._layout.unwatched if self._layout else ()
            yield from self._switch_watch.new_blind_spots(topology, conditions, silent)

    def _why_few_probes(self) -> str:
        if absent := self.absent_switches:
            return f"{', '.join(absent)} cannot be judged"
        if not self._sources():
            return "no edge port both takes probes in and reports them"
        if not self._tools.in_step.trusts_all:
            return "ports, groups or many rules at once keep changing"
        return "the switches or this machine cannot keep up"

    def _prepare_step(self, until: float) -> bool:
        """Gives the session its plan and rate, and says whether there is time for another step."""
        if (now := self._clock.now()) >= until:
            return False
        if self._tools.in_step.trusts_all and self._needs_new_plan(now):
            self._plan_probes()
        self.session.detector.rate = self._probe_rate(now)
        self._starving.note_rate(self._rate_due(now), now)
        return True

    def _new_alerts(self, undescribed: Collection[int]) -> Iterator[Alert]:
        names = self._switch_watch.names
        findings = [finding.with_port_names(names) for finding in self.session.detector.findings()]
        return self._alerts.follow(findings, undescribed, self._clock.unix_time(self._clock.now()))

    def _follow_rules(self) -> Iterator[str]:
        """Installs what has changed in the folder. Yields a warning if that fails."""
        if not (self._site.rule_watch and isinstance(self.channel, Controller)):
            return
        try:
            for switch, rule, is_added in self._site.rule_watch.changes(
                self.plane, self.channel.keep_settings
            ):
                if is_added:
                    self.channel.add_rule(switch, rule)
                else:
                    self.channel.delete_rule(switch, rule)
                self._own_changes += 1
        except PazzError as error:
            yield f"{error}; the rules stay as they were"

    def _needs_new_plan(self, now: float) -> bool:
        age, settings = now - self._planned_at, self._settings
        is_stale = self._planned_version != self.plane.version() and not settings.sweep_seconds
        rest = max(_REPLAN_SECONDS, self._planning_seconds / _PLANNING_SHARE)
        return (age > settings.every or (is_stale and age > rest)) and bool(self._sources())

    def _plan_probes(self) -> None:
        started, self._planned_version = self._clock.now(), self.plane.version()
        pairs = [(source, self._destination) for source in self._sources()]
        by_packet_out = bool(self._settings.packet_out_rate)
        seed = round(self._clock.unix_time(self._clock.now()) * 1000)
        with self.plane.lock:
            plan = ProbePlan(self.plane, pairs, seed, by_packet_out=by_packet_out)
        self.session.detector.follow(plan)
        self._planned_at = self._clock.now()
        self._planning_seconds = self._planned_at - started

    def _probe_rate(self, now: float) -> float:
        seconds = self._settings.sweep_seconds or self._settings.every
        return self._full_rate if now < self._planned_at + seconds else 0

    def _rate_due(self, now: float) -> float:
        """The rate at which probes should go out, if nothing held them up."""
        settings, fuzzing = self._settings, self.session.detector.fuzzing
        is_asked = (settings.packet_out_rate or settings.interfaces) and self.plane.topology.edges
        if not is_asked or (fuzzing and fuzzing.is_spent):
            return 0
        return self._full_rate if now > self._planned_at + settings.every else self._probe_rate(now)

    @property
    def _full_rate(self) -> float:
        """Half of the packet-outs are kept for locating."""
        return min(self._settings.probe_rate, (self._settings.packet_out_rate or math.inf) / 2)

    def _counts(self) -> dict[str, int]:
        counts, in_step = self.session.tester.counts, self._tools.in_step
        return asdict(counts) | {
            "inconsistent": counts.inconsistent - in_step.withheld_samples,
            "unjudged": counts.unjudged + in_step.excused_samples,
            "probes": self._tools.prober.sent,
        }

    def _update_status(self) -> None:
        channel, coverage = self.channel, self.session.detector.coverage()
        absent = self.absent_switches
        self.labelled = {
            "findings_open": by_switch_and_kind(self._alerts.open),
            "switch_absent": {(name,): int(name in absent) for name in self.plane.topology.dpids},
        }
        self.status = {
            **{name: count + self._earlier[name] for name, count in self._counts().items()},
            "rule_changes": channel.changes if isinstance(channel, Relay) else self._own_changes,
            "switch_connections": channel.installs,
            "switches_absent": len(absent),
            "switches_without_fork": len(channel.without_fork()),
            "port_changes": self._switch_watch.port_changes,
            "probes_starved": int(self._starving.is_starved),
            "findings": self._alerts.total,
            "findings_open": len(self._alerts.open),
            **{key: getattr(coverage, key) for key in _COVERAGE if coverage},
        }
