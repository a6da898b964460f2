"""A registered strategy at work: its headers become probes, and their results go back to it."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from random import Random

from cachetools import FIFOCache

from pazz.controlplane.drawing import in_turns
from pazz.controlplane.plane import ControlPlane
from pazz.extensions.corpus import Corpus, Result
from pazz.extensions.headers import Header
from pazz.extensions.registry import Plugin
from pazz.fuzzer.probe import Probe
from pazz.fuzzer.strategy import Pair, ProbeResult, ProbeStrategy
from pazz.network.model import Port
from pazz.switches.packets import as_read

_MAX_REMEMBERED = 1 << 17
_MAX_WITHHELD_IN_A_ROW = 10_000


class RunningStrategy(ProbeStrategy):
    """Runs a strategy once for each pair, in turns. One that ends is started again."""

    def __init__(
        self, plugin: Plugin, plane: ControlPlane, pairs: Sequence[Pair], seed: int
    ) -> None:
        self.yielded = 0
        self.withheld = 0  # Headers that may loop or leave the model, and so were not sent.
        self._plugin, self._plane, self._pairs, self._seed = plugin, plane, pairs, seed
        self._results = {source: deque[Result](maxlen=_MAX_REMEMBERED) for source, _ in pairs}
        self._sent: FIFOCache[tuple[Port, int], Header] = FIFOCache(_MAX_REMEMBERED)

    def probes(self) -> Iterator[Probe]:
        numbered = enumerate(self._pairs)
        return in_turns(self._probes(pair, self._seed + number) for number, pair in numbered)

    def hear(self, result: ProbeResult) -> None:
        if header := self._sent.get((result.start, result.header)):
            self._results[result.start].append(Result(header, result.is_consistent, result.exit))

    def _probes(self, pair: Pair, seed: int) -> Iterator[Probe]:
        (source, _), plane, hears = pair, self._plane, self._plugin.hears_results
        unjudgeable, withheld_in_a_row = plane.unjudgeable(source), 0
        for header in self._headers(pair, seed):
            self.yielded += 1
            bits = as_read(header.bits)
            if plane.space.holds(unjudgeable, bits):
                self.withheld += 1
                withheld_in_a_row += 1
                if withheld_in_a_row == _MAX_WITHHELD_IN_A_ROW:
                    return
                continue
            withheld_in_a_row = 0
            if hears:
                self._sent[source, bits] = header
            yield Probe(source, bits)

    def _headers(self, pair: Pair, seed: int) -> Iterator[Header]:
        corpus, random = Corpus(self._plane, pair), Random(seed)
        given = {"results": self._results[corpus.source]} if self._plugin.hears_results else {}
        has_yielded = True
        while has_yielded:
            has_yielded = False
            for header in self._plugin.run(Header, corpus, random, **given):
                has_yielded = True
                yield header
