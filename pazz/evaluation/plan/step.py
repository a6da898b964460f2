"""`pazz step plan`."""

from __future__ import annotations

import importlib
import os
import subprocess
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from types import ModuleType

from pazz import __version__
from pazz.errors import InputError
from pazz.evaluation.plan.documents import Document, read_document, write_document
from pazz.evaluation.plan.jobs import Job, repeated
from pazz.evaluation.plan.plugins import TOPOLOGIES
from pazz.evaluation.plan.profiles import Config, load_profile
from pazz.evaluation.routes.stanford import backbone_files, stanford_files
from pazz.evaluation.translate.translation import (
    builder_options,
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
    jobs = [
        job
        for name in config["experiments"]
        for job in repeated(name, config, _topologies_of(name, config, left_out))
    ]
    if not jobs:
        raise InputError("no experiment has a topology to run on", profile)
    write_document(
        output,
        profile=Path(profile).stem,
        config=config,
        data=data,
        commit=current_commit(),
        left_out=left_out,
        jobs={job.name: asdict(job) | _needs(job, config) for job in jobs},
    )
    return read_document(output)


def _can_be_built(recipe: Config, config: Config) -> bool:
    """Whether the data for a topology is at hand.

    The backbone is fetched only if it will be used.
    """
    is_used = "locating" not in recipe or "locating" in config["experiments"]
    is_ours = recipe["builder"] == "stanford" and "rules" not in recipe
    return not (is_ours and is_used) or bool(backbone_files())


def _needs(job: Job, config: Config) -> dict[str, bool]:
    is_sealed, recipe = (
        experiment_module(job.experiment).SEALED,
        config["topologies"].get(job.topology, {}),
    )
    return {"sealed": is_sealed, "calibrated": is_sealed and job.experiment not in recipe}


def _topologies_of(experiment: str, config: Config, left_out: list[str]) -> Iterable[str | None]:
    """One with `locating` settings of its own is for that experiment alone."""
    scope = experiment_module(experiment).TOPOLOGIES
    recipes = {
        name: recipe
        for name, recipe in config["topologies"].items()
        if name not in left_out and (experiment == "locating" or "locating" not in recipe)
    }
    if scope == "multi-source":
        layouts = {
            n: TOPOLOGIES.call(recipe["builder"], **builder_options(recipe))
            for n, recipe in recipes.items()
        }
        return [name for name, layout in layouts.items() if len(layout.sources) > 1]
    named = config["experiments"][experiment].get("topology")
    if scope == "each":
        return list(recipes)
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
