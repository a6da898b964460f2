"""Each topology's switches and links, and the links that its expected paths use."""

from __future__ import annotations

from pazz.api.drawing import MAX_PAIRS
from pazz.api.pictures import edge_notes, links_of
from pazz.api.used_links import ports_entered
from pazz.controlplane.plane import ControlPlane
from pazz.evaluation.plan.jobs import Assignment, Tables

TOPOLOGIES = "each"
SEALED = False


def run(assignment: Assignment) -> Tables:
    scenario = assignment.scenario
    topology = scenario.network.topology
    plane, destination = ControlPlane(scenario.network), scenario.destination
    entered = ports_entered(plane, scenario.sources, destination)
    notes = edge_notes(topology, scenario.sources, scenario.destination)
    switches = []
    for switch in dict.fromkeys((*notes, *topology.dpids)):
        x, y = scenario.positions.get(switch, (None, None))
        switches.append({"switch": switch, "ports": notes.get(switch), "x": x, "y": y})
    links = [link._asdict() for link in links_of(topology, entered)]
    pair_links = [
        {"source": str(source)} | link._asdict()
        for source in (scenario.sources if 1 < len(scenario.sources) <= MAX_PAIRS else ())
        for link in links_of(topology, ports_entered(plane, [source], destination))
        if link.forward or link.backward
    ]
    return {"switches": switches, "links": links, "pair_links": pair_links}
