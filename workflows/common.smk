"""Names and input functions. Nothing here imports pazz: the host may have only Snakemake."""

import atexit
import json
import os
import sys
from pathlib import Path

from snakemake.exceptions import WorkflowError

from launch.outcome import Outcome, refuse
from launch.place import Place
from launch.profile_files import profile_files

if unknown := set(config) - {"profile", "part"}:
    raise WorkflowError(f"unknown --config key {min(unknown)!r}; settings go in a profile file")

PROFILE = str(config.get("profile", "quick"))
for file in [Path(PROFILE), *profile_files(PROFILE)]:
    if set(str(file)) & set("{}"):
        refuse(f"{file}: Snakemake takes braces in a file's name for a wildcard; rename it")

RESULTS = f"results/{Path(PROFILE).stem}"
FIGURES = f"figures/{Path(PROFILE).stem}"
PARTS = str(config["part"]).split(",") if "part" in config else []
OUTCOME = Outcome(Path(RESULTS), Path(FIGURES), PARTS)
STANFORD_MARK = Path(RESULTS, ".had-stanford-folder")

PLACE = Place.find(PROFILE, on_cluster_node=workflow.remote_exec)
# Not a param, since a change of place must not count as a reason to redo finished trials.
shell.prefix('set -euo pipefail; launch() {{ {PLACE.launcher} "$@"; }};')
# A timed job has a machine to itself: one of the VMs, or else every core of this host.
TIMED_THREADS = 1 if PLACE.vms else workflow.cores
if PLACE.vms:
    workflow.register_resource("vms", len(PLACE.vms))


wildcard_constraints:
    topology=r"[\w-]+",
    job=r"[\w.-]+",


def start_run():
    OUTCOME.start()
    PLACE.start(on_cluster=workflow.non_local_exec)
    if has_stanford_folder():
        STANFORD_MARK.parent.mkdir(parents=True, exist_ok=True)
        STANFORD_MARK.touch()


@atexit.register
def print_outcome():
    """Not in a hook: Snakemake writes more after those, and calls none if nothing is to be done."""
    has_run = workflow.is_main_process and getattr(workflow, "scheduler", None) and not workflow.dryrun
    if has_run and any(job.rule.name == "all" for job in workflow.dag.jobs):
        print(OUTCOME.last_lines(), end="")


def has_stanford_folder():
    """Naming the folder replaces a plan on synthetic tables. Forgetting it later discards nothing."""
    return bool(os.environ.get("PAZZ_STANFORD_DIR")) or STANFORD_MARK.exists()


def planned_jobs():
    with open(checkpoints.plan.get().output[0]) as plan:
        return json.load(plan)["jobs"]


def job_inputs(wildcards):
    job = planned_jobs()[wildcards.job]
    inputs = {"plan": f"{RESULTS}/plan.json"}
    if job["topology"]:
        network = job.get("network", job["topology"])
        inputs["network"] = f"{RESULTS}/networks/{network}"
        if job.get("calibrated", job["sealed"]):
            inputs["calibration"] = f"{RESULTS}/calibration/{network}.json"
    return inputs


def job_options(_, input):
    return [word for key in ("network", "calibration") if key in input.keys() for word in (f"--{key}", input[key])]


def job_results(_):
    return [f"{RESULTS}/jobs/{name}.json" for name in planned_jobs()]


def final_outputs(_):
    """A part is a topology, or an experiment that needs none. `pazz merge` draws the figures."""
    if workflow.dryrun:
        PLACE.check_profile()
    if not PARTS:
        return [f"{RESULTS}/tidy", FIGURES]
    parts = {name: job["topology"] or job["experiment"] for name, job in planned_jobs().items()}
    if unknown := set(PARTS) - set(parts.values()):
        known = ", ".join(dict.fromkeys(parts.values()))
        OUTCOME.refusal = f"{PROFILE} has no part {min(unknown)!r}; its parts are {known}"
        sys.exit(1)
    return [f"{RESULTS}/jobs/{name}.json" for name, part in parts.items() if part in PARTS]
