"""Which rules the packets from some sources can meet, and so count in the coverage."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from functools import lru_cache

from pazz.controlplane.header_space import HeaderSet, HeaderSpace, minus
from pazz.controlplane.nodes import Node, View
from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.translator import TRACKED_FRAGMENT
from pazz.network import fields as f
from pazz.network.exactness import NAT
from pazz.network.model import Port, Rule


def headers_matched(plane: ControlPlane, node: Node, rule: Rule) -> HeaderSet:
    """The entering headers for which `rule` may win at this node."""
    if not is_for(node, rule):
        return plane.space.nothing
    return _won_by(rule, node.view, plane.space, plane.version())


@lru_cache(256)  # The nodes of a switch mostly share their view.
def _won_by(rule: Rule, view: View, space: HeaderSpace, _version: int) -> HeaderSet:
    if not (entering := view.entering(rule)):
        return space.nothing
    higher: dict[int, list[int]] = {}
    rivals = view.table.contenders(*view.known(*entering.match), floor=rule.priority + 1)
    for other in filter(None, map(view.entering, rivals)):
        if not other.mask & f.OPAQUE.mask:
            higher.setdefault(other.mask, []).append(other.value)
    hidden = space.union(space.matching_any(values, mask) for mask, values in higher.items())
    return minus(space.matching(*entering.match), hidden)


def is_for(node: Node, rule: Rule) -> bool:
    """Whether the rule takes packets from the node's in-port."""
    return not (rule.value ^ node.lookup.port_value) & rule.mask & f.IN_PORT.mask


def switches_beyond_model(plane: ControlPlane, sources: Collection[Port]) -> set[str]:
    """The switches that a packet from the sources may get to after it has left the model."""
    # A fragment goes on as any packet does. So does what NAT translates, but for replies.
    harmless = {TRACKED_FRAGMENT}
    if plane.forwarding.foresees_connections and len(sources) < len(plane.topology.edges):
        harmless.add(NAT)
    places = plane.unjudged(*sources)
    pending = [place.switch for place in places if place.cause not in harmless]
    found = set(pending)
    for switch in pending:
        for number in plane.topology.ports[switch]:
            peer = plane.topology.peers.get(Port(switch, number))
            if peer and peer.switch not in found:
                found.add(peer.switch)
                pending.append(peer.switch)
    return found


class ReachableRules:
    """Answers by the headers that arrive at each node."""

    def __init__(
        self, plane: ControlPlane, arriving: Mapping[Node, HeaderSet], beyond_model: set[str]
    ) -> None:
        self._plane, self._arriving, self.beyond_model = plane, arriving, beyond_model
        self._nodes: dict[tuple[str, int], list[Node]] = {}
        for node in arriving:
            self._nodes.setdefault((node.port.switch, node.lookup.table), []).append(node)

    def headers(self, switch: str, rule: Rule) -> Iterator[tuple[Node, HeaderSet]]:
        """Each node at which some packets can meet the rule, with their entering headers."""
        for node in self._nodes.get((switch, rule.table), ()):
            headers = headers_matched(self._plane, node, rule) & self._arriving[node]
            if (
                headers.satisfiable()
                and (headers := headers & self._plane.space.well_formed).satisfiable()
            ):
                yield node, headers

    def may_be_met_beyond_model(self, switch: str, rule: Rule) -> bool:
        """Whether a packet that has left the model could meet it, for all that is known."""
        if switch not in self.beyond_model:
            return False
        table = self._plane.forwarding.table(switch, rule.table)
        higher = table.contenders(*rule.match, floor=rule.priority + 1)
        return all(other.mask & (~rule.mask | f.OPAQUE.mask) for other in higher)
