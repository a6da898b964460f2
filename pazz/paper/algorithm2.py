"""Algorithm 2 of the paper: which headers the fuzzer sends, and in what order.

Production traffic tests what the entry switch forwards. The fuzzer takes the rest: first the sweep
area, which only the exit switch would forward, then the residual area at random.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from pazz.controlplane.corpus import Corpus
from pazz.controlplane.drawing import draw
from pazz.controlplane.header_space import HeaderSet, minus
from pazz.controlplane.packet_kinds import packet_kinds


class FuzzAreas(NamedTuple):
    sweep: HeaderSet
    residual: HeaderSet


def fuzz_areas(corpus: Corpus) -> FuzzAreas:
    """Splits the headers that the entry switch does not forward into the two areas."""
    sweep = minus(corpus.exit, corpus.entry)  # S_e - S_i
    residual = minus(corpus.space.well_formed, sweep | corpus.entry)  # U - sweep area - S_i
    return FuzzAreas(sweep, residual)


def fuzz_headers(corpus: Corpus, seed: int) -> Iterator[int]:
    """Every header of the sweep area, then of the residual area, each once and in random order."""
    kinds = packet_kinds(corpus)
    for area in fuzz_areas(corpus):
        yield from draw(corpus.space, area, kinds, seed)
