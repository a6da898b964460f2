"""Drawing a trial's faults. Each affects headers of its own, as in the paper."""

from __future__ import annotations

import re
from collections.abc import Container, Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from itertools import cycle, islice
from random import Random

from pazz.controlplane.drawing import draw
from pazz.controlplane.packet_kinds import packet_kinds
from pazz.errors import InputError
from pazz.evaluation.job.rig import Rig, Workload
from pazz.evaluation.plan.plugins import FAULT_TYPES, fault_options, fault_timing
from pazz.evaluation.plan.profiles import Config
from pazz.evaluation.plan.timing import UNTIMED, Timing
from pazz.extensions.site import Fault, Site
from pazz.network.fields import Match
from pazz.network.flow_syntax import FlowParser
from pazz.network.injections import (
    CACHE_COMMAND,
    FLOW_COMMANDS,
    METER_COMMANDS,
    PORT_COMMAND,
    Injection,
    parse_injection,
)
from pazz.network.match_syntax import parse_header, parse_match, terms
from pazz.network.model import Port
from pazz.testbed.undoing import inject_for_now, opposite
from pazz.tester.findings import Finding

_ATTEMPTS = 200
_WITNESSES = 2
_TIMEOUT = re.compile(r"(idle|hard)_timeout[=:]0*[1-9]")
_SET = re.compile(r"set\((\w+)\(([^()]*)\)\),?")


@dataclass(frozen=True)
class PlannedFault:
    name: str  # Its entry in the profile.
    category: str  # Type-p if production traffic can meet it, else Type-a.
    matches: tuple[Match, ...]
    injections: tuple[Injection, ...]
    cables: frozenset[Port]  # Both ends of each link that it is in.
    source: Port
    flow: int  # The production flow that it was placed on.
    field: str | None = None  # The header field that it leaves wrong.
    is_quiet: bool = False
    is_local: bool = False
    timing: Timing = UNTIMED
    undoing: tuple[Injection, ...] = ()  # What takes a timed one out of force.

    @property
    def has_timeout(self) -> bool:
        return any(_TIMEOUT.search(injection.flow) for injection in self.injections)

    @property
    def is_stale_flow(self) -> bool:
        return any(injection.command == CACHE_COMMAND for injection in self.injections)

    @property
    def timing_columns(self) -> dict[str, float | None]:
        return asdict(self.timing) if self.timing.is_timed else {}

    def is_there(self, timed_in_force: Container[PlannedFault]) -> bool:
        return not self.timing.is_timed or self in timed_in_force

    @property
    def switches(self) -> set[str]:
        return {injection.switch for injection in self.injections} | {
            port.switch for port in self.cables
        }

    def covers(self, header: int) -> bool:
        return any(match.covers(header) for match in self.matches)

    def explains(self, finding: Finding) -> bool:
        """Whether a finding blames this fault's link, or one of its switches for its headers."""
        if finding.link or self.cables:
            return bool(finding.link) and set(finding.link or ()) <= set(map(str, self.cables))
        return finding.switch in self.switches and self.covers(parse_header(finding.header))

    def mark_suspect(self, switch: str | None) -> str:
        """Says whether the switch that Algorithm 3 names is one of this fault's."""
        if not switch:
            return "no suspect"
        return "right" if switch in self.switches else "wrong"

    def is_field_named(self, findings: Iterable[Finding]) -> bool:
        changes = (
            change for finding in findings if self.explains(finding) for change in finding.changed
        )
        return any(change.field == self.field for change in changes)

    def changed(self, switch: str | None, rule: str | None) -> bool:
        """Whether an injection names the rule with this table, priority and match."""
        changes = (injection for injection in self.injections if injection.command in FLOW_COMMANDS)
        flows = (change.flow for change in changes if change.switch == switch)
        return rule is not None and _key(rule) in map(_key, flows)


