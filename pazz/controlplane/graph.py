"""The reachability graph: which headers get to each node, and out of each port."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from typing import TypeVar

from pazz.controlplane.header_space import HeaderSet, HeaderSpace, minus
from pazz.controlplane.nodes import Branch, Node
from pazz.controlplane.predicates import PredicateCache
from pazz.network.model import Port

K = TypeVar("K")


class ReachabilityGraph:
    """Follows every header from some entry nodes.

    With `one_switch`, packets stop where they leave that switch, by an edge or a link: the result
    is the switch predicate.
    """

    def __init__(
        self,
        space: HeaderSpace,
        predicates: PredicateCache,
        starts: Iterable[Node],
        one_switch: bool = False,
    ) -> None:
        self.space = space
        self.starts = tuple(starts)
        self.predicates = predicates
        self._one_switch = one_switch
        self._arriving, self.leaving = self._spread(space.everything)
        self._stale = space.nothing  # The headers for which `_arriving` is out of date.
        self.tables = {node.lookup.rules for node in self.arriving}
        self._answers: dict[tuple[Port, ...], HeaderSet] = {}

    @property
    def arriving(self) -> dict[Node, HeaderSet]:
        """Only paths and loops need these, so a run of updates is caught up with at once."""
        if self._stale.satisfiable():
            _splice(self._arriving, self._spread(self._stale)[0], self._stale, self.space.nothing)
            self._stale = self.space.nothing
        return self._arriving

    def headers_leaving(self, ports: Iterable[Port]) -> HeaderSet:
        if (ports := tuple(ports)) not in self._answers:
            found = (self.leaving[port] for port in ports if port in self.leaving)
            self._answers[ports] = self.space.union(found) & self.space.well_formed
        return self._answers[ports]

    def refresh(self, region: HeaderSet) -> None:
        """Follow the headers of `region` again. No other header's fate depends on them."""
        arriving, leaving = self._spread(region)
        self.tables.update(node.lookup.rules for node in arriving)
        self._stale |= region
        if _splice(self.leaving, leaving, region, self.space.nothing):
            self._answers.clear()

    def branches(self, node: Node, headers: HeaderSet) -> Iterator[tuple[Branch, HeaderSet]]:
        """What follows at a node, and for which of the headers."""
        for actions, predicate in self.predicates.at(node.view).items():
            if (branches := node.after(actions)) and (matched := headers & predicate).satisfiable():
                for branch in branches:
                    if not branch.guard:
                        yield branch, matched
                    elif (sent := matched & self.predicates.within(branch.guard)).satisfiable():
                        yield branch, sent

    def all_branches(self) -> Iterator[tuple[Node, Branch, HeaderSet]]:
        for node, headers in self.arriving.items():
            yield from ((node, *taken) for taken in self.branches(node, headers))

    def _spread(self, headers: HeaderSet) -> tuple[dict[Node, HeaderSet], dict[Port, HeaderSet]]:
        arriving: dict[Node, HeaderSet] = {}
        leaving: dict[Port, HeaderSet] = {}
        waiting = dict.fromkeys(self.starts, headers)
        queue = deque(waiting)
        while queue:
            node = queue.popleft()
            new = waiting.pop(node)
            if node not in arriving:
                arriving[node] = new
            elif (new := minus(new, arriving[node])).satisfiable():
                arriving[node] |= new
            else:
                continue  # Nothing new gets here, which is also how loops end.
            for branch, sent in self.branches(node, new):
                for port in branch.outputs if self._one_switch else branch.exits:
                    leaving[port] = leaving[port] | sent if port in leaving else sent
                for following in branch.nodes:
                    if following in waiting:
                        waiting[following] |= sent
                    elif not (self._one_switch and following.lookup.is_entry):
                        waiting[following] = sent
                        queue.append(following)
        return arriving, leaving


class Survey:
    """A graph's edges, and the headers that it cannot follow to an end."""

    def __init__(self, graph: ReachabilityGraph) -> None:
        nothing = graph.space.nothing
        self.edges: dict[Node, dict[Node, HeaderSet]] = {node: {} for node in graph.arriving}
        self.reentering: dict[Node, HeaderSet] = {}  # Sent back to a table that is still running.
        self.unmodelled: dict[tuple[str, str], HeaderSet] = {}  # By switch and cause.
        for node, branch, headers in graph.all_branches():
            edges = self.edges[node]
            for following in branch.nodes:
                edges[following] = edges.get(following, nothing) | headers
            if branch.reentered:
                self.reentering[node] = self.reentering.get(node, nothing) | headers
            for place in ((node.port.switch, cause) for cause in branch.unmodelled):
                self.unmodelled[place] = self.unmodelled.get(place, nothing) | headers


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
