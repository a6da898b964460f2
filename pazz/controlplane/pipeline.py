"""What one switch does with one packet.

Every packet here carries its own header and tags, so no caller may assume that a packet leaves as
it came.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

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
)
from pazz.network.action_syntax import UNTAGGED
from pazz.network.fields import FRAME_BITS
from pazz.network.model import Port, Rule
from pazz.network.tags import INITIAL_VERIFY_PORT, INITIAL_VERIFY_RULE, chain_rule

_MAX_NESTED_LOOKUPS, _MAX_LOOKUPS = 16, 4096  # Short of where Open vSwitch gives a packet up.
_MAX_RECURSION = 128
T = TypeVar("T")


class Hop(NamedTuple):
    """One matched rule and the tags after it."""

    port: Port
    rule: Rule
    verify_port: int
    verify_rule: int
    header: int = 0  # As the rule matched it, with the switch's registers.


class Visit(NamedTuple):
    """A packet about to be looked up, with the hops behind it."""

    lookup: Lookup
    header: int
    verify_port: int = INITIAL_VERIFY_PORT
    verify_rule: int = INITIAL_VERIFY_RULE
    hops: tuple[Hop, ...] = ()


class Departure(NamedTuple):
    """A packet as it leaves the switch."""

    port: Port
    onward: Lookup | None  # None at an edge.
    header: int
    verify_port: int
    verify_rule: int
    hops: tuple[Hop, ...]


class Choice(NamedTuple):
    """A select group, or a tie of priorities: the switch takes any one of these."""

    alternatives: list[Result]
    step: OneOf | None = None
    header: int = 0  # As the step meets it.
    rule: Rule | None = None  # The last one matched before the step.


Result = list[Departure | Choice]  # All of these happen.

# The rules that may win a lookup for a header. None stands for a miss.
Winners = Callable[[Lookup, int], Sequence[Rule | None]]


def current_winners(lookup: Lookup, header: int) -> Sequence[Rule | None]:
    if lookup.rules.bits & lookup.open_bits:
        return possible_winners(lookup, header, lookup.open_bits)
    return lookup.rules.lookup(header | lookup.port_value) or (None,)


def possible_winners(lookup: Lookup, header: int, open_bits: int) -> Sequence[Rule | None]:
    """For any value of the open bits."""
    rules = lookup.rules.contenders(header & ~open_bits | lookup.port_value, ~open_bits)
    return rules if any(not rule.mask & open_bits for rule in rules) else [*rules, None]


class Pipeline:
    def __init__(
        self,
        winners: Winners = current_winners,
        visits: list[Visit] | None = None,
        with_every_end: bool = False,
    ) -> None:
        """Each lookup is added to `visits`. `with_every_end`, a packet-in departs by the port
        CONTROLLER, and a packet by an exit even if the model cannot tell its header there."""
        self._with_every_end = with_every_end
        self.reentries: list[Visit] = []  # Where a packet went into a loop inside its switch.
        self.unmodelled: list[str] = []  # Why the model lost sight of a packet.
        self.odd_exits = 0  # How often that was only as it left by an exit.
        self._winners, self._visits = winners, visits
        self._running: list[tuple[Lookup, int]] = []
        self._lookups = 0

    def look_up(
        self, lookup: Lookup, header: int, verify_port: int, verify_rule: int, hops: tuple[Hop, ...]
    ) -> Result:
        """Looks a packet up in one table, and runs the winning rule's actions.

        It takes the parts of a `Visit`, as the tester cannot afford to make one a hop.
        """
        if self._visits is not None:
            self._visits.append(Visit(lookup, header, verify_port, verify_rule, hops))
        results, winners = [], self._winners(lookup, header)
        for rule in winners if len(winners) == 1 else self._each(winners):
            bits, tag, path = verify_port, verify_rule, hops
            if rule:
                if rule.cookie != UNTAGGED:
                    bits, tag = bits | lookup.port_bits, chain_rule(tag, lookup.dpid, rule)
                path = (*hops, Hop(lookup.port, rule, bits, tag, header))
            steps = lookup.steps(rule.actions if rule else ())
            results.append(self.run(steps, lookup, header, bits, tag, path))
        return results[0] if len(results) == 1 else [Choice(results)]

    def run(
        self,
        steps: Steps,
        lookup: Lookup,
        header: int,
        verify_port: int,
        verify_rule: int,
        hops: tuple[Hop, ...],
    ) -> Result:
        """Take the steps of a rule that matched at `lookup`."""
        result: Result = []
        tags = verify_port, verify_rule, hops
        for step in steps:
            if isinstance(step, Output):
                result.append(Departure._make((*step, header & FRAME_BITS, *tags)))
            elif isinstance(step, Lookup):
                look_up = self._look_up_edited if step.context.is_edited else self.look_up
                result += look_up(step, header, *tags)
            elif isinstance(step, OneOf):
                choices = [
                    self.run(alternative, lookup, header, *tags)
                    for alternative in self._each(step.alternatives)
                ]
                result.append(Choice(choices, step, header, hops[-1].rule if hops else None))
            elif isinstance(step, Edited):
                result += self.run(step.steps, lookup, step.rewrite.apply(header), *tags)
            elif isinstance(step, Cases):
                for (value, mask), chosen in step.cases:
                    if header & mask == value:
                        result += self.run(chosen, lookup, header, *tags)
                        break
            elif isinstance(step, PacketIn):
                if self._with_every_end:
                    result.append(Departure(step.port, None, header & FRAME_BITS, *tags))
            elif isinstance(step, Tracking):
                result += self.run(step.in_any_state, lookup, header, *tags)
            elif isinstance(step, Reentry):
                self.reentries.append(Visit(lookup, header, *tags))
            else:
                self.unmodelled.append(step.cause)
                if step.exits and self._with_every_end:
                    self.odd_exits += 1
                    result += self.run(step.exits, lookup, header, *tags)
        return result

    def _each(self, alternatives: Sequence[T]) -> Iterable[T]:
        """The alternatives of a choice, which are followed one after the other."""
        return alternatives

    def _look_up_edited(
        self, lookup: Lookup, header: int, verify_port: int, verify_rule: int, hops: tuple[Hop, ...]
    ) -> Result:
        """Whether a packet that is changed on its way loops shows only as it goes."""
        running = self._running
        self._lookups = self._lookups + 1 if running else 0
        again = sum(earlier is lookup for earlier, _ in running)
        if self._lookups > _MAX_LOOKUPS:
            self.unmodelled.append("too many outcomes")
        elif again > _MAX_NESTED_LOOKUPS or (again and (lookup, header) in running):
            self.reentries.append(Visit(lookup, header, verify_port, verify_rule, hops))
        elif len(running) > _MAX_RECURSION:
            self.unmodelled.append("a very long pipeline")
        else:
            running.append((lookup, header))
            try:
                return self.look_up(lookup, header, verify_port, verify_rule, hops)
            finally:
                running.pop()
        return []


def departures(result: Result) -> list[Departure]:
    """Every departure that some choice leads to, once."""
    if len(result) == 1 and isinstance(only := result[0], Departure):
        return [only]
    found: dict[tuple[Port, int, int], Departure] = {}
    pending = result[::-1]
    while pending:
        if isinstance(part := pending.pop(), Departure):
            found[part.port, part.header, id(part.hops)] = part
        else:
            for alternative in reversed(part.alternatives):
                pending += reversed(alternative)
    return list(found.values())


def copies(result: Result) -> Iterator[Departure]:
    """Every departure, as often as it occurs."""
    for part in result:
        if isinstance(part, Departure):
            yield part
        else:
            for alternative in part.alternatives:
                yield from copies(alternative)


def is_met(result: Result, happened: Callable[[Departure], bool]) -> bool:
    """Whether some way to make the choices leads only to departures that have happened."""
    return all(
        happened(part)
        if isinstance(part, Departure)
        else any(is_met(alternative, happened) for alternative in part.alternatives)
        for part in result
    )
