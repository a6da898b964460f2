"""An audit that goes on: what is new after each pass, and the status for the monitor's metrics."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

from pazz.audit.auditor import Auditor
from pazz.audit.report import AuditReport
from pazz.audit.switch import AuditedSwitch
from pazz.errors import PazzError
from pazz.monitor.alerts import by_switch_and_kind
from pazz.monitor.metrics import Labelled
from pazz.tester.findings import Finding


class Watch:
    """Runs passes. Only the first must succeed; later, the switch may be away for a while."""

    def __init__(self, auditor: Auditor, reconnect: Callable[[], AuditedSwitch]) -> None:
        self.status: dict[str, int | None] = {}
        self.labelled: Labelled = {}
        self._auditor, self._reconnect = auditor, reconnect
        self._last: AuditReport | None = None
        self._findings: list[Finding] = []  # All so far, as each was first told.
        self._passes = self._failed_passes = self._cached_flows = self._judged_flows = 0
        self._failure: str | None = None  # Of the last pass.

    def run_pass(self) -> Iterator[Finding | str]:
        """Yields the findings that are new or have cleared, and a warning if the pass fails."""
        try:
            if self._failure:
                self._auditor.switch.close()
                self._auditor.switch = self._reconnect()
            report = self._last = self._auditor.run_pass()
        except PazzError as error:
            if not self._last:
                raise
            self._failed_passes += 1
            if self._failure != str(error):
                yield f"{error}; nothing is checked until that is over"
            self._failure = str(error)
        else:
            self._failure = None
            self._passes += 1
            self._cached_flows += report.cached_flows
            self._judged_flows += report.judged_flows
            self._findings += self._auditor.opened
            yield from (*self._auditor.cleared, *self._auditor.opened)
        self._update_status()

    def report(self) -> AuditReport:
        """The last pass, with the findings and the cached flows of all passes."""
        if not self._last:
            raise PazzError("the audit was ended before its first pass")
        gaps = list(self._last.gaps)
        if self._judged_flows < self._cached_flows and not gaps:
            gaps.append("the others were in earlier passes")
        if self._failed_passes:
            gaps.append(f"{self._failed_passes:,} passes failed")
        return replace(
            self._last,
            findings=tuple(self._findings),
            cached_flows=self._cached_flows,
            judged_flows=self._judged_flows,
            gaps=tuple(gaps),
        )

    def status_line(self) -> str:
        return self._last.last_line if self._last and not self._failure else "the pass failed"

    def _update_status(self) -> None:
        assert self._last
        self.labelled = {"findings_open": by_switch_and_kind(self._last.findings)}
        self.status = {
            "findings": len(self._findings),
            "findings_lasting": len(self._last.findings) + self._last.undescribed,
            "passes": self._passes,
            "failed_passes": self._failed_passes,
            "cached_flows": self._last.cached_flows,
            "cached_flows_judged": self._last.judged_flows,
            "bridges_compared": self._last.compared_bridges,
        }
