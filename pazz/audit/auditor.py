"""The passes of an audit. A difference is a finding only if it outlasts several further looks."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial

from pazz.audit import cache_check, rule_check
from pazz.audit.belief import Belief, Believed
from pazz.audit.cache_check import CacheCheck, WrongEntry
from pazz.audit.report import AuditReport
from pazz.audit.rule_findings import RuleFindings
from pazz.audit.spelling import Spelling
from pazz.audit.switch import AuditedSwitch, Bridge, untraceable_datapaths
from pazz.audit.tables import HeldTables
from pazz.clock import Clock
from pazz.errors import InputError, PazzError
from pazz.network.differences import Differing
from pazz.progress import Progress, silent
from pazz.tester.faults import FaultRecord, FaultStore
from pazz.tester.findings import Finding
from pazz.yaml_file import unknown

# A healthy cache follows a change of the rules within 1.4 s. The looks are many, so that a rule
# which changes to and fro is not met in the same state each time.
_HOLD_SECONDS, _LOOK_SECONDS = 3, 0.2
_MAX_FINDINGS = 1000
_TUNNELS = "a trace could make a tunnel of the userspace datapath send ARP"


@dataclass(eq=False)
class _AuditFault(FaultRecord):
    identity: Hashable
    finding: Finding


class Auditor:
    """Checks some bridges of a switch, all by default, against a belief if there is one."""

    def __init__(
        self,
        switch: AuditedSwitch,
        belief: Belief | None,
        chosen: Collection[str] = (),
        clock: Clock | None = None,
    ) -> None:
        self.switch, self._belief, self._chosen = switch, belief, chosen
        self.opened: list[Finding] = []  # In the last pass,
        self.cleared: list[Finding] = []  # and those that it no longer showed.
        self._clock = clock or Clock()
        self._store, self._spelling = FaultStore(self._clock), Spelling(switch.tools)
        self._bridges: dict[str, Bridge] = {}
        self._tables: dict[str, HeldTables] = {}

    def run_pass(self, progress: Progress = silent) -> AuditReport:
        started = self._clock.now()
        progress("reading the tables")
        self._bridges = self.switch.bridges()
        audited = self._audited_bridges()
        self._tables = {name: self._read(name) for name in self._bridges}
        believed, rules = self._compare_rules(audited)
        progress("tracing the cached flows")
        checks, flows, unjudged = self._check_caches(audited)
        progress("looking again at what differs")
        differences, wrong = self._lasting(rules.differences, checks)
        progress("describing the findings")
        makers = dict(self._describers(believed, differences, wrong))
        findings = self._record(makers, started)
        gaps = [*(f"{n:,} were not, as {why}" for why, n in unjudged.items()), *rules.doubts]
        return AuditReport(
            findings,
            len(makers) - len(findings),
            len(audited),
            sum(len(self._tables[name].rules) for name in audited),
            len(believed.bridges) if believed else 0,
            rules.explained,
            flows,
            flows - unjudged.total(),
            tuple(gaps),
        )

    def wait(self, seconds: float) -> None:
        (self._belief.wait if self._belief else self._clock.sleep)(seconds)

    def _audited_bridges(self) -> list[str]:
        if not self._bridges:
            raise PazzError("that Open vSwitch has no bridge that runs")
        for name in self._chosen:
            if name not in self._bridges:
                raise InputError(unknown("bridge", name, list(self._bridges)))
        return list(dict.fromkeys(self._chosen or self._bridges))

    def _read(self, bridge: str) -> HeldTables:
        dumps = self.switch.dump("flows", bridge), self.switch.dump("groups", bridge)
        earlier = self._tables.get(bridge)
        return (
            earlier if earlier and earlier.dumps == dumps else HeldTables(bridge, *dumps, earlier)
        )

    def _compare_rules(
        self, bridges: Collection[str]
    ) -> tuple[Believed | None, rule_check.RuleResult]:
        total = rule_check.RuleResult()
        if not self._belief:
            return None, total
        believed = self._belief.now({name: self._bridges[name] for name in bridges})
        if not self._chosen:
            total.doubts += believed.doubts
        for switch, bridge in believed.bridges.items():
            held = self._tables[bridge]
            result = rule_check.compare(believed.network, switch, held, self._spelling)
            total.differences += result.differences
            total.doubts += result.doubts
            total.explained += result.explained
        if not total.doubts and (others := set(bridges) - set(believed.bridges.values())):
            total.doubts.append(f"there is no belief about {', '.join(sorted(others))}")
        return believed, total

    def _check_caches(
        self, bridges: Collection[str]
    ) -> tuple[dict[CacheCheck, list[WrongEntry]], int, Counter[str]]:
        """Each datapath's suspects, the number of cached flows, and why some were not judged."""
        suspects, flows, unjudged = {}, 0, Counter[str]()
        untraceable = untraceable_datapaths(self._bridges)
        for datapath in dict.fromkeys(self._bridges[name].datapath for name in bridges):
            if datapath in untraceable:
                flows += (cached := len(self.switch.cache(datapath)))
                unjudged += {_TUNNELS: cached}
                continue
            result = (check := CacheCheck(self.switch, datapath, self._tables, bridges)).run()
            suspects[check] = result.wrong
            flows += result.flows
            unjudged += result.unjudged
        return suspects, flows, unjudged

    def _lasting(
        self, differences: list[Differing], wrong: dict[CacheCheck, list[WrongEntry]]
    ) -> tuple[list[Differing], dict[CacheCheck, list[WrongEntry]]]:
        """The suspects that every look still shows, until the time to hold them has passed."""
        until = self._clock.now() + _HOLD_SECONDS
        is_last = False
        while (differences or any(wrong.values())) and not is_last:
            self.wait(_LOOK_SECONDS)
            is_last = self._clock.now() >= until
            wrong = {check: check.still_wrong(entries) for check, entries in wrong.items()}
            if differences:
                audited = self._audited_bridges()
                self._tables |= {name: self._read(name) for name in audited}
                still = set(self._compare_rules(audited)[1].differences)
                differences = [difference for difference in differences if difference in still]
        return differences, wrong

    def _describers(
        self,
        believed: Believed | None,
        differences: Sequence[Differing],
        wrong: dict[CacheCheck, list[WrongEntry]],
    ) -> Iterator[tuple[Hashable, Callable[[], Finding]]]:
        """Each fault's identity, and a function for its finding, since only new ones need that."""
        for check, entries in wrong.items():
            alike: dict[Hashable, list[WrongEntry]] = {}
            for entry in entries:
                alike.setdefault(cache_check.identity(entry, self._tables), []).append(entry)
            yield from ((key, partial(check.finding, some)) for key, some in alike.items())

        @cache
        def describer() -> RuleFindings:
            assert believed
            known = self._spelling, believed, self._bridges, self._tables
            return RuleFindings(self.switch, *known, differences)

        def finding(difference: Differing) -> Finding:
            return describer().finding(difference)

        yield from ((difference, partial(finding, difference)) for difference in differences)

    def _record(
        self, makers: dict[Hashable, Callable[[], Finding]], started: float
    ) -> tuple[Finding, ...]:
        """Opens the new faults and closes those that have gone. Returns the open ones."""
        store = self._store
        gone = [fault for fault in store.of_kind(_AuditFault) if fault.identity not in makers]
        for fault in gone:
            store.close(_AuditFault, fault.identity)
        self.cleared = [store.with_times(fault.finding, fault) for fault in gone]
        store.forget_closed(math.inf)
        lasting = len(store.of_kind(_AuditFault))
        new = [identity for identity in makers if not store.find(_AuditFault, identity)]
        for identity in new[: _MAX_FINDINGS - lasting]:
            fault = store.add(_AuditFault(identity, makers[identity]()), identity)
            fault.lifetime.note_failure(started)
        for fault in store.of_kind(_AuditFault):
            fault.lifetime.note_failure(self._clock.now())
        findings = [store.with_times(fault.finding, fault) for fault in store.of_kind(_AuditFault)]
        self.opened = findings[lasting:]
        return tuple(findings)
