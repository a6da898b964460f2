"""Header Space Analysis that works as Hassel does, the library of Stanford that the paper measured.

It finds all dependencies between rules as it loads them, and tries every rule of a table on each
header space. It subtracts lazily, and drops a wildcard only if one difference covers it. It
searches breadth first, and each path keeps its history. To evaluate a header space, it multiplies
the complements of its differences and simplifies nothing.

Unlike Hassel, it copies a header space only for the rules that match, which saves time alone.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import reduce
from operator import and_, or_
from typing import NamedTuple

from pazz.controlplane.forwarding import Forwarding
from pazz.controlplane.nodes import ENTERING, View
from pazz.controlplane.paths import Step
from pazz.controlplane.steps import Lookup
from pazz.evaluation.baselines.wildcards import Wildcard, WildcardList, complement, without_covered
from pazz.network.fields import HEADER_BITS, PROTOCOL_BITS
from pazz.network.model import Network, Port, Rule

_MISS = Rule(0, -1, 0, 0, ())


class HeaderSpace(NamedTuple):
    """A wildcard, less others that have not been subtracted yet."""

    value: int
    mask: int
    differences: list[Wildcard]

    def holds(self, header: int) -> bool:
        is_inside = header & self.mask == self.value
        return is_inside and not any(header & mask == value for value, mask in self.differences)


class Trail(NamedTuple):
    """A header space on its way, with what it has met and what it was at each step."""

    headers: HeaderSpace
    path: list[Step]
    history: list[HeaderSpace]


class _TransferFunction:
    """One table as one in-port sees it, with its rules by falling priority."""

    def __init__(self, view: View, bits: int) -> None:
        self._rules = [*sorted(view.rules(), key=lambda rule: -rule.priority), _MISS]
        self._matches = [(rule.value & bits, rule.mask & bits) for rule in self._rules]
        self._scan = WildcardList(self._matches)
        self._affected_by = [
            {higher for higher in self._scan.meeting(*match) if higher < position}
            for position, match in enumerate(self._matches)
        ]
        self.dependencies = sum(map(len, self._affected_by[:-1]))

    def apply(self, given: HeaderSpace, with_miss: bool) -> Iterator[tuple[Rule, HeaderSpace]]:
        inherited, applied = WildcardList(given.differences), set[int]()
        for position in self._scan.meeting(given.value, given.mask):
            rule, (value, mask) = self._rules[position], self._matches[position]
            if rule.actions or (rule is _MISS and with_miss):
                value, mask = value | given.value, mask | given.mask
                taken = [given.differences[at] for at in inherited.meeting(value, mask)]
                taken += [self._matches[at] for at in sorted(self._affected_by[position] & applied)]
                differences = [
                    (value | v, mask | m) for v, m in taken if not (v ^ value) & m & mask
                ]
                if (value, mask) not in differences:
                    yield rule, HeaderSpace(value, mask, without_covered(differences))
            applied.add(position)


class StanfordHsa:
    def __init__(self, network: Network) -> None:
        self.wildcards_held = 0  # By the evaluation that is under way, roughly.
        self._forwarding = Forwarding(network)
        self._protocol = _shared_protocol(network)
        self._functions: dict[View, _TransferFunction] = {}
        for switch, numbers in network.topology.ports.items():
            for number in numbers:
                self._function(self._forwarding.entry(Port(switch, number)))

    @property
    def dependencies(self) -> int:
        """The pairs of rules in a table that share a header."""
        return sum(function.dependencies for function in self._functions.values())

    def reachable(self, source: Port, destination: Port) -> Callable[[int], bool]:
        spaces = [trail.headers for trail in self.search(source, destination)]
        value, mask = self._protocol
        return lambda header: header & mask == value and any(hs.holds(header) for hs in spaces)

    def paths(self, source: Port, destination: Port) -> Iterator[tuple[Step, ...]]:
        """Some may be empty, where only several differences together cover a wildcard."""
        return (tuple(trail.path) for trail in self.search(source, destination))

    def evaluated_paths(self, source: Port, destination: Port) -> Iterator[tuple[Step, ...]]:
        """Searches to the end, and then evaluates path by path. It yields those with a header."""
        evaluated = []
        for trail in list(self.search(source, destination)):
            evaluated.append(self.evaluate(trail.headers))
            if evaluated[-1]:
                yield tuple(trail.path)

    def search(self, source: Port, destination: Port) -> Iterator[Trail]:
        arrived = []  # Hassel returns them all at the end, so they count toward its memory.
        frontier = [(self._forwarding.entry(source), Trail(HeaderSpace(0, 0, []), [], []))]
        while frontier:
            onward = []
            for lookup, (given, path, history) in frontier:
                for rule, headers in self._function(lookup).apply(given, lookup.resumes):
                    steps = path if rule is _MISS else [*path, Step(lookup.port, rule)]
                    moves = lookup.after(rule.actions)
                    if destination in moves.exits:
                        arrived.append(Trail(headers, steps, [*history, given]))
                        yield arrived[-1]
                    for following in moves.lookups:
                        if not (
                            following.is_entry and any(s.port == following.port for s in steps)
                        ):
                            copy = headers._replace(differences=list(headers.differences))
                            onward.append((following, Trail(copy, list(steps), [*history, given])))
            frontier = onward

    def evaluate(self, headers: HeaderSpace) -> list[Wildcard]:
        """The header space as a plain union of wildcards."""
        product: list[Wildcard] = [(0, 0)]
        factors = [complement(*difference) for difference in headers.differences]
        for factor in (*factors, [(headers.value, headers.mask)]):
            longer: list[Wildcard] = []
            for value, mask in product:
                longer += [(value | v, mask | m) for v, m in factor if not (v ^ value) & m & mask]
                self.wildcards_held = len(product) + len(longer)
            product = longer
        return product

    def _function(self, lookup: Lookup) -> _TransferFunction:
        if (view := View.of(lookup, ENTERING, 0)) not in self._functions:
            self._functions[view] = _TransferFunction(view, HEADER_BITS & ~self._protocol[1])
        return self._functions[view]


def _shared_protocol(network: Network) -> Wildcard:
    """What all rules ask of the protocol. Hassel's headers are all IPv4, and lack those bits."""
    rules = [rule for table in network.rules.values() for rule in table] or [_MISS]
    fixed_by_all = reduce(and_, (rule.mask for rule in rules), PROTOCOL_BITS)
    differing = reduce(or_, (rule.value ^ rules[0].value for rule in rules))
    mask = fixed_by_all & ~differing
    return rules[0].value & mask, mask
