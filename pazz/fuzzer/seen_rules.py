"""The coverage of a run that aims no probe at each rule: what its packets happened to show."""

from __future__ import annotations

from collections.abc import Iterable

from pazz.controlplane.own_rules import OwnRules, Place, only_drops
from pazz.controlplane.plane import ControlPlane
from pazz.fuzzer import coverage
from pazz.fuzzer.reachable_rules import ReachableRules, switches_beyond_model
from pazz.network.model import Port

# With more unseen rules than this, all of them count, as it is slow to tell which are in reach.
_MAX_EXAMINED = 1000
_TIDY_AT_LEAST = 1 << 16


class SeenRules:
    """Remembers the rules that packets have met."""

    def __init__(self, plane: ControlPlane, sources: tuple[Port, ...]) -> None:
        self._plane, self._sources = plane, sources
        self._seen: set[Place] = set()
        self._tidy_at = _TIDY_AT_LEAST

    def note(self, places: Iterable[Place]) -> None:
        self._seen.update(places)
        if len(self._seen) > self._tidy_at:
            with self._plane.lock:
                table = self._plane.forwarding.table
                self._seen = {
                    (switch, rule)
                    for switch, rule in self._seen
                    if table(switch, rule.table).find(rule.priority, rule.value, rule.mask)
                }
            self._tidy_at = max(_TIDY_AT_LEAST, 2 * len(self._seen))

    def coverage(self) -> coverage.Coverage:
        """Of the rules as they now are."""
        with self._plane.lock:
            own = OwnRules(self._plane.forwarding)
            seen = {
                (switch, rule) for switch, met in self._seen for rule in own.behind(switch, met)
            }
            switches = self._plane.topology.dpids
            places = [(switch, rule) for switch in switches for rule in self._plane.rules(switch)]
            exercised = [place for place in places if place in seen]
            unseen = self._in_reach([place for place in places if place not in seen], own)
        drops_exercised = sum(only_drops(rule) for _, rule in exercised)
        drops = drops_exercised + sum(only_drops(rule) for _, rule in unseen)
        reasons = (
            ((switch, rule), coverage.UNSEEN_DROP if only_drops(rule) else coverage.UNSEEN)
            for switch, rule in unseen
        )
        return coverage.Coverage(
            len(exercised) + len(unseen) - drops,
            len(exercised) - drops_exercised,
            ipv4_prefix=None,
            ipv6_prefix=None,
            gaps=tuple(coverage.gaps_of_rules(reasons)),
            drop_rules=drops,
            drop_rules_exercised=drops_exercised,
        )

    def _in_reach(self, unseen: list[Place], own: OwnRules) -> list[Place]:
        if not unseen or len(unseen) > _MAX_EXAMINED:
            return unseen
        plane, sources = self._plane, self._sources
        arriving = plane.graph(*sources).arriving
        reachable = ReachableRules(plane, arriving, switches_beyond_model(plane, sources))
        return [
            (switch, rule)
            for switch, rule in unseen
            if any(
                any(reachable.headers(switch, derived))
                or reachable.may_be_met_beyond_model(switch, derived)
                for derived in own.derived_from(switch, rule)
            )
        ]
