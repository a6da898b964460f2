"""The reachability graph: which headers get to each node, and out of each port."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator, Set
from itertools import chain
from typing import TypeVar

from pazz.controlplane.header_space import HeaderSet, minus
from pazz.controlplane.nodes import Branch, Node, View
from pazz.controlplane.predicates import PredicateCache
from pazz.network.fields import Match
from pazz.network.model import Actions, Port

K = TypeVar("K")
Spread = tuple[dict[Node, HeaderSet], dict[Port, HeaderSet]]  # What arrives, and what leaves.

_ANY = Match()


class Branching:
    """What follows at each node, for headers that are all inside one match.

    The in-ports of a switch mostly see one table alike, and get the same headers. So those are
    split among its actions once.
    """

    def __init__(self, predicates: PredicateCache, match: Match = _ANY) -> None:
        self._predicates, self._match = predicates, match
        self._splits: dict[tuple[View, HeaderSet, bool], list[tuple[Actions, HeaderSet]]] = {}

    def at(self, node: Node, headers: HeaderSet) -> list[tuple[Branch, HeaderSet]]:
        key = node.view, headers, node.lookup.resumes  # Otherwise nothing follows a miss.
        if (split := self._splits.get(key)) is None:
            split = self._splits[key] = self._predicates.split(*key, self._match)
        taken = []
        for actions, matched in split:
            for branch in self._branches(node, actions):
                if not branch.guard:
                    taken.append((branch, matched))
                elif (sent := matched & self._predicates.within(branch.guard)).satisfiable():
                    taken.append((branch, sent))
        return taken

    def _branches(self, node: Node, actions: Actions) -> list[Branch]:
        return node.after(actions)


class ReachabilityGraph:
    """Follows every header from some entry nodes, or those of a `region` with a match around it.

    With `one_switch`, packets stop where they leave that switch, by an edge or a link: the result
    is the switch predicate. A graph that is given its `branching` follows no update.
    """

    def __init__(
        self,
        predicates: PredicateCache,
        starts: Iterable[Node],
        one_switch: bool = False,
        region: tuple[HeaderSet, Match] | None = None,
        branching: Branching | None = None,
    ) -> None:
        self.space = space = predicates.space
        self.starts = tuple(starts)
        self.predicates = predicates
        self._one_switch = one_switch
        headers, match = region or (space.everything, _ANY)
        follows_updates = not (region or branching)
        branching = branching or Branching(predicates, match)
        self._lasting = None if follows_updates else branching  # An update outdates its splits.
        self._arriving, self.leaving = spread(
            branching, dict.fromkeys(self.starts, headers), one_switch
        )
        self._stale = space.nothing  # The headers for which `_arriving` is out of date.
        self.tables = {node.lookup.rules for node in self.arriving}
        self._answers: dict[tuple[Port, ...], HeaderSet] = {}

    @property
    def arriving(self) -> dict[Node, HeaderSet]:
        """The headers that arrive at each node.

        Only paths and loops need these, so a run of updates is caught up with at once.
        """
        if self._stale.satisfiable():
            _splice(self._arriving, self._spread(self._stale)[0], self._stale, self.space.nothing)
            self._stale = self.space.nothing
        return self._arriving

    def headers_leaving(self, ports: Iterable[Port]) -> HeaderSet:
        if (ports := tuple(ports)) not in self._answers:
            found = (self.leaving[port] for port in ports if port in self.leaving)
            self._answers[ports] = self.space.union(found) & self.space.well_formed
        return self._answers[ports]

    def refresh(self, region: HeaderSet, match: Match) -> None:
        """Follow the headers of `region` again. No other header's fate depends on them."""
        arriving, leaving = self._spread(region, match)
        self.tables.update(node.lookup.rules for node in arriving)
        self._stale |= region
        if _splice(self.leaving, leaving, region, self.space.nothing):
            self._answers.clear()

    def all_branches(self) -> Iterator[tuple[Node, Branch, HeaderSet]]:
        branching = self._lasting or Branching(self.predicates)
        for node, headers in self.arriving.items():
            for branch, sent in branching.at(node, headers):
                yield node, branch, sent

    def leading_to(self, exits: Set[Port]) -> dict[Node, HeaderSet]:
        """For each node, the headers that get to it and from there to one of these edge ports."""
        before: dict[Node, list[tuple[Node, HeaderSet]]] = {node: [] for node in self.arriving}
        waiting: dict[Node, HeaderSet] = {}
        for node, branch, headers in self.all_branches():
            for following in branch.nodes:
                before[following].append((node, headers))
            if not exits.isdisjoint(branch.exits):
                _unite(waiting, [node], headers)
        leading = dict.fromkeys(before, self.space.nothing)
        while waiting:
            node = next(iter(waiting))
            if (new := minus(waiting.pop(node), leading[node])).satisfiable():
                leading[node] |= new
                for earlier, sent in before[node]:
                    _unite(waiting, [earlier], new & sent)
        return leading

    def _spread(self, headers: HeaderSet, match: Match = _ANY) -> Spread:
        starts = dict.fromkeys(self.starts, headers)
        return spread(Branching(self.predicates, match), starts, self._one_switch)


