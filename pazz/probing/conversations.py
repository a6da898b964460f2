"""Testing connection tracking with sequences: an opening packet, its reply, and the next one.

Each packet is sent only after the one before has arrived, so the state that it meets is known. The
idea is that of BUZZ (Fayaz et al., NSDI 2016).
"""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Hashable, Iterable, Iterator
from itertools import islice

from pazz.controlplane.copies import Copies
from pazz.controlplane.header_paths import HeaderPaths
from pazz.controlplane.own_rules import Place
from pazz.controlplane.probe_pipeline import pipeline_for_probes
from pazz.controlplane.reports import MAX_PATHS, ActualReport, ExpectedReport, entering, walk
from pazz.fuzzer.guided import GuidedFuzzer
from pazz.fuzzer.openings import Openings, next_probes, ways_out
from pazz.fuzzer.probe import Probe, judged_paths
from pazz.network.action_syntax import UNTAGGED
from pazz.paper.algorithm3 import equal_reports
from pazz.probing.located_faults import LocatedFault
from pazz.probing.locator import Locator
from pazz.probing.special_checks import SpecialCheck
from pazz.probing.tools import Tools
from pazz.session.observer import is_packet_in
from pazz.session.scheduler import Budget

_AIMING_SECONDS = 0.1  # In one run.
_PROBES_AT_ONCE = 128
_COPIES_IN_DOUBT = 8
_MAX_WAYS = 256


class Conversations(SpecialCheck):
    """Opens a connection for each rule of a tracking switch, and for each that is still unmet."""

    budget = Budget(pause=0.02, share=0.5, starts_at_once=True)

    def __init__(self, fuzzer: GuidedFuzzer, tools: Tools, locator: Locator) -> None:
        self._fuzzer, self._locator = fuzzer, locator
        self._tools, self._plane, self._located = tools, tools.plane, tools.located
        self._openings = Openings(fuzzer.solver)
        self._places: list[Place] = []
        if tools.plane.forwarding.foresees_connections:
            tables = fuzzer.solver.tables.items()
            rules = ((switch, rule) for (switch, _), table in tables for rule in table)
            self._places = [(switch, rule) for switch, rule in rules if rule.cookie != UNTAGGED]
        self._aimed = 0  # How many of the places have had a turn, over all rounds.
        self._due: deque[Probe] = deque()
        self._suspected: dict[Hashable, Probe] = {}  # By their rules.
        self._rounds = 0  # Those whose every packet has been judged.

    @property
    def has_done_a_round(self) -> bool:
        return not self._places or self._rounds >= 2  # The second knows which rules are unmet.

    @property
    def share_done(self) -> float:
        return min(self._aimed / len(self._places) / 2, 1) if self._places else 1

    def run(self) -> list[LocatedFault]:
        if not self._places:
            return []
        known = len(self._located.all)
        if self._suspected:
            probe = self._suspected.pop(next(iter(self._suspected)))
            self._locator.pin(probe.port, probe.header, conversation=probe.conversation)
        elif self._due:
            self._test([self._due.popleft() for _ in range(min(len(self._due), _PROBES_AT_ONCE))])
        else:
            self._rounds = self._aimed // len(self._places)
            self._due += dict.fromkeys(self._next_openings())
        return list(self._located.all[known:])

    def _next_openings(self) -> Iterator[Probe]:
        """Those for the next rules, as far as the time and the round go."""
        until, rules = self._tools.now() + _AIMING_SECONDS, self._fuzzer.rule_coverage
        tracking = self._plane.forwarding.traits.tracking_switches
        for switch, rule in islice(self._places, self._aimed % len(self._places), None):
            self._aimed += 1
            is_for_unmet = self._rounds % 2
            is_due = rules.is_unmet(switch, rule) if is_for_unmet else switch in tracking
            if is_due and (opening := self._openings.for_rule(switch, rule)):
                yield opening
            if self._tools.now() > until:
                return

    def _test(self, probes: list[Probe]) -> None:
        mark, prober = self._tools.in_step.mark(), self._tools.prober
        paths = {
            probe._replace(by_host=probe.port in prober.senders): its_paths
            for probe in probes
            if (
                its_paths := judged_paths(self._plane, probe.port, probe.header, probe.conversation)
            )
        }
        seen = prober.observe(paths)
        doubtful = [
            probe
            for probe in paths
            if not (seen.numbers[probe] and self._passes(paths[probe], seen[probe]))
        ]
        seen = prober.observe(doubtful, _COPIES_IN_DOUBT)
        # A packet is not sent if one that goes before it is lost.
        for probe in (probe for probe in doubtful if seen.numbers[probe]):
            if not self._passes(paths[probe], seen[probe]) and self._tools.in_step.held_still(
                paths[probe], mark, await_expiries=False
            ):
                rules = tuple(here.rules for here in paths[probe].treatments.values())
                self._suspected[rules] = probe

    def _passes(self, paths: HeaderPaths, reports: Counter[ActualReport]) -> bool:
        """Judges a packet's reports. If they are right, the packets that follow it become due."""
        exits = self._plane.topology.by_dpid
        expected = self._expected(paths) if reports else []
        ways = {
            report: equal_reports(report, exits.get(report.exit_id), expected)
            for report in reports
            if not is_packet_in(report)
        }
        ends = {exits[report.exit_id] for report in reports if report.exit_id in exits}
        taken = [way for equal in ways.values() for way in equal]
        if (
            not all(ways.values())
            or Copies(paths, ends, taken, self._located.dead_ends).is_one_missing
        ):
            return False
        to_controller = [way for way in expected if way.exit in ends - {way.exit for way in taken}]
        for way in (*taken, *(to_controller if len(to_controller) == 1 else ())):
            self._fuzzer.note(way, came_by_cable=paths.start[0] in self._tools.prober.senders)
        self._fuzzer.rule_coverage.note_silence(paths)
        if len(ways) == 1:
            self._due += self._following(paths, taken, *ways)
        return True

    def _expected(self, paths: HeaderPaths) -> list[ExpectedReport]:
        (port, header), forwarding = paths.start, self._plane.forwarding
        with self._plane.lock:
            pipeline = pipeline_for_probes(forwarding, paths.conversation, with_every_end=True)
            return list(
                islice(walk(entering([forwarding.entry(port)], header), pipeline), MAX_PATHS)
            )

    def _following(
        self, paths: HeaderPaths, taken: Iterable[ExpectedReport], report: ActualReport
    ) -> list[Probe]:
        copies = Copies(paths, seen=taken)
        ways = islice(ways_out(paths), _MAX_WAYS)
        shown = [way for way in ways if all(copies.was_taken(*step) for step in way)]
        return next_probes(self._plane, paths, shown[0], report) if len(shown) == 1 else []
