"""Random probe generators, which get the fuzzer's number of flows and its rate."""

from __future__ import annotations

from collections.abc import Iterator

from pazz.controlplane.corpus import Corpus
from pazz.controlplane.drawing import draw
from pazz.controlplane.header_space import minus
from pazz.controlplane.packet_kinds import packet_kinds
from pazz.controlplane.plane import ControlPlane
from pazz.fuzzer.areas import fuzz_headers, nearby_area


def probe_headers(strategy: str, plane: ControlPlane, corpus: Corpus, seed: int) -> Iterator[int]:
    """`exhaustive` is the paper's baseline: uniform over all that the entry switch leaves out."""
    if strategy == "pazz":
        return fuzz_headers(corpus, seed)
    uncovered = minus(corpus.space.well_formed, corpus.entry)
    if strategy == "aggregates":
        uncovered &= nearby_area(plane)
    return draw(corpus.space, uncovered, packet_kinds(corpus), seed)
