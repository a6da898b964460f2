"""`pazz step translate`."""

from __future__ import annotations

from pathlib import Path

from pazz.evaluation.plan.documents import Document, read_plan
from pazz.evaluation.plan.sweeps import at_point
from pazz.evaluation.routes.reading import route_tables
from pazz.evaluation.translate.scenario import save_scenario
from pazz.evaluation.translate.translation import translate


def translate_topology(plan_file: Path, network: str, output: Path) -> None:
    """`network` is a topology's name, or the name that it has at a point of a sweep."""
    plan = read_plan(plan_file)
    job: Document = next(
        (job for job in plan["jobs"].values() if job.get("network") == network), {}
    )
    config = at_point(plan["config"], job.get("point", {}))
    recipe = config["topologies"][job.get("topology", network)]
    # The paper's networks take only the prefixes of Stanford's routes.
    recipe = {"keep_next_hops": plan["data"] == "own"} | recipe
    scenario = translate(recipe, route_tables(config, plan["data"]), config["seed"])
    save_scenario(scenario, output, plan["data"])
