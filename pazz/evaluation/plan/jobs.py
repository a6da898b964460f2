"""The unit of work of the workflow: one trial or benchmark, seeded and independent."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from pazz.evaluation.plan.plugins import named_plugin
from pazz.evaluation.plan.profiles import Config
from pazz.evaluation.translate.scenario import Scenario, load_scenario
from pazz.extensions.registry import Plugin

Row = dict[str, Any]
Tables = dict[str, list[Row]]


@dataclass(frozen=True)
class Job:
    experiment: str
    topology: str | None = None
    repetition: int = 1

    @property
    def name(self) -> str:
        return ".".join(filter(None, (self.experiment, self.topology, str(self.repetition))))


def settings_of(config: Config, experiment: str, topology: str | None) -> Config:
    """An experiment's settings, changed by those that the topology has for it."""
    own: Config = config["topologies"].get(topology, {}).get(experiment, {})
    general: Config = config["experiments"][experiment]
    return general | own


@dataclass(frozen=True)
class Assignment:
    """A job with all that it needs. The points of a sweep differ in `config`, and share a seed."""

    job: Job
    config: Config
    network: Path | None
    pace: float | None  # From the calibration.
    drawn: Scenario | None = None  # The network made for this job's own pair, if it has one.

    @property
    def settings(self) -> Config:
        return settings_of(self.config, self.job.experiment, self.job.topology)

    @property
    def fault_mix(self) -> Config:
        """A topology's own faults replace all others. An experiment's add to the general ones."""
        config, experiment = self.config, self.job.experiment
        own = config["topologies"].get(self.job.topology, {}).get(experiment, {})
        mix: Config = config["faults"] | config["experiments"][experiment].get("faults", {})
        return dict(own.get("faults", mix))

    @property
    def seed(self) -> int:
        return zlib.crc32(f"{self.config['seed']}/{self.job.name}".encode())

    @cached_property
    def scenario(self) -> Scenario:
        if self.drawn:
            return self.drawn
        assert self.network
        return load_scenario(self.network)

    def strategies(self, always: Sequence[str] = ()) -> list[Plugin]:
        """Those that the experiment always runs, and those that its settings name."""
        names = dict.fromkeys([*always, *self.settings.get("strategies", ())])
        return [named_plugin(self.config, "strategies", name) for name in names]

    def detectors(self, default: Sequence[str]) -> list[Plugin]:
        names = self.settings.get("detectors", default)
        return [named_plugin(self.config, "detectors", name) for name in names]
