"""Testing the rules whose action is `NORMAL`, of which any sample and any silence is consistent.

A packet goes through the tables, and its twin, with the tags that they should have set, straight to
the learning switch. Both meet the same state, so they fare alike unless the tables are wrong.
"""

from __future__ import annotations

import time
from functools import partial
from itertools import cycle, islice
from typing import NamedTuple

from pazz.controlplane.header_paths import HeaderPaths, treatment
from pazz.controlplane.plane import ControlPlane
from pazz.fuzzer.probe import Probe, judged_paths
from pazz.fuzzer.solver import HeaderSolver
from pazz.network.fields import HEADER_BITS, Match
from pazz.network.flow_syntax import format_rule
from pazz.network.match_syntax import format_header, format_match
from pazz.network.model import Port, Rule, Verb
from pazz.probing.checks import SwitchCheck, run_checks
from pazz.probing.description import with_cause
from pazz.probing.dumps import DumpReader
from pazz.probing.located_faults import LocatedFault
from pazz.probing.locator import Locator
from pazz.probing.prober import Prober, ProbeReports, is_packet_in
from pazz.switches.packets import as_read
from pazz.tester.findings import Finding

_RULES_AT_ONCE = 8


class NormalCheck(NamedTuple):
    port: Port
    header: int
    tags: tuple[int, int]
    rule: Rule

    @property
    def before(self) -> Probe:
        return Probe(self.port, self.header)

    @property
    def behind(self) -> list[Probe]:
        return [Probe(self.port, self.header, tags=self.tags, to_normal=True)]

    def holds(self, seen: ProbeReports, least: int = 1) -> bool:
        sides = seen[self.before], seen[self.behind[0]]
        return not any(
            count >= least and report not in other and not is_packet_in(report)
            for side, other in (sides, sides[::-1])
            for report, count in side.items()
        )


class NormalRules:
    def __init__(
        self, solver: HeaderSolver, locator: Locator, prober: Prober, dumps: DumpReader | None
    ) -> None:
        self._solver, self._locator, self._prober, self._dumps = solver, locator, prober, dumps
        tables = solver.tables.items()
        places = [
            (at[0], rule) for at, table in tables for rule in table if _verbs(rule) == [Verb.NORMAL]
        ]
        self._places, self._at_once = cycle(places), min(len(places), _RULES_AT_ONCE)

    def work(self) -> list[LocatedFault]:
        """The next few rules, round after round."""
        if not self._at_once:
            return []
        probes = (self._solver.at_rule(*place) for place in islice(self._places, self._at_once))
        plane, began = self._locator.plane, time.monotonic()
        checks = [
            check
            for probe in probes
            if probe and (check := _check(plane, probe.port, probe.header))
        ]
        failing = run_checks(self._prober, checks)[0]
        failing = [one for one in failing if not self._locator.is_known(*one[:2])]
        failing, seen = run_checks(self._prober, failing)
        return [self._blame(one, seen) for one in failing if self._has_stood(one, began)]

    def _has_stood(self, check: NormalCheck, since: float) -> bool:
        """Whether the controller's rules on the way are as they were."""
        paths = HeaderPaths(plane := self._locator.plane, check.port, check.header)
        self._prober.catch_up(paths.switches, with_expiries=True)
        visits = (visit for treatment in paths.treatments.values() for visit in treatment.visits)
        return not plane.has_changed(visits, since)

    def _blame(self, check: NormalCheck, seen: ProbeReports) -> LocatedFault:
        plane, (port, header, _, rule) = self._locator.plane, check
        as_switch = SwitchCheck(port, header, treatment(plane, port, header))
        faulty_rule = self._dumps.name(plane, as_switch) if self._dumps else None
        is_lost = seen[check.before].keys() <= seen[check.behind[0]].keys()
        affected = list(faulty_rule.affected) if faulty_rule else [Match(header, HEADER_BITS)]
        finding = Finding(
            "blackhole" if is_lost else "type-p-match",
            port.switch,
            format_header(header),
            confirmed=True,
            affected=" or ".join(format_match(match) or "any" for match in dict.fromkeys(affected)),
            expected_rule=format_rule(rule),
            evidence=f"a probe sent in at {port} fares otherwise than one handed to NORMAL there",
        )
        finding, test = (
            with_cause(finding, as_switch, None, faulty_rule),
            partial(self._fails, check),
        )
        identity = port.switch, (faulty_rule.faulty if faulty_rule else rule).key
        return self._locator.add(LocatedFault(finding, port, test, affected, (rule,)), identity)

    def _fails(self, failed: NormalCheck) -> bool | None:
        check = _check(self._locator.plane, failed.port, failed.header)
        return bool(run_checks(self._prober, [check])[0]) if check else None


def _check(plane: ControlPlane, port: Port, header: int) -> NormalCheck | None:
    """None unless the tables hand the packet to NORMAL as it came, and do nothing else."""
    here = treatment(plane, port, header := as_read(header))
    if not (here.departures and judged_paths(plane, port, header)):
        return None
    first = here.departures[0]
    rules = [hop.rule for hop in first.hops]
    verbs = [verb for rule in rules for verb in _verbs(rule)]
    if list(here.rules) != rules or verbs != [Verb.TABLE] * (len(rules) - 1) + [Verb.NORMAL]:
        return None
    if any(visit.lookup.rules.bits & visit.lookup.open_bits for visit in here.visits):
        return None
    return NormalCheck(port, header, (first.verify_port, first.verify_rule), rules[-1])


def _verbs(rule: Rule) -> list[Verb]:
    return [action.verb for action in rule.actions if action.verb is not Verb.NOTHING]
