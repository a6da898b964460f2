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
from pazz.evaluation.plan.documents import Document, read_document, write_document
from pazz.evaluation.plan.jobs import repeated
from pazz.evaluation.plan.plugins import TOPOLOGIES
from pazz.evaluation.plan.profiles import Config, load_profile
from pazz.evaluation.routes.stanford import stanford_files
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
    jobs = [
        job
        for name in config["experiments"]
        for job in repeated(name, config, _topologies_of(name, config))
    ]
    write_document(
        output,
        profile=Path(profile).stem,
        config=config,
        data=data,
        commit=current_commit(),
        jobs={
            job.name: asdict(job) | {"sealed": experiment_module(job.experiment).SEALED}
            for job in jobs
        },
    )
    return read_document(output)


def _topologies_of(experiment: str, config: Config) -> Iterable[str | None]:
    recipes, scope = config["topologies"], experiment_module(experiment).TOPOLOGIES
    if scope == "multi-source":
        layouts = {
            n: TOPOLOGIES.call(r["builder"], **builder_options(r)) for n, r in recipes.items()
        }
        return [name for name, layout in layouts.items() if len(layout.sources) > 1]
    return list(recipes) if scope == "each" else [config["experiments"][experiment].get("topology")]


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
