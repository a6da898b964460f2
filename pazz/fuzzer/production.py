"""Production traffic: headers that the entry switch forwards, spread over the rules they meet."""

from __future__ import annotations

import random
from collections.abc import Iterable, Iterator
from itertools import cycle, islice

from pazz.controlplane.drawing import draw, in_turns
from pazz.controlplane.nodes import Node
from pazz.controlplane.packet_kinds import packet_kinds, with_random_source_port
from pazz.controlplane.plane import ControlPlane
from pazz.fuzzer.reachable_rules import headers_matched
from pazz.fuzzer.solver import arriving_to_be_judged
from pazz.network import fields as f
from pazz.network.model import Port, Rule


def production_headers(
    plane: ControlPlane, source: Port, destination: Port | None, flows: int, seed: int
) -> list[int]:
    """Rules take turns in random order, each giving a new header that matches it."""
    corpus = plane.corpus(source, destination)
    kinds = packet_kinds(corpus)
    rng = random.Random(seed)
    arriving = arriving_to_be_judged(plane, source)

    def hitting(index: int, node: Node, rule: Rule) -> Iterator[int]:
        headers = headers_matched(plane, node, rule) & arriving[node] & corpus.entry
        yield from draw(plane.space, headers, rng.sample(kinds, len(kinds)), (seed, index))

    places = [(node, rule) for node in arriving for rule in _candidates(node)]
    rng.shuffle(places)
    headers = list(islice(in_turns(hitting(i, *place) for i, place in enumerate(places)), flows))
    if corpus.bits & f.TP_SRC.mask:
        return headers
    return [with_random_source_port(header, rng) for header in islice(cycle(headers), flows)]


def _candidates(node: Node) -> Iterable[Rule]:
    view = node.view
    return view.table.contenders(*view.known(0, 0)) if view.rewrite else view.table
