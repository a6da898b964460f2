"""What a probe strategy gets, and what it may hear."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from pazz.controlplane.plane import ControlPlane
from pazz.extensions.headers import Header, Headers
from pazz.fuzzer.aggregates import nearby_area
from pazz.fuzzer.strategy import Pair
from pazz.network.action_syntax import format_actions
from pazz.network.fields import HEADER_BITS, with_usual
from pazz.network.flow_syntax import format_rule_key
from pazz.network.match_syntax import format_match, parse_match, terms
from pazz.network.model import Port, Rule
from pazz.paper.algorithm2 import fuzz_areas


@dataclass(frozen=True)
class SwitchRule:
    """One rule of one switch. Its texts are in `ovs-ofctl` syntax."""

    switch: str
    parsed: Rule = field(repr=False)

    @property
    def table(self) -> int:
        return self.parsed.table

    @property
    def priority(self) -> int:
        return self.parsed.priority

    @property
    def match(self) -> str:
        return format_match(self.parsed.match)

    @property
    def actions(self) -> str:
        return format_actions(self.parsed.actions)

    @property
    def example(self) -> Header:
        """The lowest header of its match. A higher rule may take that one."""
        return Header.from_bits(with_usual(self.parsed.match.without(~HEADER_BITS)))

    def __str__(self) -> str:
        return f"{format_rule_key(self.parsed)},actions={self.actions}"


def rules_of(plane: ControlPlane) -> list[SwitchRule]:
    switches = plane.topology.dpids
    return [SwitchRule(switch, rule) for switch in switches for rule in plane.rules(switch)]


class Result(NamedTuple):
    """What became of a strategy's probe."""

    header: Header
    is_consistent: bool
    exit: Port | None  # None if it left by none.


class Corpus:
    """What the controller's rules say about the headers that come in at one source."""

    def __init__(self, plane: ControlPlane, pair: Pair) -> None:
        self.plane, self.pair = plane, pair  # Internal, for the built-in strategies.
        self.source, _ = pair
        self._corpus = corpus = plane.corpus(*pair)
        areas = fuzz_areas(corpus)
        self.everything = Headers(corpus, corpus.space.well_formed)
        self.entry, self.exit = Headers(corpus, corpus.entry), Headers(corpus, corpus.exit)
        self.sweep, self.residual = Headers(corpus, areas.sweep), Headers(corpus, areas.residual)

    @cached_property
    def nearby(self) -> Headers:
        """The /16 around each prefix of that length or more that some switch knows."""
        return Headers(self._corpus, nearby_area(self.plane))

    @cached_property
    def rules(self) -> list[SwitchRule]:
        return rules_of(self.plane)

    def matching(self, match: str) -> Headers:
        """The headers of a match. Its in-port and registers are left out."""
        parsed = parse_match(terms(match), {}).without(~HEADER_BITS)
        return Headers(self._corpus, self._corpus.space.matching(*parsed)) & self.everything
