"""Testing one switch, or one link, whatever is wrong elsewhere.

A header goes in just before the switch. It also goes in just behind it, with the tags that the
switch should have set. Both then meet the same network, so their reports can differ only if this
switch is at fault. A link is tested alike, from its two ends.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeVar

from pazz.controlplane.header_paths import Treatment
from pazz.controlplane.pipeline import Departure, is_met
from pazz.network.model import Port
from pazz.probing.prober import Probe, Prober, Sightings
from pazz.tester.sflow import ActualReport

# Both sides of a check lose packets alike. So chance gives one side this many of a report, and the
# other none, less than once in a million times, whatever the loss.
_CONVINCING = 20
_CONFIRMING_COPIES = (32, 256)
_CONFIRMING_PATIENCE = 3
_COPIES_FOR_SILENCE = 8


class SwitchCheck(NamedTuple):
    port: Port
    header: int
    treatment: Treatment

    @property
    def before(self) -> Probe:
        return Probe(self.port, self.header)

    @property
    def behind(self) -> list[Probe]:
        return list(map(_behind, self.treatment.departures))

    def unexpected(self, seen: Sightings, least: int = 1) -> list[ActualReport]:
        """The commonest first, and loops last."""
        behind = [seen[probe] for probe in self.behind]
        actual = (report for report, count in seen[self.before].most_common() if count >= least)
        return sorted((r for r in actual if not any(r in s for s in behind)), key=seen.is_loop)

    def holds(self, seen: Sightings, least: int = 1) -> bool:
        """A report counts against the switch once it has come `least` times."""
        if seen.laps(self.before) and any(map(seen.laps, self.behind)):
            return True  # How many laps get through depends on the queues.
        if self.treatment.unmodelled:
            return True
        if self.unexpected(seen, least):
            return False
        actual = seen[self.before]
        return bool(self.treatment.reentries) or is_met(
            self.treatment.result, lambda one: not _lacks(actual, seen[_behind(one)], least)
        )


def _behind(departure: Departure) -> Probe:
    tags = departure.verify_port, departure.verify_rule
    return Probe(departure.port, departure.header, True, tags)


def _lacks(actual: Counter[ActualReport], due: Counter[ActualReport], least: int) -> bool:
    """One report in common shows that the packet took this way. Others may be lost further on."""
    return max(due.values(), default=0) >= least and actual.keys().isdisjoint(due)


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

    def holds(self, seen: Sightings, least: int = 1) -> bool:
        (behind,) = self.behind
        if seen.loops(self.before) and seen.loops(behind):
            return True  # The two go round from different ports, and so end at different ones.
        over, beyond = seen[self.before], seen[behind]
        return not (_lacks(over, beyond, least) or _lacks(beyond, over, least))


Check = SwitchCheck | LinkCheck
C = TypeVar("C", bound=Check)


def run_checks(
    prober: Prober, checks: Sequence[C], rounds: Sequence[int] = _CONFIRMING_COPIES
) -> tuple[list[C], Sightings]:
    """The checks that fail. All are tried at once; those in doubt again, with more copies."""
    seen = prober.observe(probe for one in checks for probe in (one.before, *one.behind))

    def repeat(probes: Iterable[Probe], copies: int, patience: int = 1) -> None:
        for probe, reports in prober.observe(probes, copies, patience).items():
            seen[probe] += reports

    # A probe lost by chance would pass for one rightly dropped, and so clear a faulty switch.
    repeat([probe for probe in seen if not seen[probe]], min(rounds[0], _COPIES_FOR_SILENCE))
    least = _CONVINCING if rounds[0] >= _CONVINCING else 1
    doubtful = [one for one in checks if not one.holds(seen)]
    unsettled = doubtful
    for copies in rounds:
        probes = (probe for one in unsettled for probe in (one.before, *one.behind))
        repeat(probes, copies, _CONFIRMING_PATIENCE)
        unsettled = [one for one in unsettled if one.holds(seen, least) and not one.holds(seen)]
    return [one for one in doubtful if not one.holds(seen, least)], seen
