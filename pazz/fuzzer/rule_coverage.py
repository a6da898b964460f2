"""The user's rules that traffic from the sources can meet, and which of them it has met."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

from pazz.controlplane.copies import Copies
from pazz.controlplane.header_paths import Arrival, HeaderPaths
from pazz.controlplane.own_rules import OwnRules, Place, conjunction_ids, only_drops
from pazz.controlplane.pipeline import Hop
from pazz.fuzzer import coverage
from pazz.fuzzer.probe import Probe
from pazz.fuzzer.solver import HeaderSolver
from pazz.network.action_syntax import UNTAGGED
from pazz.network.fields import OPAQUE
from pazz.network.model import Rule

_DERIVED_TRIED = 8  # For one of the user's rules, in one pass.


def surely_dropping(paths: HeaderPaths) -> Iterator[Place]:
    """The rules that drop, and that a packet with these paths cannot have missed."""
    treatments = paths.treatments
    if not paths.is_judged or any(here.has_choice for here in treatments.values()):
        treatments = {paths.start: treatments[paths.start]}
    for (port, _), here in treatments.items():
        if not (here.has_choice or here.unmodelled):
            yield from ((port.switch, rule) for rule in here.rules if only_drops(rule))


class RuleCoverage:
    """Counts the user's own rules, and gives probes for those that are still to be met.

    A rule that forwards counts once a report has shown it. One that drops counts once a probe that
    must have met it has not been reported.
    """

    def __init__(self, solver: HeaderSolver) -> None:
        self._solver, self._own = solver, OwnRules(solver.forwarding)
        self.met_at: dict[Place, float] = {}  # Of the tables' rules, which may be derived ones.
        self._tables = [(switch, list(table)) for (switch, _), table in solver.tables.items()]
        self._own_tables = self._own_rules_by_table()
        places = ((switch, rule) for switch, rules in self._own_tables for rule in rules)
        self._unmet: dict[Place, Probe | None] = dict.fromkeys(places)  # With the last one sent.
        self._counted = Counter(only_drops(rule) for _, rule in self._unmet)  # By that.
        self._exercised: Counter[bool] = Counter()
        self._given_up: dict[Place, str] = {}  # With the reason.
        self._without_probe: set[Place] = set()  # Of the tables' rules.
        self.passes = 0  # Over the unmet rules, to their end.
        self.tried = 0  # The rules that the first pass has got to.

    def counts(self) -> coverage.RuleCounts:
        """A rule counts until it is found to be out of every packet's reach."""
        counted, exercised = self._counted, self._exercised
        return coverage.RuleCounts(counted[False], exercised[False], counted[True], exercised[True])

    @property
    def share_tried(self) -> float:
        return self.tried / max(sum(len(rules) for _, rules in self._own_tables), 1)

    @property
    def has_unmet_rules(self) -> bool:
        """Whether another pass could have anything to try."""
        return len(self._unmet) > len(self._given_up)

    def is_unmet(self, switch: str, derived: Rule) -> bool:
        return any((switch, own) in self._unmet for own in self._own.behind(switch, derived))

    def note(self, hops: Iterable[Hop]) -> None:
        now = self._solver.plane.clock.now()
        for hop in hops:
            if (place := (hop.port.switch, hop.rule)) not in self.met_at:
                self._exercise(*place)
            self.met_at[place] = now

    def note_silence(self, paths: HeaderPaths) -> None:
        """Hears of a probe that gave no report but those that it should."""
        if self._exercised[True] < self._counted[True] or self._solver.forwarding.conjunctions:
            for place in surely_dropping(paths):
                self._exercise(*place)

    def unmet_rules(self) -> Iterator[Probe]:
        """One pass. Switches come as packets reach them, since a probe meets later rules too."""
        for switch, rules in self._own_tables:
            for rule in self._solver.rng.sample(rules, len(rules)):
                self.tried += 0 if self.passes else 1
                if self._is_worth_a_probe(place := (switch, rule)) and (probe := self._aim(place)):
                    yield probe
        self.passes += 1

    def every_rule(self) -> Iterator[tuple[Rule, Probe]]:
        for switch, rules in self._tables:
            for rule in self._solver.rng.sample(rules, len(rules)):
                if rule.cookie != UNTAGGED and (probe := self._at_rule(switch, rule)):
                    yield rule, probe

    def rules_in_doubt(self) -> Iterator[Place]:
        """The tables' rules that no probe has shown at work, once each rule has had its turn."""
        places = [
            (switch, rule)
            for switch, rules in (self._tables if self.passes else ())
            for rule in rules
            if (rule.actions or (switch, rule) in self._without_probe) and rule.cookie != UNTAGGED
        ]
        self._solver.rng.shuffle(places)
        return (place for place in places if place not in self.met_at)

    def gaps(self) -> Iterator[coverage.Gap]:
        reasons = (
            (place, self._given_up.get(place) or self._why(place, probe))
            for place, probe in self._unmet.items()
        )
        return coverage.gaps_of_rules(reasons)

    def _own_rules_by_table(self) -> list[tuple[str, list[Rule]]]:
        """Those of the tables that packets reach, in that order, and those that they may."""
        tables: dict[tuple[str, int], list[Rule]] = {key: [] for key in self._solver.tables}
        beyond_model = self._solver.reachable.beyond_model
        switches = dict.fromkeys([*(switch for switch, _ in tables), *sorted(beyond_model)])
        for switch in switches:
            for rule in self._solver.forwarding.rules(switch):
                if (switch, rule.table) in tables or switch in beyond_model:
                    tables.setdefault((switch, rule.table), []).append(rule)
        return [(switch, rules) for (switch, _), rules in tables.items()]

    def _exercise(self, switch: str, derived: Rule) -> None:
        for rule in self._own.behind(switch, derived):
            if self._unmet.pop((switch, rule), False) is not False:
                self._given_up.pop((switch, rule), None)
                self._exercised[only_drops(rule)] += 1

    def _is_worth_a_probe(self, place: Place) -> bool:
        if place not in self._unmet or place in self._given_up:
            return False
        if (last := self._unmet[place]) and self._why(place, last) == coverage.DROPPED:
            self._given_up[place] = coverage.DROPPED
        return place not in self._given_up

    def _aim(self, place: Place) -> Probe | None:
        """A probe for one of the user's rules. If there can be none, that is noted."""
        switch, rule = place
        derived = list(islice(self._own.derived_from(switch, rule), _DERIVED_TRIED))
        for target in self._solver.rng.sample(derived, len(derived)) if derived[1:] else derived:
            if probe := self._at_rule(switch, target):
                self._unmet[place] = probe
                return probe
        reasons = (self._solver.why_no_probe(switch, target) for target in derived)
        untried = coverage.NO_SUCH_PROBE if len(derived) == _DERIVED_TRIED else None
        if why := next(filter(None, reasons), untried):
            self._given_up[place] = why
        else:
            del self._unmet[place]
            self._counted[only_drops(rule)] -= 1
        return None

    def _at_rule(self, switch: str, rule: Rule) -> Probe | None:
        if (switch, rule) in self._without_probe:
            return None
        if not (probe := self._solver.at_rule(switch, rule)):
            self._without_probe.add((switch, rule))
        return probe

    def _why(self, place: Place, probe: Probe | None) -> str:
        """Why a rule is unmet, given the last probe that was sent for it."""
        _, rule = place
        if not probe:
            return coverage.NO_TIME
        if rule.mask & OPAQUE.mask:
            return coverage.OPAQUE_MATCH
        paths = HeaderPaths(self._solver.plane, probe.port, probe.header)
        has_choice = any(here.has_choice for here in paths.treatments.values())
        if only_drops(rule) or (conjunction_ids(rule) and not paths.ends):
            return coverage.STATE_DECIDES if has_choice else coverage.UNANSWERED
        if not paths.ends:
            return coverage.DROPPED
        if not any(self._is_tagged_by(place, paths, arrival) for arrival in paths.treatments):
            return coverage.NO_TAG
        is_sure = Copies(paths).is_one_missing and not has_choice
        return coverage.UNANSWERED if is_sure else coverage.STATE_DECIDES

    def _is_tagged_by(self, place: Place, paths: HeaderPaths, arrival: Arrival) -> bool:
        """Whether a copy leaves the switch after it has met the rule."""
        (switch, rule), (port, _) = place, arrival
        leaving = paths.treatments[arrival].departures if port.switch == switch else ()
        met = (hop.rule for departure in leaving for hop in departure.hops)
        return any(rule in self._own.behind(switch, derived) for derived in met)
