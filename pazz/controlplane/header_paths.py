"""What each switch on a header's way should do with it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from pazz.controlplane.forwarding import Lookup
from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.reports import current_outcomes
from pazz.network.model import Actions, Group, Port, Rule, Verb
from pazz.network.tags import INITIAL_VERIFY_RULE, chain_rule


class Departure(NamedTuple):
    """An untagged packet as it should leave a switch."""

    port: Port
    tags: tuple[int, int]


class Passage(NamedTuple):
    departures: tuple[Departure, ...]
    rules: tuple[Rule, ...]
    lookups: tuple[Lookup, ...]
    has_choice: bool  # A select group or a tie of priorities picks among the departures.
    may_drop: bool  # That choice might be none of them.
    loops: bool


def passage(plane: ControlPlane, port: Port, header: int) -> Passage:
    departures: dict[Departure, None] = {}
    rules: list[Rule] = []
    lookups: list[Lookup] = []
    choices: list[Actions] = []
    loops = False
    with plane.lock:
        groups = plane.forwarding.groups[port.switch]
        pending = [(plane.forwarding.entry(port), INITIAL_VERIFY_RULE)]
        while pending:
            lookup, before = pending.pop()
            lookups.append(lookup)
            winners = lookup.rules.lookup(packet := header | lookup.port_value)
            rules += winners
            choices += [rule.actions for rule in winners] if len(winners) > 1 else []
            for rule in current_outcomes(lookup, packet):
                tag = chain_rule(before, lookup.dpid, rule) if rule else before
                moves = lookup.after(rule.actions if rule else ())
                choices += _buckets_to_choose_from(groups, rule.actions if rule else ())
                loops = loops or bool(moves.reentered)
                for number in moves.outputs:
                    departures[Departure(Port(port.switch, number), (lookup.port_bits, tag))] = None
                pending += [(onward, tag) for onward in moves.lookups if not onward.is_entry]
    may_drop = not all(
        any(verb is Verb.OUTPUT and target != port.number for verb, target in actions)
        for actions in choices
    )
    return Passage(tuple(departures), tuple(rules), tuple(lookups), bool(choices), may_drop, loops)


def _buckets_to_choose_from(groups: Mapping[int, Group], actions: Actions) -> Iterator[Actions]:
    for verb, target in actions:
        for bucket in groups[target].buckets if verb is Verb.GROUP else ():
            if groups[target].kind == "select":
                yield bucket.actions
            yield from _buckets_to_choose_from(groups, bucket.actions)


class HeaderPaths:
    """The passages of one header from `start`, over every branch."""

    def __init__(self, plane: ControlPlane, start: Port, header: int) -> None:
        self.passages: dict[Port, Passage] = {}
        self.loops = False
        self._plane, self._header = plane, header
        self._certain: dict[Port, list[frozenset[Port]]] = {}
        certain = self._follow(start)
        # A switch that meets a loop may drop every copy, so nothing is certain then.
        self._needed = [] if self.loops else certain

    @property
    def is_delivered(self) -> bool:
        """Whether some branch gets to an exit."""
        ports = (port for one in self.passages.values() for port, _ in one.departures)
        return any(port not in self._plane.topology.peers for port in ports)

    def lacks(self, exits: set[Port]) -> bool:
        """Whether a packet that left by only these exits has lost a copy, or itself."""
        return any(not needed & exits for needed in self._needed)

    def _follow(self, port: Port) -> list[frozenset[Port]]:
        """Sets of exits, such that the packet must leave by at least one of each."""
        if port in self.passages:
            self.loops = self.loops or port not in self._certain
            return self._certain.get(port, [])
        here = self.passages[port] = passage(self._plane, port, self._header)
        self.loops = self.loops or here.loops
        peers = self._plane.topology.peers
        branches = [
            self._follow(peers[out]) if out in peers else [frozenset([out])]
            for out, _ in here.departures
        ]
        if not here.has_choice:
            certain = list(dict.fromkeys(needed for branch in branches for needed in branch))
        elif branches and all(branches) and not here.may_drop:
            certain = [frozenset().union(*(branch[0] for branch in branches))]
        else:
            certain = []
        self._certain[port] = certain
        return certain
