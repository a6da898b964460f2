"""What a trial ends with."""

from __future__ import annotations

from dataclasses import dataclass, field

from pazz.controlplane.loops import Loop, Unjudged
from pazz.fuzzer.coverage import Coverage
from pazz.network.exactness import NAT
from pazz.session.verdict import Grounds
from pazz.tester.findings import Finding, format_time

_MAX_SHOWN = 50  # A detector may give a finding for each packet.


@dataclass(frozen=True)
class Outcome:
    strategy: str
    samples: int
    probes: int
    production_packets: int
    production_rate: int
    loss: float
    coverage: Coverage | None
    findings: tuple[Finding, ...]
    loops: tuple[Loop, ...] = ()  # Of the controller's own rules.
    unexamined: int = 0  # Suspicious packets that there was no time left to probe for.
    unjudged: tuple[Unjudged, ...] = ()  # Where headers leave the model. None of them is sent.
    unjudged_samples: int = 0
    judged: int = 0  # Samples, and the packet-ins of probes.
    started: float | None = None  # As a Unix time.
    detector: str | None = None  # One that ran in place of PAZZ's own.
    warnings: tuple[str, ...] = ()
    verdict: str = field(init=False)  # faults, consistent or incomplete

    def __post_init__(self) -> None:
        object.__setattr__(self, "verdict", self._grounds.verdict)

    @property
    def _grounds(self) -> Grounds:
        counts = self.judged, self.unjudged_samples, self.unexamined
        return Grounds(len(self.findings), self.coverage, *counts)

    def require_judgement(self, min_coverage: float = 0) -> None:
        """Refuses to let a trial that checked little pass for one that found nothing."""
        self._grounds.require_enough(min_coverage)

    @property
    def last_line(self) -> str:
        """The verdict, and what it rests on."""
        return self._grounds.last_line

    def __str__(self) -> str:
        gaps = self.coverage.gaps if self.coverage else ()
        shown = self.findings[:_MAX_SHOWN] if self.detector else self.findings
        findings = [f"{finding.text(self.started)}\n" for finding in shown]
        if left_out := len(self.findings) - len(shown):
            findings.append(f"{left_out:,} more are left out here; --json has them all.\n")
        lines = [*self.remarks, *findings, *self.summary]
        if self.coverage:
            lines.append(f"Coverage: {self.coverage}.")
        return "\n".join([*lines, *(f"not covered: {gap}" for gap in gaps), self.last_line])

    @property
    def remarks(self) -> list[str]:
        lines = [f"loop: {loop}" for loop in self.loops]
        if self.loops:
            lines.append("The controller's rules loop. Such headers were not judged.\n")
        for place in self.unjudged:
            is_probed = place.cause == NAT and self.strategy == "probing"
            lines.append(f"not judged: {place}{', unless it is a probe' if is_probed else ''}")
        return lines

    @property
    def summary(self) -> list[str]:
        count = len(self.findings)
        lines = [
            f"{count or 'No'} finding{'' if count == 1 else 's'} in {self.samples:,} samples.",
            f"Sent {self.probes:,} probes and {self.production_packets:,} production packets"
            f" ({self.production_rate:,} a second); the testbed lost {self.loss:.1%}.",
        ]
        if self.detector:
            lines.append(f"Only the detector {self.detector} ran, and none of PAZZ's own checks.")
        elif self.strategy not in ("probing", "paper"):
            lines.append(f"The strategy {self.strategy} chose the probes; no special check ran.")
        if self.started and any(finding.first_seen for finding in self.findings):
            lines.append(f"The traffic began at {format_time(self.started)}.")
        if self.unjudged_samples:
            lines.append(f"{self.unjudged_samples:,} of the samples could not be judged.")
        if self.unexamined:
            lines.append(f"Time ran out with {self.unexamined:,} suspicious packets not examined.")
        return lines
