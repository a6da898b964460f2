"""`pazz step job`."""

from __future__ import annotations

import os
import platform
import time
from dataclasses import asdict, replace
from pathlib import Path

from pazz.evaluation.plan.documents import read_document, read_plan, write_document
from pazz.evaluation.plan.jobs import Assignment, Job, Tables
from pazz.evaluation.plan.plugins import load_plugins
from pazz.evaluation.plan.step import current_commit, experiment_module
from pazz.evaluation.plan.sweeps import at_point
from pazz.evaluation.translate.step import scenario_of
from pazz.locations import shipped
from pazz.testbed.seal import run_sealed


def run_job(
    plan_file: Path, name: str, network: Path | None, calibration: Path | None, output: Path
) -> None:
    plan = read_plan(plan_file)
    job = Job(*(plan["jobs"][name][key] for key in ("experiment", "topology", "repetition")))
    calibrated = read_document(calibration)["calibration"] if calibration else {}
    point = plan["jobs"][name].get("point", {})
    assignment = Assignment(job, at_point(plan["config"], point), network, calibrated.get("pace"))
    getattr(experiment_module(job.experiment), "prepare", lambda: None)()
    started = time.monotonic()
    assignment = _with_own_pair(assignment, plan["data"])
    tables = run_sealed(_run, assignment) if plan["jobs"][name]["sealed"] else _run(assignment)
    write_document(
        output,
        job=asdict(job) | point,
        seed=assignment.seed,
        host=describe_host(),
        wall_seconds=round(time.monotonic() - started, 1),
        calibration=calibrated,
        tables=tables,
        left_out=plan.get("left_out", []),
        # A run may be resumed on newer code. A VM has no history to ask.
        commit=current_commit() if shipped(".git").exists() else plan["commit"],
        **{key: plan[key] for key in ("profile", "data", "config")},
    )


def _with_own_pair(assignment: Assignment, data: str) -> Assignment:
    """Draws the job's pair and makes the routes for it, if the experiment and the recipe ask."""
    job, config = assignment.job, assignment.config
    may_draw = getattr(experiment_module(job.experiment), "DRAWS_PAIR", False)
    if not (may_draw and job.topology and config["topologies"][job.topology].get("draw_pairs")):
        return assignment
    load_plugins(config["plugins"])
    drawn = scenario_of(config, job.topology, data, assignment.seed, draw_pair=True)
    return replace(assignment, drawn=drawn)


def _run(assignment: Assignment) -> Tables:
    load_plugins(assignment.config["plugins"])
    tables: Tables = experiment_module(assignment.job.experiment).run(assignment)
    return tables


def describe_host() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    model = next((line.partition(":")[2].strip() for line in lines if "model name" in line), "")
    system = platform.freedesktop_os_release().get("PRETTY_NAME", "Linux")
    return f"{len(os.sched_getaffinity(0))} cores, {model or platform.machine()}, {system}"
