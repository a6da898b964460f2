"""Testing one switch, or one link, whatever is wrong elsewhere.

A header goes in just before the switch. It also goes in just behind it, with the tags that the
switch should have set. Both then meet the same network, so their reports can differ only if this
switch is at fault. A link is tested alike, from its two ends.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeVar

from pazz.controlplane.header_paths import Passage
from pazz.network.model import Port
from pazz.probing.prober import Probe, Prober, Sightings
from pazz.tester.sflow import ActualReport

# Behind links that lose three packets in four, this many are all lost once in 10,000 times.
CONFIRMING_COPIES = 32
_CONFIRMING_PATIENCE = 3
_COPIES_FOR_SILENCE = 8


class SwitchCheck(NamedTuple):
    port: Port
    header: int
    passage: Passage
    may_vanish: bool = False  # In a loop, silence proves nothing.

    @property
    def before(self) -> Probe:
        return Probe(self.port, self.header)

    @property
    def behind(self) -> list[Probe]:
        return [Probe(port, self.header, True, tags) for port, tags in self.passage.departures]

    def unexpected(self, seen: Sightings) -> list[ActualReport]:
        behind = [seen[probe] for probe in self.behind]
        return [report for report in seen[self.before] if not any(report in s for s in behind)]

    def holds(self, seen: Sightings) -> bool:
        if self.unexpected(seen):
            return False
        actual, behind = seen[self.before], [seen[probe] for probe in self.behind]
        if self.may_vanish:
            return True
        if self.passage.has_choice:
            return bool(actual) or self.passage.may_drop or not (behind and all(behind))
        return all(report in actual for reports in behind for report in reports)


class LinkCheck(NamedTuple):
    port: Port
    header: int
    peer: Port

    @property
    def before(self) -> Probe:
        return Probe(self.port, self.header, outward=True)

    @property
    def behind(self) -> list[Probe]:
        return [Probe(self.peer, self.header)]

    def holds(self, seen: Sightings) -> bool:
        return seen[self.before].keys() == seen[self.behind[0]].keys()


Check = SwitchCheck | LinkCheck
C = TypeVar("C", bound=Check)


def run_checks(
    prober: Prober, checks: Sequence[C], copies: int = CONFIRMING_COPIES
) -> tuple[list[C], Sightings]:
    """The checks that fail. All are tried at once; those in doubt again, with many copies."""
    seen = prober.observe(probe for one in checks for probe in (one.before, *one.behind))

    def repeat(probes: Iterable[Probe], copies: int, patience: int = 1) -> None:
        for probe, reports in prober.observe(probes, copies, patience).items():
            seen[probe] += reports

    # A probe lost by chance would pass for one rightly dropped, and so clear a faulty switch.
    repeat([probe for probe in seen if not seen[probe]], min(copies, _COPIES_FOR_SILENCE))
    doubtful = [one for one in checks if not one.holds(seen)]
    probes = (probe for one in doubtful for probe in (one.before, *one.behind))
    repeat(probes, copies, _CONFIRMING_PATIENCE)
    return [one for one in doubtful if not one.holds(seen)], seen
