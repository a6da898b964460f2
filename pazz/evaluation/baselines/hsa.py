"""Header Space Analysis, after Kazemian, Varghese and McKeown (NSDI 2012), at its best.

A header space is a union of wildcard expressions. Each table is a transfer function, whose rules
know the higher rules that they depend on. Those are subtracted lazily: they are carried beside
the wildcard, and an expression that one of them covers is deleted at once.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from pazz.controlplane.forwarding import Forwarding
from pazz.controlplane.nodes import ENTERING, View
from pazz.controlplane.paths import Step
from pazz.controlplane.steps import Lookup
from pazz.evaluation.baselines.wildcards import Wildcard, each_bit
from pazz.network import fields as f
from pazz.network.model import Network, Port, Rule

_MISS = Rule(0, -1, 0, 0, ())
_PORTS_HIGH_BYTES = f.TP_SRC.at(0xFF00) | f.TP_DST.at(0xFF00)
_PRESENT = f.VLAN_TCI.at(f.VLAN_PRESENT)


# The headers that no packet has: VLAN bits without a tag, and ICMP types or codes above 255.
_ILL_FORMED = [(bit, bit | _PRESENT) for bit in each_bit(f.VLAN_TCI.mask ^ _PRESENT)] + [
    (f.DL_TYPE.at(dl_type) | f.NW_PROTO.at(protocol) | bit, f.PROTOCOL_BITS | bit)
    for dl_type, protocol in ((f.IPV4, f.ICMP), (f.IPV6, f.ICMPV6))
    for bit in each_bit(_PORTS_HIGH_BYTES)
]


class Expression(NamedTuple):
    """A wildcard, less others that have not been subtracted yet."""

    value: int
    mask: int
    minus: frozenset[Wildcard]

    def holds(self, header: int) -> bool:
        inside = header & self.mask == self.value
        return inside and not any(header & mask == value for value, mask in self.minus)

    def is_empty(self) -> bool:
        return _cover_everything(_within(self.value, self.mask, (*self.minus, *_ILL_FORMED)))


def _within(value: int, mask: int, wildcards: Iterable[Wildcard]) -> list[Wildcard]:
    """Those that meet a wildcard, without the bits that it fixes."""
    return [(v & ~mask, m & ~mask) for v, m in wildcards if not (v ^ value) & m & mask]


def _cover_everything(wildcards: list[Wildcard]) -> bool:
    width = max((mask.bit_count() for _, mask in wildcards), default=0)
    if sum(1 << width - mask.bit_count() for _, mask in wildcards) < 1 << width:
        return False
    widest = min((mask for _, mask in wildcards), key=int.bit_count)
    if not widest:
        return True
    bit = 1 << widest.bit_length() - 1
    return all(_cover_everything(_within(value, bit, wildcards)) for value in (0, bit))


class _TransferFunction:
    """One table as one in-port sees it."""

    def __init__(self, view: View, is_indexed: bool) -> None:
        self._index = view.table if is_indexed else None
        self._port_value = view.port_value
        self._rules = [(*_wildcard(rule), rule) for rule in view.rules()]
        self._dependencies: dict[Rule, list[Wildcard]] = {}

    def apply(self, given: Expression, with_miss: bool) -> Iterator[tuple[Rule, Expression]]:
        for rule in self._overlapping(given.value, given.mask) + ([_MISS] if with_miss else []):
            value, mask = _wildcard(rule)
            if rule not in self._dependencies:
                rivals = self._overlapping(value, mask)
                higher = (_wildcard(rival) for rival in rivals if rival.priority > rule.priority)
                self._dependencies[rule] = list(higher)
            value, mask = value | given.value, mask | given.mask
            minus = frozenset(
                _within(value, mask, given.minus) + _within(value, mask, self._dependencies[rule])
            )
            if (0, 0) not in minus:
                yield rule, Expression(value, mask, minus)

    def _overlapping(self, value: int, mask: int) -> list[Rule]:
        if self._index:
            return self._index.contenders(value | self._port_value, mask | f.IN_PORT.mask)
        return [rule for v, m, rule in self._rules if not (v ^ value) & m & mask]


def _wildcard(rule: Rule) -> Wildcard:
    return rule.value & f.HEADER_BITS, rule.mask & f.HEADER_BITS


class HeaderSpaceAnalysis:
    """Reachability by wildcard expressions.

    With `is_indexed`, rules are found through PAZZ's own index instead of by a scan.
    """

    def __init__(self, network: Network, is_indexed: bool = False) -> None:
        self._forwarding = Forwarding(network)
        self._is_indexed = is_indexed
        self._functions: dict[View, _TransferFunction] = {}

    def reachable(self, source: Port, destination: Port) -> Callable[[int], bool]:
        union = [expression for _, expression in self._arrivals(source, destination)]
        return lambda header: any(expression.holds(header) for expression in union)

    def paths(self, source: Port, destination: Port) -> Iterator[tuple[Step, ...]]:
        seen = set()
        for path, expression in self._arrivals(source, destination):
            if path not in seen and not expression.is_empty():
                seen.add(path)
                yield path

    def _arrivals(
        self, source: Port, destination: Port
    ) -> Iterator[tuple[tuple[Step, ...], Expression]]:
        """Yields the headers that arrive, path by path.

        Depth first, which finds the first paths early and keeps few expressions alive.
        """

        def visit(
            lookup: Lookup, given: Expression, before: tuple[Step, ...]
        ) -> Iterator[tuple[tuple[Step, ...], Expression]]:
            if lookup.is_entry and any(step.port == lookup.port for step in before):
                return
            if (view := View.of(lookup, ENTERING, 0)) not in self._functions:
                self._functions[view] = _TransferFunction(view, self._is_indexed)
            for rule, expression in self._functions[view].apply(given, lookup.resumes):
                path = before if rule is _MISS else (*before, Step(lookup.port, rule))
                moves = lookup.after(rule.actions)
                if destination in moves.exits:
                    yield path, expression
                for following in moves.lookups:
                    yield from visit(following, expression, path)

        return visit(self._forwarding.entry(source), Expression(0, 0, frozenset()), ())
