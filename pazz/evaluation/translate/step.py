"""`pazz step translate`."""

from __future__ import annotations

from pathlib import Path

from pazz.errors import InputError
from pazz.evaluation.plan.documents import Document, read_plan
from pazz.evaluation.routes.stanford import stanford_files
from pazz.evaluation.routes.synthetic import synthetic_tables
from pazz.evaluation.routes.tables import RouteTable, read_route_table
from pazz.evaluation.translate.scenario import save_scenario
from pazz.evaluation.translate.translation import translate


def translate_topology(plan_file: Path, topology: str, output: Path) -> None:
    plan = read_plan(plan_file)
    config = plan["config"]
    scenario = translate(config["topologies"][topology], _route_tables(plan), config["seed"])
    save_scenario(scenario, output, plan["data"])


def _route_tables(plan: Document) -> list[RouteTable]:
    if plan["data"] == "synthetic":
        return synthetic_tables(plan["config"]["seed"])
    files = stanford_files() if plan["data"] == "stanford" else plan["config"]["routes"]
    if not files:
        raise InputError("the plan was made with the Stanford tables, which are now missing")
    return [read_route_table(Path(file)) for file in files]
