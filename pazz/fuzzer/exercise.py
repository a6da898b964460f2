"""Headers that exercise the rules which no sample has shown at work."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from random import Random

from pazz.controlplane.forwarding import Lookup
from pazz.controlplane.header_space import HeaderSet, minus
from pazz.controlplane.pipeline import Hop
from pazz.controlplane.plane import ControlPlane
from pazz.fuzzer.drawing import draw
from pazz.fuzzer.kinds import PacketKind
from pazz.network import fields as f
from pazz.network.model import Port, Rule

_GUESSES = 3


def headers_matched(plane: ControlPlane, lookup: Lookup, rule: Rule) -> HeaderSet:
    """The headers for which `rule` wins this lookup."""
    space = plane.space
    if not rule.match.overlaps(f.Match(lookup.port_value, f.IN_PORT.mask)):
        return space.nothing
    higher: dict[int, list[int]] = {}
    value, mask = rule.value | lookup.port_value, rule.mask | f.IN_PORT.mask
    for other in lookup.rules.contenders(value, mask, floor=rule.priority + 1):
        higher.setdefault(other.mask, []).append(other.value)
    hidden = space.union(space.matching_any(values, mask) for mask, values in higher.items())
    return minus(space.matching(rule.value, rule.mask), hidden)


def arriving_without_loops(plane: ControlPlane, source: Port) -> dict[Lookup, HeaderSet]:
    """A packet in a loop may circle for ever and multiply, so none is ever sent."""
    looping = plane.looping(source)
    return {at: minus(headers, looping) for at, headers in plane.graph(source).arriving.items()}


class Exercise:
    """The rules that traffic from one source can meet, and which of them it has met."""

    def __init__(
        self, plane: ControlPlane, source: Port, kinds: Sequence[PacketKind], bits: int, rng: Random
    ) -> None:
        self._plane, self._kinds, self._bits, self._rng = plane, kinds, bits, rng
        self._arriving = arriving_without_loops(plane, source)
        self._lookups: dict[tuple[str, int], list[Lookup]] = {}
        for lookup in self._arriving:
            self._lookups.setdefault((lookup.port.switch, lookup.table), []).append(lookup)
        # A rule that drops leaves no report, so it is probed but never counts as exercised.
        self._forwarding = {
            (switch, rule)
            for (switch, _), lookups in self._lookups.items()
            for rule in lookups[0].rules
            if rule.actions
        }
        self._unmet = set(self._forwarding)

    @property
    def rules(self) -> int:
        """The forwarding rules on the way, less those found to be out of every header's reach."""
        return len(self._forwarding)

    @property
    def exercised(self) -> int:
        return len(self._forwarding) - len(self._unmet)

    def note(self, hops: Iterable[Hop]) -> None:
        self._unmet.difference_update((hop.port.switch, hop.rule) for hop in hops)

    def one_pass(self, with_drops: bool) -> Iterator[tuple[Port, int]]:
        """A header for each unmet rule, and where it gets to the rule's switch.

        Switches come in the order that packets reach them: a probe also exercises later rules.
        """
        for (switch, _), lookups in self._lookups.items():
            rules = list(lookups[0].rules)
            self._rng.shuffle(rules)
            for rule in rules:
                if (switch, rule) in self._unmet or (with_drops and not rule.actions):
                    if found := self._guess(lookups, rule) or self._search(lookups, rule):
                        yield found
                    else:
                        self._unmet.discard((switch, rule))
                        self._forwarding.discard((switch, rule))

    def _guess(self, lookups: list[Lookup], rule: Rule) -> tuple[Port, int] | None:
        """Most rules are hit by a random header of their match, which needs no search."""
        match = rule.match.without(f.IN_PORT.mask)
        kinds = [kind for kind in self._kinds if kind.fits(match)]
        for _ in range(_GUESSES if kinds else 0):
            kind, lookup = self._rng.choice(kinds), self._rng.choice(lookups)
            noise = self._rng.getrandbits(kind.free.bit_length()) & kind.free & ~match.mask
            header = kind.fixed | noise | match.value
            if rule in lookup.rules.lookup(header | lookup.port_value):
                alike = self._plane.space.matching(header, self._bits)
                if (alike & self._arriving[lookup]).satisfiable():
                    return lookup.port, header
        return None

    def _search(self, lookups: list[Lookup], rule: Rule) -> tuple[Port, int] | None:
        for lookup in lookups:
            headers = headers_matched(self._plane, lookup, rule) & self._arriving[lookup]
            if headers.satisfiable():
                for header in draw(self._plane.space, headers, self._kinds, self._rng.random()):
                    return lookup.port, header
        return None
