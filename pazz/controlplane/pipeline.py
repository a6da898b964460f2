"""What one switch does with one packet.

Every packet here carries its own header and tags, so no caller may assume that a packet leaves as
it came.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from pazz.controlplane.forwarding import Lookup, OneOf, Output, Steps
from pazz.network.model import Port, Rule
from pazz.network.tags import INITIAL_VERIFY_PORT, INITIAL_VERIFY_RULE, chain_rule


class Hop(NamedTuple):
    """One matched rule and the tags after it."""

    port: Port
    rule: Rule
    verify_port: int
    verify_rule: int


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


Result = list[Departure | Choice]  # All of these happen.

# The rules that may win a lookup for a header. None stands for a miss.
Winners = Callable[[Lookup, int], Sequence[Rule | None]]


def current_winners(lookup: Lookup, header: int) -> Sequence[Rule | None]:
    return lookup.rules.lookup(header | lookup.port_value) or (None,)


class Pipeline:
    def __init__(self, winners: Winners = current_winners, visits: list[Visit] | None = None):
        """Each lookup is added to `visits`."""
        self.reentries: list[Visit] = []  # Where a packet went into a loop inside its switch.
        self._winners, self._visits = winners, visits

    def look_up(
        self, lookup: Lookup, header: int, verify_port: int, verify_rule: int, hops: tuple[Hop, ...]
    ) -> Result:
        """It takes the parts of a `Visit`, as the tester cannot afford to make one a hop."""
        if self._visits is not None:
            self._visits.append(Visit(lookup, header, verify_port, verify_rule, hops))
        verify_port |= lookup.port_bits
        results = []
        for rule in self._winners(lookup, header):
            tag, path = verify_rule, hops
            if rule:
                tag = chain_rule(verify_rule, lookup.dpid, rule)
                path = (*hops, Hop(lookup.port, rule, verify_port, tag))
            steps = lookup.after(rule.actions if rule else ()).steps
            results.append(self.run(steps, lookup, header, verify_port, tag, path))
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
        packet = header, verify_port, verify_rule, hops
        for step in steps:
            if isinstance(step, Output):
                result.append(Departure._make(step + packet))
            elif isinstance(step, Lookup):
                result += self.look_up(step, *packet)
            elif isinstance(step, OneOf):
                result.append(Choice([self.run(one, lookup, *packet) for one in step.alternatives]))
            else:
                self.reentries.append(Visit(lookup, *packet))
        return result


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


def is_met(result: Result, happened: Callable[[Departure], bool]) -> bool:
    """Whether some way to make the choices leads only to departures that have happened."""
    return all(
        happened(part)
        if isinstance(part, Departure)
        else any(is_met(alternative, happened) for alternative in part.alternatives)
        for part in result
    )
