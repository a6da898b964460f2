"""PAZZ as its paper has it: tags on production traffic and on Algorithm 2's probes."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

from pazz.extensions.expected import Packet
from pazz.extensions.lab import Lab
from pazz.extensions.registry import detector
from pazz.extensions.strategies import algorithm_2
from pazz.tester.findings import Finding


@detector("paper", sends="probes", sees=["exits", "tags"])
def paper(lab: Lab, probes: int = 16384) -> Iterator[Finding]:
    """Names the switch that Algorithm 3 names. Every production flow counts as a critical one."""
    production = lab.send(lab.production)
    fuzzed = lab.send(
        Packet(corpus.source, header)
        for corpus in lab.corpora
        for header in islice(algorithm_2(corpus, lab.random), probes // len(lab.corpora))
    )
    for seen in production + fuzzed:
        if seen.has_wrong_tags:
            yield Finding("wrong-tags", seen.suspect, str(seen.packet.header))
    silent = [seen.packet for seen in production if not seen.exits]
    for seen in lab.send(packet for packet in silent if () not in lab.expected(packet).outcomes):
        if not seen.exits:
            yield Finding("blackhole", None, str(seen.packet.header))
