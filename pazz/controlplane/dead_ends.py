"""Nodes beyond which no header can loop, leave the model, or get to a switch that none entered.

The rules' actions alone show that, without any header set. It spares the largest sets of all:
those of every source at a last table, and those of a long access list.
"""

from __future__ import annotations

from collections.abc import Iterator, Set
from itertools import filterfalse

from pazz.controlplane.graph import Branching
from pazz.controlplane.nodes import Branch, Node, View
from pazz.controlplane.predicates import PredicateCache
from pazz.network.model import Actions

# The search meets nodes that no packet gets to, so it could cost more than it spares.
MAX_SEARCHED = 25_000


class DeadEnds:
    """Finds the dead ends as it is asked. It may miss one, but names no other node."""

    def __init__(self, entered: Set[str]) -> None:
        self._entered = entered
        self._dead: set[Node] = set()
        self._alive: set[Node] = set()
        self._action_lists: dict[View, list[Actions]] = {}

    def is_dead_end(self, node: Node) -> bool:
        """Searches onward from a node that is new to it."""
        is_known = node in self._dead or node in self._alive
        if not is_known and not self._is_spent():
            self._search(node)
        return node in self._dead

    def _is_spent(self) -> bool:
        return len(self._dead) + len(self._alive) > MAX_SEARCHED

    def _search(self, start: Node) -> None:
        """Depth first, until something of note is found. All on the way to it are then alive."""
        way = {start: self._ways_on(start)}
        while way:
            node = next(reversed(way))
            for onward in way[node]:
                if onward is None or onward in way or onward in self._alive:
                    self._alive.update(way)
                    return
                if onward not in self._dead:
                    way[onward] = self._ways_on(onward)
                    break
            else:
                del way[node]
                self._dead.add(node)

    def _ways_on(self, node: Node) -> Iterator[Node | None]:
        """The nodes that may follow, and None for anything of note here."""
        if node.port.switch not in self._entered or self._is_spent():
            yield None
        for branch in self._branches(node):
            if branch.reentered or branch.unmodelled:
                yield None
            yield from branch.nodes

    def _branches(self, node: Node) -> Iterator[Branch]:
        if (view := node.view) not in self._action_lists:
            self._action_lists[view] = _possible_actions(view)
        for actions in self._action_lists[view]:
            yield from node.after(actions)


class BranchingShortOfDeadEnds(Branching):
    """Follows no header to a dead end, nor out of a port."""

    def __init__(self, predicates: PredicateCache, dead_ends: DeadEnds) -> None:
        super().__init__(predicates)
        self._dead_ends = dead_ends

    def _branches(self, node: Node, actions: Actions) -> list[Branch]:
        kept = []
        for branch in node.after(actions):
            onward = list(filterfalse(self._dead_ends.is_dead_end, branch.nodes))
            if onward or branch.reentered or branch.unmodelled:
                kept.append(branch._replace(outputs=[], exits={}, nodes=onward))
        return kept


def _possible_actions(view: View) -> list[Actions]:
    """Those of each rule that may win, and those of a miss unless some rule takes every header."""
    known = view.known(0, 0)
    rules = view.table.contenders(*known)
    lists = [rule.actions for rule in rules]
    if all(rule.mask & ~known.mask for rule in rules):
        lists.append(())
    return list(dict.fromkeys(lists))
