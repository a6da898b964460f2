"""Algorithm 2: the sweep area first, then the residual area."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from pazz.controlplane.corpus import Corpus
from pazz.controlplane.drawing import draw
from pazz.controlplane.header_space import HeaderSet, minus
from pazz.controlplane.packet_kinds import packet_kinds
from pazz.controlplane.plane import ControlPlane
from pazz.network.fields import destination_match

AGGREGATE_LENGTH = 16


class FuzzAreas(NamedTuple):
    sweep: HeaderSet
    residual: HeaderSet


def fuzz_areas(corpus: Corpus) -> FuzzAreas:
    sweep = minus(corpus.exit, corpus.entry)
    return FuzzAreas(sweep, minus(corpus.space.well_formed, sweep | corpus.entry))


def fuzz_headers(corpus: Corpus, seed: int) -> Iterator[int]:
    kinds = packet_kinds(corpus)
    for area in fuzz_areas(corpus):
        yield from draw(corpus.space, area, kinds, seed)


def nearby_area(plane: ControlPlane) -> HeaderSet:
    """The /16 around every prefix of that length or more that any switch knows."""
    _, mask = destination_match(0, AGGREGATE_LENGTH)
    rules = (rule for switch in plane.topology.dpids for rule in plane.rules(switch))
    return plane.space.matching_any(
        {rule.value & mask for rule in rules if rule.mask & mask == mask}, mask
    )
