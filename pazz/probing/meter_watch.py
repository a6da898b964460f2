"""Findings for meters that differ from the controller's. Probes pass every meter, so none shows."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass

from pazz.clock import Clock
from pazz.probing.dump_watch import DIFFERING_RULE
from pazz.switches.channel import ChangedMeter
from pazz.tester.faults import FaultRecord, FaultStore
from pazz.tester.findings import Finding


@dataclass(eq=False)
class _MeterFault(FaultRecord):
    meter: ChangedMeter


class MeterWatch:
    def __init__(
        self, store: FaultStore, clock: Clock, changed: Callable[[], Collection[ChangedMeter]]
    ) -> None:
        self._store, self._clock, self._changed = store, clock, changed

    def look(self) -> None:
        now, changed = self._clock.now(), self._changed()
        for record in self._store.of_kind(_MeterFault):
            if record.meter not in changed:
                record.lifetime.note_success(now)
        for meter in changed:
            self._store.add(_MeterFault(meter), meter).lifetime.note_failure(now)

    def findings(self) -> list[Finding]:
        records = self._store.of_kind(_MeterFault)
        return [self._store.with_times(_finding(record.meter), record) for record in records]


def _finding(meter: ChangedMeter) -> Finding:
    name = f"meter={meter.id}"
    return Finding(
        DIFFERING_RULE,
        meter.switch,
        "",
        affected=f"all that passes meter {meter.id}",
        cause="changed-meter",
        expected_rule=f"{name} {meter.believed}",
        actual_rule=f"{name} {meter.actual}",
        faulty_rule=name,
        rule_to_mend=f"{name} {meter.believed}",
        evidence="the switch tells of other rates for this meter than the controller has set",
    )