def spread(
    branching: Branching,
    starts: dict[Node, HeaderSet],
    one_switch: bool = False,
) -> Spread:
    arriving: dict[Node, HeaderSet] = {}
    leaving: dict[Port, HeaderSet] = {}
    waiting, queue = dict(starts), deque(starts)
    while queue:
        node = queue.popleft()
        new = waiting.pop(node)
        if node not in arriving:
            arriving[node] = new
        elif (new := minus(new, arriving[node])).satisfiable():
            arriving[node] |= new
        else:
            continue  # Nothing new gets here, which is also how loops end.
        for branch, sent in branching.at(node, new):
            for port in branch.outputs if one_switch else branch.exits:
                leaving[port] = leaving[port] | sent if port in leaving else sent
            for following in branch.nodes:
                if following in waiting:
                    waiting[following] |= sent
                elif not (one_switch and following.lookup.is_entry):
                    waiting[following] = sent
                    queue.append(following)
    return arriving, leaving


class Survey:
    """A graph's edges, and the headers that it cannot follow to an end."""

    def __init__(self, graph: ReachabilityGraph) -> None:
        self._space, nothing = graph.space, graph.space.nothing
        self.edges: dict[Node, dict[Node, HeaderSet]] = {node: {} for node in graph.arriving}
        self.reentering: dict[Node, HeaderSet] = {}  # Sent back to a table that is still running.
        self.unmodelled_parts: dict[tuple[str, str], list[HeaderSet]] = {}  # By switch and cause.
        for node, branch, headers in graph.all_branches():
            edges = self.edges[node]
            for following in branch.nodes:
                edges[following] = edges.get(following, nothing) | headers
            if branch.reentered:
                self.reentering[node] = self.reentering.get(node, nothing) | headers
            for place in ((node.port.switch, cause) for cause in branch.unmodelled):
                self.unmodelled_parts.setdefault(place, []).append(headers)

    @property
    def unmodelled(self) -> HeaderSet:
        return self._space.union(chain(*self.unmodelled_parts.values()))


def _splice(
    old: dict[K, HeaderSet], new: dict[K, HeaderSet], region: HeaderSet, nothing: HeaderSet
) -> bool:
    """Within `region`, put the new sets in place of the old. True if that changed any."""
    changed = False
    for key in old | new:
        before = old.get(key, nothing)
        if (after := region.ite(new.get(key, nothing), before)) != before:
            changed, old[key] = True, after
            if after == nothing:
                del old[key]
    return changed


def leaving_from_each(
    predicates: PredicateCache, starts: Iterable[Node]
) -> Iterator[dict[Port, HeaderSet]]:
    """For each start, the headers that leave by each edge port.

    The edge ports of one switch mostly pass the same headers on, so those are followed once.
    """
    branching = Branching(predicates)
    beyond: dict[frozenset[tuple[Node, HeaderSet]], dict[Port, HeaderSet]] = {}
    for start in starts:
        leaving: dict[Port, HeaderSet] = {}
        onward: dict[Node, HeaderSet] = {}
        for node, headers in spread(branching, {start: predicates.space.everything}, True)[
            0
        ].items():
            for branch, sent in branching.at(node, headers):
                _unite(leaving, branch.exits, sent)
                _unite(onward, (node for node in branch.nodes if node.lookup.is_entry), sent)
        if (key := frozenset(onward.items())) not in beyond:
            beyond[key] = spread(branching, onward)[1]
        for port, headers in beyond[key].items():
            _unite(leaving, [port], headers)
        yield leaving


def _unite(sets: dict[K, HeaderSet], keys: Iterable[K], headers: HeaderSet) -> None:
    for key in keys:
        sets[key] = sets[key] | headers if key in sets else headers
