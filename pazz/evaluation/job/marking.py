"""Holding any approach's findings against the faults of a trial, by one rule for all."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from pazz.controlplane.header_space import HeaderSpace, minus
from pazz.errors import InputError
from pazz.evaluation.job.fault_plan import PlannedFault
from pazz.evaluation.plan.jobs import Row
from pazz.network.fields import Match
from pazz.network.match_syntax import parse_header, parse_match, terms
from pazz.tester.findings import Finding


class Marking:
    """A fault is found if a finding is about it.

    It is located if such a finding names its place, and none names a healthy one.
    """

    def __init__(self, faults: Mapping[PlannedFault, bool], space: HeaderSpace) -> None:
        self._faults, self._space = faults, space

    def rows(self, findings: Sequence[Finding]) -> Iterator[Row]:
        for number, (fault, is_observable) in enumerate(self._faults.items()):
            about = [finding for finding in findings if self._is_about(finding, fault)]
            is_named = any(self._names_place_of(finding, fault) for finding in about)
            is_located = is_named and not any(map(self.names_healthy_place, about))
            outcome = "detected" if about else "censored"
            yield {
                "fault": number,
                "injected": "; ".join(map(str, fault.injections)),
                "outcome": outcome if is_observable else "unobservable",
                "located": is_observable and is_located,
            } | fault.timing_columns

    def names_healthy_place(self, finding: Finding) -> bool:
        has_place = bool(finding.link or finding.switch)
        return has_place and not any(self._names_place_of(finding, fault) for fault in self._faults)

    def _names_place_of(self, finding: Finding, fault: PlannedFault) -> bool:
        """For a fault in a cable, a switch at its end will do, as some approaches know no links."""
        if finding.link:
            return set(finding.link) <= set(map(str, fault.cables))
        return finding.switch in fault.switches and self._is_about(finding, fault)

    def _is_about(self, finding: Finding, fault: PlannedFault) -> bool:
        if fault.cables or fault.covers(parse_header(finding.header)):
            return True
        # Faults side by side may be one finding, whose header lies in only one of them.
        extent = _extent(finding) if finding.switch in fault.switches else []
        overlaps = any(part.overlaps(match) for part in extent for match in fault.matches)
        return overlaps and self._is_all_faulty(extent, finding.switch)

    def _is_all_faulty(self, extent: list[Match], switch: str | None) -> bool:
        """An extent that is too wide must not get the credit for what happens to lie in it."""
        space = self._space
        own = (fault for fault in self._faults if switch in fault.switches)
        faulty = space.union(space.matching(*match) for fault in own for match in fault.matches)
        return not any(minus(space.matching(*part), faulty).satisfiable() for part in extent)


def _extent(finding: Finding) -> list[Match]:
    """Its `affected` as matches. A plugin may have put any text there."""
    texts = finding.affected.split(" or ") if finding.affected else []
    try:
        return [parse_match(terms(text), {}) for text in texts]
    except InputError:
        return []
