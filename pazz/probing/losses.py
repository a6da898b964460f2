"""Locating silent random drops with MAX-COVERAGE (Kompella et al.), as the paper proposes."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple, TypeVar

from pazz.network.match_syntax import format_header
from pazz.network.model import Port
from pazz.probing.checks import LinkCheck
from pazz.probing.located_faults import LocatedFault
from pazz.probing.outstanding import Passed
from pazz.probing.tools import Tools
from pazz.tester.findings import Finding

_ENOUGH_LOSSES = 16
_REMEMBERED_CROSSINGS = 20_000
_REMEMBERED_ARRIVALS = 4096
_LEAST_LOSS_SUSPECTED = 0.05
_COPIES = 256
_SIGMAS = 5

T = TypeVar("T")


def max_coverage(signatures: Iterable[Sequence[T]]) -> Iterator[list[T]]:
    """Greedily, the links that explain most of the unexplained failures. Ties come together."""
    unexplained = [signature for signature in signatures if signature]
    while unexplained:
        counts = Counter(link for signature in unexplained for link in signature)
        most = max(counts.values())
        tied = [link for link, count in counts.items() if count == most]
        yield tied
        unexplained = [signature for signature in unexplained if tied[0] not in signature]


class _Loss(NamedTuple):
    links: dict[Port, int]  # Each by the port that it leads in to, with the header on it.
    time: float


class Losses:
    """Finds lossy links. A probe that was lost, and got through when resent, tells its path."""

    def __init__(self, tools: Tools) -> None:
        self._plane, self._prober, self._located = tools.plane, tools.prober, tools.located
        self._in_step = tools.in_step
        self._losses: deque[_Loss] = deque(maxlen=4 * _ENOUGH_LOSSES)
        self._crossings: Counter[Port] = Counter()
        self._arrived: deque[int] = deque(maxlen=_REMEMBERED_ARRIVALS)  # By the order of sending.
        self._last_lost = -1

    def note(self, passed: Passed) -> None:
        """Counts the links that a probe has crossed, and whether it had to be resent."""
        if not passed.way:
            return
        hops = passed.way.hops
        arrivals = [hop for before, hop in pairwise(hops) if hop.port != before.port]
        if hops and passed.probe.outward:
            arrivals.insert(0, hops[0])
        links = {hop.port: hop.header for hop in arrivals}
        if not passed.was_resent:
            self._arrived.append(passed.order)
        if any(map(self._is_known_to_be_lossy, links)):
            return
        self._crossings.update(links.keys())
        if passed.was_resent and not self._extends_run(passed.order) and links:
            self._losses.append(_Loss(links, self._plane.clock.now()))

    def examine(self) -> LocatedFault | None:
        """Locates a lossy link, if enough probes were lost."""
        is_enough = len(self._losses) >= _ENOUGH_LOSSES
        found = self._lossiest() if is_enough else None
        most_crossings = _REMEMBERED_CROSSINGS * len(self._plane.topology.links)
        if is_enough or self._crossings.total() > most_crossings:
            self._losses.clear()
            self._crossings.clear()
        return found

    def _is_known_to_be_lossy(self, port: Port) -> bool:
        known = self._located.find(("losses", port))
        return known is not None and not known.lifetime.is_over

    def _extends_run(self, order: int) -> bool:
        """Notes a loss, and says whether no probe has arrived since the one before.

        A switch that stalls loses a run of probes from its queue. That counts once.
        """
        if self._prober.has_packet_outs:
            return False  # More probes will tell.
        previous, self._last_lost = self._last_lost, order
        return not any(previous < other < order for other in self._arrived)

    def _lossiest(self) -> LocatedFault | None:
        tied = next(max_coverage(list(loss.links) for loss in self._losses))
        # Of links that explain alike, the one that fewest probes crossed unharmed comes first.
        for port in sorted(tied, key=self._crossings.__getitem__):
            lost = [loss for loss in self._losses if port in loss.links]
            check = LinkCheck(self._plane.topology.peers[port], lost[-1].links[port], port)
            if finding := self._finding(check, len(lost), len(tied)):
                test = partial(self._is_lossy, check)
                new = LocatedFault(finding, check.port, test, self._plane.clock.now())
                fault = self._located.add(new, ("losses", port))
                fault.lifetime.note_failure(lost[0].time)
                return fault
        return None

    def _finding(self, check: LinkCheck, lost: int, tied: int) -> Finding | None:
        crossed = self._crossings[check.peer]
        evidence = f"MAX-COVERAGE: on the path of {lost} of {len(self._losses)} lost probes"
        if self._prober.has_packet_outs:
            mark = self._in_step.mark()
            for _ in range(2):  # A fault further on may come or go between the two ends' probes.
                if not _differ(*(counts := self._arrivals(check))):
                    return None
            if not self._in_step.were_there((check.port.switch, check.peer.switch), mark):
                return None
            over, behind = counts
            evidence += f"; of {_COPIES} more, {over} arrive over the link, {behind} from behind it"
        elif lost < _LEAST_LOSS_SUSPECTED * crossed:
            return None
        elif tied > 1:
            evidence += f", as are {tied - 1} other links"
        return Finding(
            "lossy-link",
            check.port.switch,
            format_header(check.header),
            confirmed=self._prober.has_packet_outs,
            link=(str(check.port), str(check.peer)),
            evidence=evidence,
            expected_path=(str(check.port), str(check.peer)),
            actual_path=(str(check.port),),
        )

    def _arrivals(self, check: LinkCheck) -> tuple[int, int]:
        seen = self._prober.observe([check.before, *check.behind], _COPIES, patience=3)
        over, behind = (max(reports.values(), default=0) for reports in seen.values())
        return over, behind

    def _is_lossy(self, check: LinkCheck) -> bool | None:
        over, behind = self._arrivals(check)
        return _differ(over, behind) or (False if over >= behind > _COPIES / 2 else None)


def _differ(over: int, behind: int) -> bool:
    """Whether fewer came over the link, by a test so strict that chance never convicts one."""
    share = (over + behind) / (2 * _COPIES)
    return behind - over > _SIGMAS * math.sqrt(2 * _COPIES * share * (1 - share))
