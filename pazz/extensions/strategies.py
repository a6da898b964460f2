"""The built-in probe strategies."""

from __future__ import annotations

from collections.abc import Iterator
from random import Random

from pazz.extensions.corpus import Corpus
from pazz.extensions.headers import Header
from pazz.extensions.registry import strategy
from pazz.fuzzer.guided import GuidedFuzzer
from pazz.paper.algorithm2 import fuzz_headers


@strategy("pazz")
def algorithm_2(corpus: Corpus, random: Random) -> Iterator[Header]:
    """The paper's fuzzer: the sweep area, and then the residual area."""
    headers = fuzz_headers(corpus.plane.corpus(*corpus.pair), random.getrandbits(32))
    return map(Header.from_bits, headers)


@strategy("exhaustive")
def exhaustive(corpus: Corpus, random: Random) -> Iterator[Header]:
    """The paper's baseline: draws evenly from all that the entry switch does not forward."""
    return (corpus.everything - corpus.entry).draw(random)


@strategy("aggregates")
def aggregates(corpus: Corpus, random: Random) -> Iterator[Header]:
    """Draws only from the part of that area which lies near a known prefix."""
    return (corpus.nearby - corpus.entry).draw(random)


@strategy("guided")
def guided(corpus: Corpus, random: Random) -> Iterator[Header]:
    """Our order: the edges of rules, each rule, and the other headers from coarse to fine."""
    fuzzer = GuidedFuzzer(corpus.plane, [corpus.pair], random.getrandbits(32))
    return (Header.from_bits(probe.header) for probe in fuzzer.probes())
