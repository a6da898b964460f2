"""The rules that traffic from the sources can meet, and which of them it has met."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from pazz.controlplane.copies import Copies
from pazz.controlplane.header_paths import HeaderPaths
from pazz.controlplane.pipeline import Hop
from pazz.fuzzer import coverage
from pazz.fuzzer.probe import Probe
from pazz.fuzzer.solver import HeaderSolver
from pazz.network.action_syntax import UNTAGGED
from pazz.network.flow_syntax import format_rule_key
from pazz.network.model import Rule

Place = tuple[str, Rule]

_STATE_DECIDES = "probes were sent, but state or a tie lets the switch match another rule"


class RuleCoverage:
    def __init__(self, solver: HeaderSolver) -> None:
        self._solver = solver
        self._tables = [(switch, list(table)) for (switch, _), table in solver.tables.items()]
        self.met_at: dict[Place, float] = {}
        # A rule that drops leaves no report, so it is probed but never counts as exercised.
        self._forwarding = {
            (switch, rule)
            for switch, rules in self._tables
            for rule in rules
            if rule.actions and rule.cookie != UNTAGGED
        }
        self._unmet: dict[Place, Probe | None] = dict.fromkeys(self._forwarding)  # The last sent.
        self._without_probe: set[Place] = set()
        self._has_tried_all = False

    @property
    def rules(self) -> int:
        """The forwarding rules on the way, less those found to be out of every header's reach."""
        return len(self._forwarding)

    @property
    def exercised(self) -> int:
        return len(self._forwarding) - len(self._unmet)

    def note(self, hops: Iterable[Hop]) -> None:
        now = self._solver.plane.clock.now()
        for hop in hops:
            self.met_at[place := (hop.port.switch, hop.rule)] = now
            self._unmet.pop(place, None)

    def unmet_rules(self, with_drops: bool) -> Iterator[Probe]:
        """Switches come in the order that packets reach them, as a probe meets later rules too."""
        for place in self._places():
            is_due = place in self._unmet or (with_drops and not place[1].actions)
            if is_due and (probe := self._probe(place)):
                yield probe
        self._has_tried_all = True

    def every_rule(self) -> Iterator[tuple[Rule, Probe]]:
        for place in self._places():
            if place[1].cookie != UNTAGGED and (probe := self._probe(place)):
                yield place[1], probe

    def rules_in_doubt(self) -> Iterator[Place]:
        """Those that no probe has shown at work, once each rule has had its turn."""
        places = [*self._unmet, *self._without_probe] if self._has_tried_all else []
        self._solver.rng.shuffle(places)
        return (
            place for place in places if place not in self.met_at and place[1].cookie != UNTAGGED
        )

    def gaps(self) -> Iterator[coverage.Gap]:
        left = {place: self._why(place, probe) for place, probe in self._unmet.items()}
        for place in self._without_probe:
            if place not in self.met_at and (why := self._solver.why_no_probe(*place)):
                left[place] = why
        named = ((f"{switch} {format_rule_key(rule)}", why) for (switch, rule), why in left.items())
        return coverage.gaps_of("rule", named)

    def _why(self, place: Place, probe: Probe | None) -> str:
        if not probe:
            return coverage.NO_TIME
        if not (paths := HeaderPaths(self._solver.plane, probe.port, probe.header)).ends:
            return coverage.DROPPED
        return coverage.UNANSWERED if Copies(paths).is_one_missing else _STATE_DECIDES

    def _places(self) -> Iterator[Place]:
        for switch, rules in self._tables:
            for rule in self._solver.rng.sample(rules, len(rules)):
                if (switch, rule) not in self._without_probe:
                    yield switch, rule

    def _probe(self, place: Place) -> Probe | None:
        if not (probe := self._solver.at_rule(*place)):
            self._without_probe.add(place)
            if self._unmet.pop(place, False) is not False:
                self._forwarding.discard(place)
        elif place in self._unmet:
            self._unmet[place] = probe
        return probe
