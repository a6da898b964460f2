"""Headers that exercise the rules which no sample has shown at work."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from random import Random

from pazz.controlplane.header_paths import HeaderPaths
from pazz.controlplane.header_space import HeaderSet, minus
from pazz.controlplane.nodes import Node
from pazz.controlplane.pipeline import Hop, current_winners
from pazz.controlplane.plane import ControlPlane
from pazz.fuzzer.drawing import draw
from pazz.fuzzer.kinds import PacketKind
from pazz.network import fields as f
from pazz.network.action_syntax import UNTAGGED
from pazz.network.model import Port, Rule

_GUESSES = 3


def headers_matched(plane: ControlPlane, node: Node, rule: Rule) -> HeaderSet:
    """The entering headers for which `rule` may win at this node."""
    space, view = plane.space, node.view
    is_here = rule.match.overlaps(f.Match(node.lookup.port_value, f.IN_PORT.mask))
    if not (is_here and (entering := view.entering(rule))):
        return space.nothing
    higher: dict[int, list[int]] = {}
    rivals = view.table.contenders(*view.known(*entering.match), floor=rule.priority + 1)
    for other in filter(None, map(view.entering, rivals)):
        if not other.mask & f.OPAQUE.mask:
            higher.setdefault(other.mask, []).append(other.value)
    hidden = space.union(space.matching_any(values, mask) for mask, values in higher.items())
    return minus(space.matching(*entering.match), hidden)


def arriving_to_be_judged(plane: ControlPlane, source: Port) -> dict[Node, HeaderSet]:
    """A packet in a loop may circle for ever and multiply, so none is ever sent. Nor is one that
    leaves the model."""
    left_out = plane.unjudgeable(source)
    return {at: minus(headers, left_out) for at, headers in plane.graph(source).arriving.items()}


class Exercise:
    """The rules that traffic from one source can meet, and which of them it has met."""

    def __init__(
        self, plane: ControlPlane, source: Port, kinds: Sequence[PacketKind], bits: int, rng: Random
    ) -> None:
        self._plane, self._kinds, self._bits, self._rng = plane, kinds, bits, rng
        self._source, self._arriving = source, arriving_to_be_judged(plane, source)
        self._bits |= (
            f.PROTOCOL_BITS | f.NW_TTL.mask | f.NW_FRAG.mask
            if plane.forwarding.traits.hidden
            else 0
        )
        self._nodes: dict[tuple[str, int], list[Node]] = {}
        for node in self._arriving:
            self._nodes.setdefault((node.port.switch, node.lookup.table), []).append(node)
        # A rule that drops leaves no report, so it is probed but never counts as exercised.
        self._forwarding = {
            (switch, rule)
            for (switch, _), nodes in self._nodes.items()
            for rule in nodes[0].lookup.rules
            if rule.actions and rule.cookie != UNTAGGED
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

    def one_pass(self, with_drops: bool, anywhere: bool) -> Iterator[tuple[Port, int]]:
        """A header for each unmet rule: at the source, or with `anywhere` at the rule's switch.

        Switches come in the order that packets reach them: a probe also exercises later rules.
        """
        for (switch, _), nodes in self._nodes.items():
            rules = list(nodes[0].lookup.rules)
            self._rng.shuffle(rules)
            for rule in rules:
                if (switch, rule) in self._unmet or (with_drops and not rule.actions):
                    if found := self._guess(nodes, rule) or self._search(nodes, rule):
                        yield self._at_switch(*found) if anywhere else (self._source, found[1])
                    else:
                        self._unmet.discard((switch, rule))
                        self._forwarding.discard((switch, rule))

    def _guess(self, nodes: list[Node], rule: Rule) -> tuple[Node, int] | None:
        """Most rules are hit by a random header of their match, which needs no search."""
        for _ in range(_GUESSES):
            lookup = (node := self._rng.choice(nodes)).lookup
            if not (entering := node.view.entering(rule)):
                continue
            match = entering.match.without(~f.HEADER_BITS)
            if not (kinds := [kind for kind in self._kinds if kind.fits(match)]):
                continue
            kind = self._rng.choice(kinds)
            noise = self._rng.getrandbits(kind.free.bit_length()) & kind.free & ~match.mask
            header = kind.fixed | noise | match.value
            alike = self._plane.space.matching(header, self._bits)
            if (alike & self._arriving[node]).satisfiable() and rule in current_winners(
                lookup, node.rewrite.apply(header)
            ):
                return node, header
        return None

    def _search(self, nodes: list[Node], rule: Rule) -> tuple[Node, int] | None:
        for node in nodes:
            headers = headers_matched(self._plane, node, rule) & self._arriving[node]
            if headers.satisfiable():
                for header in draw(self._plane.space, headers, self._kinds, self._rng.random()):
                    return node, header
        return None

    def _at_switch(self, node: Node, header: int) -> tuple[Port, int]:
        """Where an entering header comes in at the node's switch, and what it has become."""
        if not self._plane.forwarding.traits.written:
            return node.port, header
        arrivals = HeaderPaths(self._plane, self._source, header).treatments
        return next((one for one in arrivals if one[0] == node.port), (self._source, header))
