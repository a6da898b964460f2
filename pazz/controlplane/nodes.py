"""The graph's nodes: a lookup, and what has been done to the packet on the way there.

Every header set is of headers as they entered the network. A node reads its table through its
rewrite, so no set is ever rewritten, and one that is found downstream can be sent at the source.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from pazz.controlplane.steps import (
    Cases,
    Edited,
    Lookup,
    OneOf,
    Output,
    PacketIn,
    Reentry,
    Steps,
    Tracking,
    Unmodelled,
)
from pazz.errors import PazzError
from pazz.network.fields import FRAME_BITS, HEADER_BITS, IN_PORT, OPAQUE, Match
from pazz.network.model import Actions, Port, Rule
from pazz.network.rewrite import UNCHANGED, Rewrite
from pazz.network.table import FlowTable

ENTERING = UNCHANGED.only(HEADER_BITS)
# The TTL is followed down this far. Then laps look alike, so that a routing loop is a cycle.
MAX_DECREMENTS = 32
MAX_NODES = 300_000
_IN_PORT = IN_PORT.mask

# Each part is some matches, and whether a header must be in one of them or in none.
Guard = tuple[tuple[tuple[Match, ...], bool], ...]
End = Output | Lookup | Reentry | Unmodelled


def ends_of(steps: Steps, rewrite: Rewrite) -> Iterator[tuple[Guard, End, Rewrite]]:
    """Where the steps lead, for which entering headers, and what has then been done to them."""
    pending: list[tuple[Guard, Steps, Rewrite]] = [((), steps, rewrite)]
    seen = set()
    for guard, steps, rewrite in pending:
        for step in steps:
            if (guard, step, rewrite) in seen:
                continue
            seen.add((guard, step, rewrite))
            if isinstance(step, OneOf):
                pending += ((guard, alternative, rewrite) for alternative in step.alternatives)
            elif isinstance(step, Edited):
                pending.append((guard, step.steps, rewrite.then(step.rewrite)))
            elif isinstance(step, Cases):
                pending += (
                    ((*guard, *(part for part in more if part not in guard)), case_steps, rewrite)
                    for more, case_steps in guarded_cases(step, rewrite)
                    # A rule's edits mostly ask the same, so most mixes of their cases cannot be.
                    if not any((matches, not is_inside) in guard for matches, is_inside in more)
                )
            elif isinstance(step, Tracking):
                pending.append((guard, step.in_any_state, rewrite))
            elif not isinstance(step, PacketIn):
                yield guard, step, rewrite.only(FRAME_BITS) if isinstance(step, Output) else rewrite


def guarded_cases(step: Cases, rewrite: Rewrite) -> Iterator[tuple[Guard, Steps]]:
    earlier: tuple[Match, ...] = ()
    for steps, cases in groupby(step.cases, itemgetter(1)):
        if matches := tuple(filter(None, (rewrite.before(*match) for match, _ in cases))):
            outside: Guard = ((earlier, False),) if earlier else ()
            if Match() in matches:
                yield outside, steps
                return
            yield (*outside, (matches, True)), steps
            earlier += matches


class View(NamedTuple):
    """A table as the packets at some nodes see it."""

    table: FlowTable
    port_value: int  # 0 where no rule names an in-port, since all then see it alike.
    rewrite: Rewrite | None = None  # None if it looks at nothing that has changed.
    open_bits: int = 0

    @classmethod
    def of(cls, lookup: Lookup, rewrite: Rewrite, altered: int) -> View:
        bits = lookup.rules.bits
        port_value = lookup.port_value if bits & IN_PORT.mask else 0
        if not bits & altered:
            return cls(lookup.rules, port_value)
        return cls(lookup.rules, port_value, rewrite.only(bits), lookup.open_bits & bits)

    def entering(self, rule: Rule) -> Rule | None:
        """The rule with the match of the entering headers that fit it; opaque if state decides."""
        if not self.rewrite:
            return rule
        if not (match := self.rewrite.before(*rule.match.without(self.open_bits | IN_PORT.mask))):
            return None
        opaque = OPAQUE.mask if rule.mask & self.open_bits else 0
        return rule._replace(value=match.value, mask=match.mask | opaque)

    def known(self, value: int, mask: int) -> Match:
        """What the table sees of the entering headers of a match."""
        value, mask = value & HEADER_BITS, mask & HEADER_BITS
        if self.rewrite:
            value, mask = self.rewrite.after(Match(value, mask)).without(self.open_bits | _IN_PORT)
        return Match(value | self.port_value, mask | _IN_PORT)

    def rules(self) -> Iterator[Rule] | FlowTable:
        if self.rewrite:
            fitting = self.table.contenders(*self.known(0, 0), floor=0)
            return filter(None, map(self.entering, fitting))
        if not self.table.bits & IN_PORT.mask:
            return self.table
        port_value, bits = self.port_value, IN_PORT.mask
        return (rule for rule in self.table if rule.value & bits == port_value & rule.mask)


class Branch(NamedTuple):
    """What follows a rule for the headers within a guard."""

    guard: Guard
    outputs: list[Port]  # By edges and links.
    exits: dict[Port, list[Rewrite]]
    nodes: list[Node]
    reentered: list[int]
    unmodelled: list[str]


class Node:
    __slots__ = (
        "_altered", "_branches", "_nodes", "_view", "_view_bits", "guarded_bits", "lookup", "port",
        "rewrite",
    )  # fmt: skip

    def __init__(self, nodes: Nodes, lookup: Lookup, rewrite: Rewrite) -> None:
        self.lookup, self.rewrite, self.port = lookup, rewrite, lookup.port
        self.guarded_bits = 0  # Those that its branches so far look at.
        self._nodes = nodes
        self._altered = (rewrite.written | lookup.open_bits) & ~IN_PORT.mask
        self._view_bits = -1
        self._branches: dict[Actions, list[Branch]] = {}

    @property
    def view(self) -> View:
        if (bits := self.lookup.rules.bits) != self._view_bits:
            self._view, self._view_bits = View.of(self.lookup, self.rewrite, self._altered), bits
        return self._view

    @property
    def bits(self) -> int:
        """The bits of the entering header that matter here."""
        looked_at = self.lookup.rules.bits
        return looked_at | self.rewrite.only(looked_at).moved | self.guarded_bits

    def twin(self, other: Node) -> Node:
        """`other` as it is among this one's nodes, which are made anew when groups change."""
        return self._nodes.at(other.lookup, other.rewrite)

    def after(self, actions: Actions) -> list[Branch]:
        if (branches := self._branches.get(actions)) is None:
            branches = self._branches[actions] = self._follow(self.lookup.steps(actions))
        return branches

    def _follow(self, steps: Steps) -> list[Branch]:
        found: dict[Guard, Branch] = {}
        for guard, end, rewrite in ends_of(steps, self.rewrite):
            branch = found.setdefault(guard, Branch(guard, [], {}, [], [], []))
            if isinstance(end, Output):
                branch.outputs.append(end.port)
                if end.onward:
                    branch.nodes.append(self._nodes.at(end.onward, rewrite))
                else:
                    branch.exits.setdefault(end.port, []).append(rewrite)
            elif isinstance(end, Lookup):
                branch.nodes.append(self._nodes.at(end, rewrite))
            elif isinstance(end, Reentry):
                branch.reentered.append(end.table)
            else:
                branch.unmodelled.append(end.cause)
            for matches, _ in guard:
                for match in matches:
                    self.guarded_bits |= match.mask
        return list(found.values())


class Nodes:
    """Makes each node once. With a `likeness`, the first stands for all that are like it."""

    def __init__(self, likeness: Callable[[Lookup, Rewrite], Hashable] | None = None) -> None:
        self._known: dict[Hashable, Node] = {}
        self._likeness = likeness

    def at(self, lookup: Lookup, rewrite: Rewrite = ENTERING) -> Node:
        if rewrite.decrements > MAX_DECREMENTS:
            rewrite = rewrite._replace(decrements=MAX_DECREMENTS)
        key = self._likeness(lookup, rewrite) if self._likeness else (lookup, rewrite)
        if (node := self._known.get(key)) is None:
            if len(self._known) >= MAX_NODES:
                raise PazzError(
                    f"packets get to the tables in more than {MAX_NODES:,} combinations of in-port,"
                    f" registers and rewriting, which is PAZZ's limit; the last was at table"
                    f" {lookup.table} of {lookup.port.switch}"
                )
            node = self._known[key] = Node(self, lookup, rewrite)
        return node