def _key(flow: str) -> tuple[int, int, int, int]:
    return FlowParser().rule(f"{flow.partition('actions=')[0]},actions=drop").key


def apportion(mix: Mapping[str, Config], count: int, rng: Random) -> list[str]:
    """`count` names in the shares of `mix`, with the remainders settled by chance."""
    total, offset = sum(entry["share"] for entry in mix.values()), rng.random()
    names: list[str] = []
    reached = 0.0
    for name, entry in mix.items():
        reached += count * entry["share"] / total
        names += [name] * (min(int(reached + offset), count) - len(names))
    return rng.sample(names, len(names))


def plan_faults(
    workload: Workload, mix: Mapping[str, Config], count: int, rng: Random, widest: float = 1
) -> list[PlannedFault]:
    """Up to `count` faults: one that finds no room of its own is left out.

    None affects more than the share `widest` of the production flows.
    """
    planned: list[PlannedFault] = []
    scenario, target = workload.scenario, workload.fault_target
    if scenario.is_whole:  # A fault in a default route would leave the others no room.
        widest = min(widest, 1 / 4)
    for name, source in zip(apportion(mix, count, rng), cycle(workload.sources)):
        flows = workload.production(source)
        for _ in range(_ATTEMPTS if flows else 0):
            site = Site(target, source, flow := rng.choice(flows), rng)
            made = site.path and FAULT_TYPES.call(
                mix[name]["type"], site, **fault_options(mix[name])
            )
            if not made:
                continue
            fault = _planned(workload, name, mix[name], made, source, flow)
            is_roomy = fault.is_local or sum(map(fault.covers, flows)) <= widest * len(flows)
            if is_roomy and not any(_collide(fault, other) for other in planned):
                planned.append(fault)
                break
    return planned


def _planned(
    workload: Workload, name: str, entry: Config, fault: Fault, source: Port, flow: int
) -> PlannedFault:
    topology = workload.plane.topology
    try:
        if not isinstance(fault, Fault) or isinstance(fault.commands, str) or not fault.commands:
            raise InputError("expected Fault(match, [command, ...]) or None")
        texts = [fault.match] if isinstance(fault.match, str) else fault.match
        matches = tuple(parse_match(terms(text), {}) for text in texts)
        injections = tuple(parse_injection(line, topology) for line in fault.commands)
        source = topology.edge(fault.entry) if fault.entry else source
        flow = parse_header(fault.header) if fault.header else flow
        timing = _timing(fault, entry, injections)
    except InputError as error:
        raise InputError(f"the fault {name!r}: {error}") from None
    ends = [port for injection in injections for port in injection.ports]
    cables = frozenset([*ends, *(topology.peers[port] for port in ends)])
    corpus = workload.plane.corpus(source, workload.scenario.destination)
    affected = corpus.space.union(corpus.space.matching(*match) for match in matches)
    category = "Type-p" if cables or (corpus.entry & affected).satisfiable() else "Type-a"
    about = fault.field, fault.is_quiet, fault.is_local, timing
    return PlannedFault(name, category, matches, injections, cables, source, flow, *about)


def _timing(fault: Fault, entry: Config, injections: tuple[Injection, ...]) -> Timing:
    """The fault's own times, unless its entry in the profile gives others."""
    own: Config = {"start": fault.start, "duration": fault.duration, "period": fault.period}
    timing = Timing(**own | fault_timing(entry))
    if any(injection.at for injection in injections):
        raise InputError("its commands have no `at`; give the Fault a start and a duration")
    if any(injection.command in (PORT_COMMAND, *METER_COMMANDS) for injection in injections):
        raise InputError("a change to a port's flags or to a meter cannot be undone between rounds")
    if timing.is_timed and any(injection.command == CACHE_COMMAND for injection in injections):
        raise InputError(
            f"{CACHE_COMMAND} freezes the flow cache for the whole trial, so it has no time"
        )
    return timing


