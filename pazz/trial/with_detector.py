"""A trial in which a registered detector runs in place of PAZZ's own."""

from __future__ import annotations

from collections.abc import Callable

from pazz.errors import PazzError
from pazz.extensions.lab import LabSetting
from pazz.extensions.registry import Plugin
from pazz.extensions.running_detector import run_detector
from pazz.trial.outcome import Outcome

NOT_SENT = "were not sent, as they may loop or leave the model"
_OVERTIME_SECONDS = 60  # For the pass that is under way when the trial's time is up.
_PAUSE_SECONDS = 0.01


def run_with_detector(
    detector: Plugin, setting: LabSetting, seconds: float, warn: Callable[[str], None]
) -> Outcome:
    """Calls the detector again and again for that long."""
    clock = setting.testbed.plane.clock
    started = clock.now()

    def wants_another_pass(_: float) -> bool:
        clock.sleep(_PAUSE_SECONDS)
        return clock.now() < started + seconds

    run = run_detector(detector, setting, seconds + _OVERTIME_SECONDS, wants_another_pass)
    if not run.passes:
        cause = f"{detector.name} had not finished after {clock.now() - started:.0f} s"
        if not run.findings:
            raise PazzError(f"{cause}, so nothing is known about the network; raise --seconds")
        warn(f"{cause}, so there may be more to find")
    if run.counts.withheld:
        warn(f"{run.counts.withheld:,} of the detector's packets {NOT_SENT}")
    return Outcome(
        detector.name,
        run.counts.reports,
        run.counts.probes,
        run.counts.production_packets,
        production_rate=round(run.counts.production_packets / (clock.now() - started)),
        loss=round(setting.testbed.loss_so_far(), 5),
        coverage=None,
        findings=tuple(run.findings),
        judged=run.counts.reports + run.counts.dumps,
        started=clock.unix_time(started),
        detector=detector.name,
    )
