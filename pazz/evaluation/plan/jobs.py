"""The unit of work of the workflow: one trial or benchmark, seeded and independent."""

from __future__ import annotations

import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from pazz.evaluation.plan.profiles import Config
from pazz.evaluation.translate.scenario import Scenario, load_scenario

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


def repeated(experiment: str, config: Config, topologies: Iterable[str | None]) -> list[Job]:
    jobs: list[Job] = []
    for topology in topologies:
        own = config["topologies"].get(topology, {}).get(experiment, {})
        count = (config["experiments"][experiment] | own).get("repetitions", 1)
        jobs += (Job(experiment, topology, number) for number in range(1, count + 1))
    return jobs


@dataclass(frozen=True)
class Assignment:
    """A job with all that it needs."""

    job: Job
    config: Config
    network: Path | None
    pace: float | None  # From the calibration.

    @property
    def settings(self) -> Config:
        return dict(self.config["experiments"][self.job.experiment])

    @property
    def seed(self) -> int:
        return zlib.crc32(f"{self.config['seed']}/{self.job.name}".encode())

    @cached_property
    def scenario(self) -> Scenario:
        assert self.network
        return load_scenario(self.network)
