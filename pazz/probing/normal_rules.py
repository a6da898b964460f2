"""Testing the rules whose action is `NORMAL`, of which any sample and any silence is consistent.

A packet goes through the tables, and its twin, with the tags that they should have set, straight to
the learning switch. Both meet the same state, so they fare alike unless the tables are wrong.
"""

from __future__ import annotations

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
from pazz.probing.located_faults import LocatedFault
from pazz.probing.probe_reports import ProbeReports
from pazz.probing.special_checks import SpecialCheck
from pazz.probing.tools import Tools
from pazz.session.observer import is_packet_in
from pazz.session.scheduler import Budget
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
        by_tables, direct = seen[self.before], seen[self.behind[0]]
        return not any(
            count >= least and report not in other and not is_packet_in(report)
            for side, other in ((by_tables, direct), (direct, by_tables))
            for report, count in side.items()
        )


class NormalRules(SpecialCheck):
    """Checks a few of those rules at a time, round after round."""

    budget = Budget(pause=0.1, share=0.1)

    def __init__(self, solver: HeaderSolver, tools: Tools) -> None:
        self._solver, self._tools = solver, tools
        self._plane, self._prober, self._located = tools.plane, tools.prober, tools.located
        rules = [
            (switch, rule)
            for (switch, _), table in solver.tables.items()
            for rule in table
            if _verbs(rule) == [Verb.NORMAL]
        ]
        self._rules, self._at_once = cycle(rules), min(len(rules), _RULES_AT_ONCE)

    def run(self) -> list[LocatedFault]:
        if not self._at_once:
            return []
        in_step, checks = self._tools.in_step, []
        mark = in_step.mark()
        for switch, rule in islice(self._rules, self._at_once):
            probe = self._solver.at_rule(switch, rule)
            if probe and (check := _check(self._plane, probe.port, probe.header)):
                checks.append(check)
        failing, _ = run_checks(self._prober, checks)
        new = [check for check in failing if not self._located.affects(check.port, check.header)]
        failing, seen = run_checks(self._prober, new)
        found = []
        for check in failing:
            paths = HeaderPaths(self._plane, check.port, check.header)
            if in_step.held_still(paths, mark, await_expiries=True):
                found.append(self._blame(check, seen))
        return found

    def _blame(self, check: NormalCheck, seen: ProbeReports) -> LocatedFault:
        plane, dumps = self._plane, self._tools.dumps
        port, header, rule = check.port, check.header, check.rule
        as_switch = SwitchCheck(port, header, treatment(plane, port, header))
        faulty_rule = dumps.name(plane, as_switch) if dumps else None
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
        finding = with_cause(finding, as_switch, None, faulty_rule)
        test = partial(self._fails, check)
        fault = LocatedFault(finding, port, test, self._tools.now(), affected, (rule,))
        identity = port.switch, (faulty_rule.faulty if faulty_rule else rule).key
        return self._located.add(fault, identity)

    def _fails(self, failed: NormalCheck) -> bool | None:
        if not (check := _check(self._plane, failed.port, failed.header)):
            return None
        failing, _ = run_checks(self._prober, [check])
        return bool(failing)


def _check(plane: ControlPlane, port: Port, header: int) -> NormalCheck | None:
    """A check for the packet, if the tables hand it to NORMAL as it came, and do nothing else."""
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
