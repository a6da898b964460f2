"""Which headers two networks treat otherwise, and which of their differences those headers meet."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from pazz.controlplane.fates import DROPPED, Agreement, Division, Fate, Fates
from pazz.controlplane.forwarding import Forwarding
from pazz.controlplane.graph import ReachabilityGraph, Survey
from pazz.controlplane.header_space import HeaderSet, HeaderSpace, minus
from pazz.controlplane.loops import circling_headers
from pazz.controlplane.nodes import Node, Nodes, View
from pazz.controlplane.own_rules import OwnRules
from pazz.controlplane.predicates import PredicateCache
from pazz.controlplane.translator import AssumedState
from pazz.network import fields as f
from pazz.network.conntrack import NAT_BITS
from pazz.network.differences import Differing, meaning, users_of
from pazz.network.fields import Match
from pazz.network.model import Group, Network, Port, Rule
from pazz.network.table import FlowTable


class Compared(NamedTuple):
    """The outcome for the headers that enter at one edge port."""

    differing: HeaderSet
    unjudged: HeaderSet  # They loop in both networks, or leave the model in one.
    meeting: dict[Differing, HeaderSet]  # Those that each difference has other actions for.


class _Followed(NamedTuple):
    looping: HeaderSet
    unmodelled: HeaderSet
    meeting: dict[Differing, HeaderSet]


class Comparison:
    """Follows, through both networks, the headers that can meet one of their differences."""

    def __init__(
        self,
        space: HeaderSpace,
        networks: tuple[Network, Network],
        differences: Sequence[Differing],
        state: AssumedState,
    ) -> None:
        self._space, self._agreement = space, Agreement(space)
        known: dict[Fate, Fate] = {}
        old, new = networks
        self._sides = (
            _Side(space, old, {one: one.old for one in differences}, state, known),
            _Side(space, new, {one: one.new for one in differences}, state, known),
        )

    @property
    def uncertain(self) -> HeaderSet:
        """The headers so far that more than the rules decide about."""
        return self._space.union(side.fates.uncertain for side in self._sides)

    def repeats_copies(self, switch: str) -> bool:
        """Whether the switch may send equal copies, which the model counts as one."""
        return any(switch in side.forwarding.repeating for side in self._sides)

    def from_source(self, source: Port) -> Compared:
        old, new = self._sides
        before, after = old.follow(source, self._region, new), new.follow(source, self._region, old)
        meeting = dict(before.meeting)
        for difference, headers in after.meeting.items():
            meeting[difference] = meeting.get(difference, self._space.nothing) | headers
        touched = self._region if self._is_rewired else self._space.union(meeting.values())
        unmodelled = before.unmodelled | after.unmodelled
        plain = minus(touched, unmodelled | before.looping | after.looping)
        differing = minus(before.looping ^ after.looping, unmodelled)
        differing |= self._unlike(old.divide(source, plain), new.divide(source, plain))
        return Compared(differing, unmodelled | before.looping & after.looping, meeting)

    def _unlike(self, old: Division, new: Division) -> HeaderSet:
        unlike = self._space.nothing
        for before, headers in old.items():
            headers = minus(headers, new.get(before, self._space.nothing))
            for after, others in new.items():
                if not headers.satisfiable():
                    break
                if (shared := headers & others).satisfiable():
                    unlike |= minus(shared, self._agreement.of(before, after))
                    headers = minus(headers, shared)
        return unlike

    @cached_property
    def _is_rewired(self) -> bool:
        old, new = (side.forwarding.topology for side in self._sides)
        return old.peers != new.peers or set(old.edges) != set(new.edges)

    @cached_property
    def _region(self) -> HeaderSet:
        """All that may meet a difference, whatever is written into it on the way."""
        space, unknown = self._space, ~f.HEADER_BITS | f.TUNNEL_BITS
        if self._is_rewired:
            return space.possible
        for traits in (side.forwarding.traits for side in self._sides):
            unknown |= traits.written | (NAT_BITS if traits.has_nat else 0)
        values: dict[int, set[int]] = {}
        for side in self._sides:
            for _, rule in (met for rules in side.differing_rules.values() for met in rules):
                value, mask = rule.match.without(unknown)
                values.setdefault(mask, set()).add(value)
        some = (space.matching_any(alike, mask) for mask, alike in values.items())
        return space.union(some) & space.possible


class _Side:
    """One of the two networks."""

    def __init__(
        self,
        space: HeaderSpace,
        network: Network,
        differences: dict[Differing, Rule | Group | None],
        state: AssumedState,
        known: dict[Fate, Fate],
    ) -> None:
        self.forwarding = Forwarding(network)
        self.forwarding.assumed_state = state
        self._space, self._nodes, self._predicates = space, Nodes(), PredicateCache(space)
        self.fates = Fates(self.forwarding, self._predicates, known)
        self._own = OwnRules(self.forwarding)
        self._meeting: dict[tuple[View, View | None], list[tuple[Differing, HeaderSet]]] = {}
        # By table: each rule by which a packet meets a difference.
        self.differing_rules: dict[FlowTable, list[tuple[Differing, Rule]]] = {}
        for difference, its_own in differences.items():
            for rule in self._rules_of(difference.switch, its_own):
                table = self.forwarding.table(difference.switch, rule.table)
                self.differing_rules.setdefault(table, []).append((difference, rule))

    def follow(self, source: Port, region: HeaderSet, other: _Side) -> _Followed:
        space = self._space
        if source not in self.forwarding.topology.edges:
            return _Followed(space.nothing, space.nothing, {})
        start = self._nodes.at(self.forwarding.entry(source))
        graph = ReachabilityGraph(self._predicates, [start], region=(region, Match()))
        survey = Survey(graph)
        circling = circling_headers(graph, survey.edges).get(start, space.nothing)
        meeting: dict[Differing, HeaderSet] = {}
        for node, arriving in graph.arriving.items():
            for difference, headers in self._differences_at(node, other):
                if (some := arriving & headers).satisfiable():
                    meeting[difference] = meeting.get(difference, space.nothing) | some
        looping = circling | space.union(survey.reentering.values())
        return _Followed(looping, survey.unmodelled, meeting)

    def divide(self, source: Port, headers: HeaderSet) -> Division:
        if source not in self.forwarding.topology.edges:
            return {DROPPED: headers}
        return self.fates.of(source, headers)

    def _rules_of(self, switch: str, its_own: Rule | Group | None) -> Iterator[Rule]:
        if isinstance(its_own, Group):
            rules = (rule for table in self.forwarding.tables(switch).values() for rule in table)
            yield from users_of(its_own.id, rules, self.forwarding.groups[switch])
        elif its_own:
            yield from self._own.derived_from(switch, its_own)

    def _differences_at(self, node: Node, other: _Side) -> list[tuple[Differing, HeaderSet]]:
        if not (rules := self.differing_rules.get(node.lookup.rules)):
            return []
        if (key := (node.view, other._view_like(node))) not in self._meeting:
            self._meeting[key] = []
            alike = other._sure_actions(key[1])
            for difference, rule in rules:
                headers = self._winning(node.view, rule)
                if not (
                    isinstance(difference.old or difference.new, Group) or _is_open(node, rule)
                ):
                    headers = minus(headers, alike.get(meaning(rule.actions), self._space.nothing))
                self._meeting[key].append((difference, headers))
        return self._meeting[key]

    def _view_like(self, node: Node) -> View | None:
        """This network's table, as the packets at a node of the other network would see it."""
        lookup = node.lookup
        if node.port.switch not in self.forwarding.topology.dpids:
            return None
        place = lookup.port, lookup.table, lookup.callers, lookup.context
        twin = self.forwarding.lookup(*place, f.IN_PORT.of(lookup.port_value))
        return self._nodes.at(twin, node.rewrite).view

    def _sure_actions(self, view: View | None) -> dict[tuple[object, ...], HeaderSet]:
        """For each meaning of a list of actions, the headers that can meet no other."""
        found: dict[tuple[object, ...], HeaderSet] = {}
        for actions, headers in self._predicates.at(view).items() if view else ():
            found[meaning(actions)] = found.get(meaning(actions), self._space.nothing) | headers
        seen = shared = self._space.nothing
        for headers in found.values():
            shared |= seen & headers
            seen |= headers
        return {actions: minus(headers, shared) for actions, headers in found.items()}

    def _winning(self, view: View, rule: Rule) -> HeaderSet:
        """The entering headers for which a rule may win."""
        space, known = self._space, view.known(0, 0)
        if not (known.overlaps(rule.match) and (entering := view.entering(rule))):
            return space.nothing
        headers = space.matching(*entering.match)
        for higher in view.table.contenders(*known.both(rule.match), floor=rule.priority + 1):
            if (hiding := view.entering(higher)) and not hiding.mask & f.OPAQUE.mask:
                headers = minus(headers, space.matching(*hiding.match))
        return headers


def _is_open(node: Node, rule: Rule) -> bool:
    return bool(rule.mask & node.lookup.open_bits)
