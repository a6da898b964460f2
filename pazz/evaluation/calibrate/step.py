"""`pazz step calibrate`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from pazz.evaluation.calibrate import calibration
from pazz.evaluation.plan.documents import read_plan, write_document
from pazz.evaluation.plan.profiles import Config
from pazz.evaluation.translate.scenario import load_scenario
from pazz.testbed.seal import run_sealed


def calibrate(plan_file: Path, network: Path, output: Path) -> None:
    row = run_sealed(_calibrate, read_plan(plan_file)["config"], network.absolute())
    write_document(output, calibration=row)


def _calibrate(config: Config, network: Path) -> dict[str, Any]:
    return calibration.calibrate(load_scenario(network), config)
