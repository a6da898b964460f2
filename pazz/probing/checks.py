"""Testing one switch, or one link, whatever is wrong elsewhere.

A header goes in just before the switch. It also goes in just behind it, with the tags that the
switch should have set. Both then meet the same network, so their reports can differ only if this
switch is at fault. A link is tested alike, from its two ends.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple, Protocol, TypeVar

from pazz.controlplane.conversation import Conversation
from pazz.controlplane.header_paths import Treatment, treatment
from pazz.controlplane.pipeline import Departure, Result, copies, is_met
from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.reports import ActualReport
from pazz.fuzzer.probe import Probe
from pazz.network.fields import VLAN_TCI
from pazz.network.model import Port
from pazz.probing.probe_reports import ProbeReports
from pazz.probing.prober import Prober
from pazz.session.observer import is_packet_in, is_unaccounted

# Both sides of a check lose packets alike. So chance gives one side this many of a report, and the
# other none, less than once in a million times, whatever the loss.
CONVINCING = 20
CONFIRMING_COPIES = (32, 256)
FEW_COPIES = (3,)  # They convict nobody, but do for a fault that is known.
CONFIRMING_PATIENCE = 3

_COPIES_FOR_SILENCE = 8
_VLAN_TAG_BYTES = 4


class SwitchCheck(NamedTuple):
    """Compares a probe sent in before a switch with probes sent out of it, behind it."""

    port: Port
    header: int
    treatment: Treatment
    size: int = 0
    way_in: Probe | None = None  # Over a cable, and so through the flow cache.
    growth: int = 0  # Behind a patch port, a later switch may or may not count the shim's bytes.

    @property
    def conversation(self) -> Conversation | None:
        return self.treatment.conversation

    @property
    def before(self) -> Probe:
        probe = self.way_in or Probe(self.port, 0)
        return probe._replace(header=self.header, size=self.size, conversation=self.conversation)

    @property
    def behind(self) -> list[Probe]:
        return list(map(self._behind, self.treatment.departures))

    def of(self, plane: ControlPlane, header: int) -> SwitchCheck:
        """The same check with another header, by the rules as they are now."""
        here = treatment(plane, self.port, header, self.conversation)
        return self._replace(header=header, treatment=here)

    def unexpected(self, seen: ProbeReports, least: int = 1) -> list[ActualReport]:
        """The reports that only the probe before gave: the commonest first, and loops last.

        Packet-ins are left out, as a switch has many reasons for one.
        """
        behind = {report for probe in self.behind for report in self._known(seen[probe])}
        actual = (report for report, count in seen[self.before].most_common() if count >= least)
        strange = (
            report
            for report in actual
            if not (is_packet_in(report) or self._known_of(report) in behind)
        )
        return sorted(strange, key=seen.is_loop)

    def extra_copies(self, seen: ProbeReports, least: int = 1) -> int:
        """How many more times a report comes than all the departures together give it."""
        is_uncounted = self.treatment.may_repeat or self.treatment.unmodelled
        if not seen.repeats[self.before] or is_uncounted or seen.loops(self.before):
            return 0
        behind = [seen.most_times(self._behind(copy)) for copy in copies(self.treatment.result)]
        extra = (
            times - sum(most_times[report] for most_times in behind)
            for (report, times), count in seen.repeats[self.before].items()
            if count >= least and not is_packet_in(report)
        )
        return max([0, *extra])

    def missing(self, seen: ProbeReports, least: int = 1) -> list[Departure]:
        """The departures whose probes arrive, while the one before gives none of their reports."""
        actual, due = self._known(seen[self.before]), self.treatment.departures
        return [
            departure
            for departure in due
            if _lacks(actual, self._known(seen[self._behind(departure)]), least)
        ]

    def holds(self, seen: ProbeReports, least: int = 1) -> bool:
        """Whether the switch passes. A report counts against it once it has come `least` times."""
        if seen.laps(self.before) and any(map(seen.laps, self.behind)):
            return True  # How many laps get through depends on the queues.
        if self._is_cut_off(seen):
            return True
        if not self.treatment.is_whole or (self.treatment.unmodelled and self.size):
            return True
        if self.unexpected(seen, least):
            return False
        if self.treatment.reentries:
            return True
        is_whole = self.may_have_done(self.treatment.result, seen, least)
        return is_whole and not self.extra_copies(seen, least)

    def may_have_done(self, part: Result, seen: ProbeReports, least: int = 1) -> bool:
        """Whether some choices within this part of the treatment leave no copy missing."""
        missing = {self._behind(departure) for departure in self.missing(seen, least)}
        return is_met(part, lambda departure: self._behind(departure) not in missing)

    def _is_cut_off(self, seen: ProbeReports) -> bool:
        """Whether the links may have cut off copies of the probe before.

        The probes behind each have the links to themselves, but that one does not.
        """
        if not (seen.may_be_cut_off(self.before) and seen.may_be_cut_off(*self.behind)):
            return False
        onward = (
            seen[self._behind(departure)]
            for departure in self.treatment.departures
            if departure.onward
        )
        return any(
            not is_packet_in(report) and report in seen[self.before]
            for due in onward
            for report in due
        )

    def _known_of(self, report: ActualReport) -> ActualReport:
        """What is sure of a report: only its exit and tags, if it may have two VLAN tags."""
        return report._replace(header=0, other_readings=()) if self.treatment.unmodelled else report

    def _known(self, reports: Counter[ActualReport]) -> Counter[ActualReport]:
        if not self.treatment.unmodelled:
            return reports
        return Counter(map(self._known_of, reports.elements()))

    def _behind(self, departure: Departure) -> Probe:
        tags, size = (departure.verify_port, departure.verify_rule), self.size
        if size:
            pushed = bool(VLAN_TCI.of(departure.header)) - bool(VLAN_TCI.of(self.header))
            size += self.growth + _VLAN_TAG_BYTES * pushed
        return Probe(
            departure.port, departure.header, True, tags, size, conversation=self.conversation
        )


def _lacks(actual: Counter[ActualReport], due: Counter[ActualReport], least: int) -> bool:
    """Whether none of the reports that are due has come.

    One in common shows that the packet took this way, as others may be lost further on. A packet-in
    has no tags, and may have come another way, so it counts only if it is all there is.
    """
    telling = {report: count for report, count in due.items() if not is_packet_in(report)} or due
    return max(telling.values(), default=0) >= least and actual.keys().isdisjoint(telling)


class LinkCheck(NamedTuple):
    """Compares probes from the two ends of a link. If those are one port, of an edge's cable."""

    port: Port
    header: int
    peer: Port
    size: int = 0
    conversation: Conversation | None = None

    @property
    def is_edge(self) -> bool:
        return self.port == self.peer

    @property
    def before(self) -> Probe:
        (behind,) = self.behind
        return behind._replace(port=self.port, outward=not self.is_edge, by_host=self.is_edge)

    @property
    def behind(self) -> list[Probe]:
        return [Probe(self.peer, self.header, size=self.size, conversation=self.conversation)]

    def of(self, _: ControlPlane, header: int) -> LinkCheck:
        return self._replace(header=header)

    def holds(self, seen: ProbeReports, least: int = 1) -> bool:
        (behind,) = self.behind
        # The two go round from different ports, so the TTL may end one before its loop closes.
        if seen.loops(self.before) and (seen.loops(behind) or not seen.at_exits(behind)):
            return True
        over, beyond = seen[self.before], seen[behind]
        return not (_lacks(over, beyond, least) or _lacks(beyond, over, least))


