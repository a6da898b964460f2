"""Each topology's switches and links, and the links that its expected paths use."""

from __future__ import annotations

from pazz.api.pictures import edge_notes, links_of
from pazz.api.used_links import ports_entered
from pazz.controlplane.plane import ControlPlane
from pazz.evaluation.plan.jobs import Assignment, Tables

TOPOLOGIES = "each"
SEALED = False


def run(assignment: Assignment) -> Tables:
    scenario = assignment.scenario
    topology = scenario.network.topology
    entered = ports_entered(ControlPlane(scenario.network), scenario.sources, scenario.destination)
    notes = edge_notes(topology, scenario.sources, scenario.destination)
    switches = []
    for switch in dict.fromkeys((*notes, *topology.dpids)):
        x, y = scenario.positions.get(switch, (None, None))
        switches.append({"switch": switch, "ports": notes.get(switch), "x": x, "y": y})
    return {"switches": switches, "links": [link._asdict() for link in links_of(topology, entered)]}
