"""`pazz step`: what the Snakefile's rules run."""

from __future__ import annotations

import argparse
from pathlib import Path

from pazz.cli.common import CONSISTENT, Commands, add_command, say


def register(commands: Commands) -> None:
    example = "pazz step plan smoke --output results/smoke/plan.json"
    parser = add_command(commands, "step", "run one step of the workflow (internal)", example, _run)
    steps = parser.add_subparsers(dest="step", required=True)

    def step(name: str, summary: str, /, **positional: type) -> argparse.ArgumentParser:
        step_parser = steps.add_parser(name, help=summary)
        for argument, kind in positional.items():
            step_parser.add_argument(argument, type=kind)
        step_parser.add_argument("--output", type=Path, required=True)
        return step_parser

    step("plan", "check a profile and list its jobs", profile=str)
    step("translate", "make a topology's network folder", plan=Path, topology=str)
    step("calibrate", "find a network's loss-free rate", plan=Path, network=Path)
    job = step("job", "run one trial or benchmark", plan=Path, name=str)
    job.add_argument("--network", type=Path)
    job.add_argument("--calibration", type=Path)
    step("score", "gather results into tidy CSV files").add_argument(
        "results", type=Path, nargs="+"
    )
    step("plot", "draw figures, tables and the report from the CSV files", tidy=Path)


def _run(args: argparse.Namespace) -> int:
    if args.step == "plan":
        from pazz.evaluation.plan import step

        plan = step.plan(args.profile, args.output)
        say(f"{len(plan['jobs'])} jobs on {plan['data']} tables")
        if cost := plan["config"].get("cost"):
            say(f"This profile takes {cost}. It can be stopped and resumed at any time.")
    elif args.step == "translate":
        from pazz.evaluation.translate.step import translate_topology

        translate_topology(args.plan, args.topology, args.output)
    elif args.step == "calibrate":
        from pazz.evaluation.calibrate.step import calibrate

        calibrate(args.plan, args.network, args.output)
    elif args.step == "job":
        from pazz.evaluation.job.step import run_job

        run_job(args.plan, args.name, args.network, args.calibration, args.output)
    elif args.step == "score":
        from pazz.evaluation.score.tidy import score

        score(args.results, args.output)
    else:
        from pazz.evaluation.plot.outputs import plot

        plot(args.tidy, args.output)
    return CONSISTENT
