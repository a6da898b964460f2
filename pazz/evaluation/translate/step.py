"""`pazz step translate`."""

from __future__ import annotations

from pathlib import Path

from pazz.evaluation.plan.documents import Document, read_plan
from pazz.evaluation.plan.sweeps import at_point
from pazz.evaluation.routes.reading import route_tables
from pazz.evaluation.translate.scenario import Scenario, save_scenario
from pazz.evaluation.translate.translation import translate


def translate_topology(plan_file: Path, network: str, output: Path) -> None:
    """`network` is a topology's name, or the name that it has at a point of a sweep."""
    plan = read_plan(plan_file)
    job: Document = next(
        (job for job in plan["jobs"].values() if job.get("network") == network), {}
    )
    config = at_point(plan["config"], job.get("point", {}))
    scenario = scenario_of(config, job.get("topology", network), plan["data"], config["seed"])
    save_scenario(scenario, output, plan["data"])


def scenario_of(
    config: Document, topology: str, data: str, seed: int, draw_pair: bool = False
) -> Scenario:
    recipe = dict(config["topologies"][topology])
    if data == "own":  # A user's next hops are kept as they are, whatever paths that gives.
        recipe.setdefault("keep_next_hops", True)
        if recipe["keep_next_hops"] and isinstance(recipe.get("multipath"), dict):
            del recipe["multipath"]
    return translate(recipe, route_tables(config, data), seed, draw_pair)