def _collide(fault: PlannedFault, other: PlannedFault) -> bool:
    overlaps = any(a.overlaps(b) for a in fault.matches for b in other.matches)
    if fault.is_local or other.is_local:
        overlaps = overlaps and not fault.switches.isdisjoint(other.switches)
    is_excluded = _stops_changes(fault, other) or _stops_changes(other, fault)
    return overlaps or is_excluded or not fault.cables.isdisjoint(other.cables)


def _stops_changes(fault: PlannedFault, other: PlannedFault) -> bool:
    """Whether one of two faults would keep the other from coming or going.

    A stale flow needs revalidation paused, and then no rule expires and no change takes effect.
    """
    return fault.is_stale_flow and (other.has_timeout or other.timing.is_timed)


def inject(rig: Rig, faults: list[PlannedFault]) -> dict[PlannedFault, bool]:
    """Injects the faults, and says whether each is observable.

    It is if it changes what the switches do with a few of its headers, by Open vSwitch's own trace.
    A timed fault is only tried out: it comes back with its undoing, and is not in force.
    """
    timed = {fault: _try_out(rig, fault) for fault in faults if fault.timing.is_timed}
    lasting = [fault for fault in faults if fault not in timed]
    # Lossy links go last, as a trace cannot cross them, and with them what no trace shows.
    lossy = list(filter(_is_lossy, lasting))
    untraced = [fault for fault in lasting if fault.is_quiet and fault not in lossy] + lossy
    traced = [fault for fault in lasting if fault not in untraced]
    swaps = [fault for fault in traced if fault.cables]
    observable = {}
    for batch in (*([swap] for swap in swaps), [fault for fault in traced if not fault.cables]):
        before = [_treatment(rig, fault) for fault in batch]
        rig.testbed.inject(injection for fault in batch for injection in fault.injections)
        for fault, healthy in zip(batch, before, strict=True):
            observable[fault] = _treatment(rig, fault) != healthy
    rig.testbed.prepare_for(injection for fault in timed for injection in fault.injections)
    rig.testbed.inject(injection for fault in untraced for injection in fault.injections)
    return dict(timed.get(fault) or (fault, observable.get(fault, True)) for fault in faults)


def _try_out(rig: Rig, fault: PlannedFault) -> tuple[PlannedFault, bool]:
    if all(injection.command == "lose" for injection in fault.injections):
        # Its cable is laid last, or the other faults could not be traced across it.
        return replace(fault, undoing=tuple(map(opposite, fault.injections))), True
    healthy = _treatment(rig, fault)
    undoing = inject_for_now(rig.testbed, fault.injections)
    is_observable = fault.is_quiet or _treatment(rig, fault) != healthy
    rig.testbed.inject(undoing)
    return replace(fault, undoing=tuple(undoing)), is_observable


def _is_lossy(fault: PlannedFault) -> bool:
    return any(injection.command == "lose" for injection in fault.injections)


def _treatment(rig: Rig, fault: PlannedFault) -> list[str]:
    corpus = rig.plane.corpus(fault.source, rig.scenario.destination)
    witnesses = [fault.flow] if fault.cables or fault.covers(fault.flow) else []
    for match in fault.matches:
        headers = draw(corpus.space, corpus.space.matching(*match), packet_kinds(corpus), 0)
        witnesses += islice(headers, _WITNESSES)
    traces = (rig.testbed.trace(fault.source, header) for header in witnesses)
    return [_effect(trace.rpartition("Datapath actions:")[2]) for trace in traces]


def _effect(actions: str) -> str:
    """What some actions do, as far as an exit can show it.

    Of the values written to a field, only the last leaves the network.
    """
    written = {
        (layer, name): value
        for layer, settings in _SET.findall(actions)
        for name, _, value in (setting.partition("=") for setting in settings.split(","))
    }
    return f"{_SET.sub('', actions)} {sorted(written.items())}"