class ExitCheck(NamedTuple):
    """Compares a probe sent straight out of an edge port with one sent out of another."""

    port: Port
    header: int
    other: Port

    @property
    def before(self) -> Probe:
        return Probe(self.port, self.header, outward=True)

    @property
    def behind(self) -> list[Probe]:
        return [Probe(self.other, self.header, outward=True)]

    def holds(self, seen: ProbeReports, least: int = 1) -> bool:
        (other,) = self.behind
        return bool(seen[self.before]) or seen[other].total() < least


class Comparison(Protocol):
    @property
    def before(self) -> Probe: ...

    @property
    def behind(self) -> list[Probe]: ...

    def holds(self, seen: ProbeReports, least: int = 1) -> bool: ...


Check = SwitchCheck | LinkCheck
C = TypeVar("C", bound=Comparison)


def probes_of(checks: Sequence[Comparison]) -> list[Probe]:
    return [probe for check in checks for probe in (check.before, *check.behind)]


def run_checks(
    prober: Prober, checks: Sequence[C], rounds: Sequence[int] = CONFIRMING_COPIES
) -> tuple[list[C], ProbeReports]:
    """The checks that fail. All are tried at once; those in doubt again, with more copies."""
    seen = prober.observe(probes_of(checks))
    # A probe lost by chance would pass for one rightly dropped, and so clear a faulty switch.
    silent = [probe for probe in seen if not seen[probe]]
    seen.add(prober.observe(silent, min(rounds[0], _COPIES_FOR_SILENCE)))
    least = CONVINCING if rounds[0] >= CONVINCING else 1
    doubtful = [check for check in checks if not check.holds(seen) and _is_fair(check, seen)]
    unsettled = doubtful
    for count in rounds:
        seen.add(prober.observe(probes_of(unsettled), count, CONFIRMING_PATIENCE))
        unsettled = [
            check for check in unsettled if check.holds(seen, least) and not check.holds(seen)
        ]
    return [check for check in doubtful if not check.holds(seen, least)], seen


def _is_fair(check: Comparison, seen: ProbeReports) -> bool:
    """Whether the controller's rules alone have handled the check's probes."""
    return not any(is_unaccounted(report) for probe in probes_of([check]) for report in seen[probe])


def still_fails(
    plane: ControlPlane, prober: Prober, failed: Check, was_reported: bool
) -> bool | None:
    """Whether a check that has failed does so again. None if the probes cannot tell.

    Silence on both sides clears only a fault that let its packet be reported.
    """
    check = failed.of(plane, failed.header)
    failing, seen = run_checks(prober, [check], FEW_COPIES)
    if not failing:
        failing, seen = run_checks(prober, [check])
    return bool(failing) if failing or was_reported or seen[check.before] else None
