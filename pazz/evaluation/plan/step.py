"""`pazz step plan`."""

from __future__ import annotations

import importlib
import os
import subprocess
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from pathlib import Path
from types import ModuleType

from pazz import __version__
from pazz.errors import InputError
from pazz.evaluation.plan import sweeps
from pazz.evaluation.plan.documents import Document, read_document, write_document
from pazz.evaluation.plan.jobs import Job, settings_of
from pazz.evaluation.plan.profiles import Config, load_profile
from pazz.evaluation.plan.rehearsal import rehearse
from pazz.evaluation.routes.stanford import backbone_files, stanford_files
from pazz.evaluation.translate.translation import (
    OWN_EXPERIMENTS,
    layout_of,
)
from pazz.locations import shipped


def experiment_module(name: str) -> ModuleType:
    return importlib.import_module(f"pazz.evaluation.experiments.{name}")


def plan(profile: str, output: Path) -> Document:
    config = load_profile(profile)
    data = config["routes"] if isinstance(config["routes"], str) else "own"
    if data == "stanford" and not stanford_files():
        data = "synthetic"
    recipes = config["topologies"]
    left_out = [name for name, recipe in recipes.items() if not _can_be_built(recipe, config)]
    jobs = list(_jobs(config, left_out))
    if not jobs:
        raise InputError("no experiment has a topology to run on", profile)
    at_points = [(job, point) for job in jobs for point in _points(config, job)]
    for key in config.get("sweeps", {}):
        if not any(key in point for _, point in at_points):
            raise InputError(f"{key} is swept, but no experiment of this profile reads it", profile)
    for point in {str(point): point for _, point in at_points}.values():
        at_it = (job for job, its_point in at_points if its_point == point)
        rehearse(sweeps.at_point(config, point), data, at_it)
    write_document(
        output,
        profile=Path(profile).stem,
        config=config,
        data=data,
        commit=current_commit(),
        left_out=left_out,
        jobs=dict(_described(config, job, point) for job, point in at_points),
    )
    return read_document(output)


def _jobs(config: Config, left_out: list[str]) -> Iterator[Job]:
    for experiment in config["experiments"]:
        for topology in _topologies_of(experiment, config, left_out):
            repetitions = settings_of(config, experiment, topology).get("repetitions", 1)
            yield from (Job(experiment, topology, number) for number in range(1, repetitions + 1))


def _points(config: Config, job: Job) -> Iterator[sweeps.Point]:
    reads = getattr(experiment_module(job.experiment), "READS", ())
    return sweeps.points(config, job.experiment, job.topology, reads)


def _described(config: Config, job: Job, point: sweeps.Point) -> tuple[str, Document]:
    """A job's name at a point, and its entry in the plan."""
    entry = asdict(job) | _needs(job, config)
    if point:
        entry["point"] = point
    if job.topology and (shaping := sweeps.of_network(point, OWN_EXPERIMENTS)):
        entry["network"] = job.topology + sweeps.suffix(config, shaping)
    return job.name + sweeps.suffix(config, point), entry


def _can_be_built(recipe: Config, config: Config) -> bool:
    """Whether the data for a topology is at hand.

    The backbone is fetched only if it will be used.
    """
    is_used = any(_is_for(experiment, recipe) for experiment in config["experiments"])
    is_ours = recipe["builder"] == "stanford" and "rules" not in recipe
    return not (is_ours and is_used) or bool(backbone_files())


def _needs(job: Job, config: Config) -> dict[str, bool]:
    is_sealed, recipe = (
        experiment_module(job.experiment).SEALED,
        config["topologies"].get(job.topology, {}),
    )
    return {"sealed": is_sealed, "calibrated": is_sealed and job.experiment not in recipe}


def _is_for(experiment: str, recipe: Config) -> bool:
    """A topology with settings of its own for some experiments is for those alone."""
    own = [name for name in OWN_EXPERIMENTS if name in recipe]
    return experiment in own or not own


def _topologies_of(experiment: str, config: Config, left_out: list[str]) -> Iterable[str | None]:
    scope = experiment_module(experiment).TOPOLOGIES
    recipes = {
        name: recipe
        for name, recipe in config["topologies"].items()
        if name not in left_out and _is_for(experiment, recipe)
    }
    if scope == "multi-source":
        return [name for name, recipe in recipes.items() if len(layout_of(recipe).sources) > 1]
    if scope == "own":
        return [name for name, recipe in recipes.items() if experiment in recipe] or list(recipes)
    if scope == "each":
        return list(recipes)
    named = config["experiments"][experiment].get("topology")
    return [] if named in left_out else [named]


def current_commit() -> str:
    if given := os.environ.get("PAZZ_COMMIT"):
        return given
    command = ["git", "-C", str(shipped(".")), "describe", "--always", "--dirty", "--abbrev=12"]
    try:
        if shipped(".git").exists():
            return subprocess.run(
                command, capture_output=True, text=True, check=True
            ).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        pass
    return f"release {__version__}"
