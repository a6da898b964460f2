"""Sorting two networks' differences into those that change some traffic, may do so, and cannot."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from typing import NamedTuple

from pazz.controlplane.comparison import Comparison
from pazz.controlplane.header_space import HeaderSet, HeaderSpace, minus
from pazz.controlplane.translator import AssumedState
from pazz.network.differences import Differing, differing
from pazz.network.exactness import inexact_causes
from pazz.network.fields import CONJ_ID, CT_BITS, OPAQUE, PKT_MARK
from pazz.network.model import Actions, Group, Network, Port, Rule, Verb, flattened
from pazz.network.table import FlowTable
from pazz.progress import Progress, silent

_MAX_DEPTH = 50_000
_STATE_BITS = CT_BITS | PKT_MARK.mask | CONJ_ID.mask | OPAQUE.mask


class Traffic(NamedTuple):
    """The headers that differ because of the same rules, before they are put into words."""

    sources: list[Port]
    headers: HeaderSet
    state: AssumedState
    causes: tuple[Differing, ...]


class DifferenceSearch:
    """Compares two networks from every edge port."""

    def __init__(self, networks: tuple[Network, Network]) -> None:
        self.space, self._networks = HeaderSpace(), networks
        self.differences = list(differing(*networks))
        self.unjudged: dict[Port, HeaderSet] = {}  # In some state.
        self._met: set[Differing] = set()
        self._in_doubt: set[Differing] = set()
        self._tables: dict[tuple[int, str, int], FlowTable] = {}
        lists = {actions for network in networks for actions in _action_lists(network)}
        verbs = {action.verb for actions in lists for action in flattened(actions)}
        self._tracks = Verb.CONNTRACK in verbs
        # Then packets may meet rules that no header of the model's does.
        self.leaves_model = not all(all(inexact_causes(actions).values()) for actions in lists)

    def run(self, progress: Progress = silent) -> list[Traffic]:
        """Paths are followed by recursion, and one may go round a ring until its TTL runs out."""
        usual_depth = sys.getrecursionlimit()
        sys.setrecursionlimit(max(usual_depth, _MAX_DEPTH))
        try:
            return self._search(progress)
        finally:
            sys.setrecursionlimit(usual_depth)

    def _search(self, progress: Progress) -> list[Traffic]:
        edges = dict.fromkeys(edge for network in self._networks for edge in network.topology.edges)
        shown = dict.fromkeys(edges, self.space.nothing)
        found: dict[tuple[HeaderSet, AssumedState, tuple[Differing, ...]], list[Port]] = {}
        states = [AssumedState.NEW] if self._tracks else []
        for state in (*states, AssumedState.UNKNOWN):
            comparison = Comparison(self.space, self._networks, self.differences, state)
            for number, source in enumerate(edges, 1):
                progress(f"comparing the traffic of edge port {number:,} of {len(edges):,}")
                differing_headers, unjudged, meeting = comparison.from_source(source)
                for causes, headers in _by_cause(minus(differing_headers, shown[source]), meeting):
                    found.setdefault((headers, state, causes), []).append(source)
                shown[source] |= differing_headers
                self.unjudged[source] = self.unjudged.get(source, self.space.nothing) | unjudged
                self.leaves_model |= unjudged.satisfiable()
                self._note(comparison, meeting, unjudged | comparison.uncertain)
        return [Traffic(sources, *key) for key, sources in found.items()]

    def may_have_effect(self, difference: Differing) -> bool:
        """Of a difference that no differing traffic meets."""
        if difference in self._met:
            return difference in self._in_doubt
        return self.leaves_model and not self._is_hidden(difference)

    def _note(
        self, comparison: Comparison, meeting: dict[Differing, HeaderSet], in_doubt: HeaderSet
    ) -> None:
        self._met.update(meeting)
        self._in_doubt.update(
            difference
            for difference, headers in meeting.items()
            if (headers & in_doubt).satisfiable()
            or comparison.repeats_copies(difference.switch)
            or not all(map(_is_fully_modelled, filter(None, (difference.old, difference.new))))
        )

    def _is_hidden(self, difference: Differing) -> bool:
        """Whether, in each network that has the rule, a higher one takes all of its packets."""
        for side, rule in enumerate((difference.old, difference.new)):
            if isinstance(rule, Group):
                return False
            if rule and rule in self._table(side, difference.switch, rule).contenders(*rule.match):
                return False
        return True

    def _table(self, side: int, switch: str, like: Rule) -> FlowTable:
        if (key := (side, switch, like.table)) not in self._tables:
            self._tables[key] = FlowTable(
                rule for rule in self._networks[side].rules[switch] if rule.table == like.table
            )
        return self._tables[key]


def _action_lists(network: Network) -> Iterator[Actions]:
    yield from (rule.actions for rules in network.rules.values() for rule in rules)
    groups = (group for its_own in network.groups.values() for group in its_own.values())
    yield from (bucket.actions for group in groups for bucket in group.buckets)


def _is_fully_modelled(item: Rule | Group) -> bool:
    """Whether all that it does shows in where packets go and with which header."""
    if isinstance(item, Rule) and item.mask & _STATE_BITS & ~CONJ_ID.mask:
        return False
    lists = [item.actions] if isinstance(item, Rule) else [one.actions for one in item.buckets]
    return not any(map(inexact_causes, lists)) and not any(
        action.verb is Verb.NOTHING or (action.text and action.verb <= Verb.CONTROLLER)
        for actions in lists
        for action in flattened(actions)
    )


def _by_cause(
    headers: HeaderSet, meeting: dict[Differing, HeaderSet]
) -> list[tuple[tuple[Differing, ...], HeaderSet]]:
    """The headers, divided by the differences that they meet."""
    parts: list[tuple[tuple[Differing, ...], HeaderSet]] = []
    without_cause = headers
    for difference, met in meeting.items():
        met &= headers
        if minus(met, without_cause).satisfiable():
            shared = [((*causes, difference), some & met) for causes, some in parts]
            apart = [(causes, minus(some, met)) for causes, some in parts]
            parts = [part for part in (*shared, *apart) if part[1].satisfiable()]
        parts.append(((difference,), met & without_cause))
        without_cause = minus(without_cause, met)
    return [part for part in (*parts, ((), without_cause)) if part[1].satisfiable()]
