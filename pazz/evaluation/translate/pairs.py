"""Drawing a topology's source-destination pair anew."""

from __future__ import annotations

from dataclasses import replace
from random import Random

import networkx as nx

from pazz.extensions.layout import Layout


def with_drawn_pair(layout: Layout, rng: Random) -> Layout:
    """The layout with a random one of the pairs that lie in it as its own does.

    A random symmetry of the graph moves the pair, so its paths keep their length and shape.
    """
    switches = layout.switches
    shuffled = rng.sample(switches, len(switches))
    symmetry = nx.vf2pp_isomorphism(_numbered(layout, switches), _numbered(layout, shuffled))
    moved = {switches[before]: shuffled[after] for before, after in symmetry.items()}
    return replace(
        layout,
        sources=[moved[source] for source in layout.sources],
        destination=moved[layout.destination],
        avoid=[(moved[near], moved[far]) for near, far in layout.avoid],
    )


def _numbered(layout: Layout, order: list[str]) -> nx.Graph:
    """The search takes the first symmetry that it meets, so the numbers decide which."""
    numbers = {switch: number for number, switch in enumerate(order)}
    graph = nx.empty_graph(len(order))
    graph.add_edges_from(sorted((numbers[near], numbers[far]) for near, far in layout.links))
    return graph
