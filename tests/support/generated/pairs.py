"""Holding `pazz diff` of a network and its changed copy against stock Open vSwitch."""

import random
from collections import Counter
from dataclasses import replace

from generated.isolation import isolated
from generated.networks import draw_case
from generated.oracle import Oracle
from generated.packets import plain_frame
from pazz.controlplane.difference_search import DifferenceSearch
from pazz.controlplane.header_paths import HeaderPaths
from pazz.controlplane.matches import matches_of
from pazz.controlplane.plane import ControlPlane
from pazz.errors import PazzError
from pazz.network.fields import DL_DST, DL_SRC
from pazz.network.folder import load_network
from pazz.network.frames import header_of
from pazz.network.match_syntax import format_header
from pazz.network.model import CONTROLLER
from pazz.testbed.seal import SCRATCH

_FRAMES = 60


def compare_pairs(seeds):
    """Counts the drawn packets by outcome. A key that begins with `wrong` is a failure."""
    return sum((isolated(_compare, seed) for seed in seeds), Counter())


def _compare(seed):
    case, rng = replace(draw_case(seed), down=()), random.Random(seed)
    sources = [case.edges[0], rng.choice(case.edges)]
    packets = [(source, plain_frame(rng)) for source in sources for _ in range(_FRAMES)]
    try:
        oracle = Oracle(case)
        old, before = _as_dumped(case, oracle, "old"), [_way(oracle, *one) for one in packets]
        for line in case.fault:
            oracle.change(line)
    except PazzError as error:
        if "OFPBAC_BAD_TAG" not in str(error):
            raise
        return Counter(["pairs that Open vSwitch refused"])
    new, after = _as_dumped(case, oracle, "new"), [_way(oracle, *one) for one in packets]
    oracle.stop()
    search = DifferenceSearch((old, new))
    found = [(some, matches_of(search.space, some.headers)) for some in search.run()]
    planes = [ControlPlane(network, search.space) for network in (old, new)]
    counts = Counter(["pairs"])
    for (source, frame), first, second in zip(packets, before, after, strict=True):
        port, header = old.topology.edge(source), header_of(frame)
        differs = any(
            port in some.sources and _holds(search, some, its, header) for some, its in found
        )
        if differs == (first != second):
            counts["differ in both" if differs else "alike in both"] += 1
        elif search.space.holds(search.unjudged[port], header):
            counts["loop, or leave the model"] += 1
        else:
            paths = [HeaderPaths(plane, port, header) for plane in planes]
            counts[
                _excuse(planes, paths, differs) or f"wrong: {seed} {port} {format_header(header)}"
            ] += 1
    return counts


def _holds(search, traffic, matches, header):
    """By the matches that a user is shown, where those are whole."""
    if not matches.is_whole:
        return search.space.holds(traffic.headers, header)
    return any(match.covers(header) for match in matches.included) and not any(
        match.covers(header) for match in matches.excluded
    )


def _excuse(planes, paths, differs):
    """Why one trace cannot show what the model says."""
    if any(plane.forwarding.traits.may_be_misread(paths[0].start[1]) for plane in planes):
        return "of a kind that Open vSwitch does not rewrite"
    if any(here.has_choice for some in paths for here in some.treatments.values()):
        return "meet a choice, of which a trace takes one branch"
    header = paths[0].start[1]
    is_moved = any(plane.forwarding.traits.moved & DL_SRC.mask for plane in planes)
    if differs and is_moved and DL_SRC.of(header) == DL_DST.of(header):
        return "have equal addresses, of which a rule copies one to the other"
    if differs and any(port.number == CONTROLLER for some in paths for port in some.ends):
        return "go to the controller, which the oracle does not show"
    return None


def _way(oracle, source, frame):
    fate = oracle.fate(source, frame)
    ways = {(port, leaving, tuple(at for at, _ in path)) for port, leaving, path in fate.deliveries}
    return "loops" if fate.loops else ways


def _as_dumped(case, oracle, name):
    flows, groups = (
        {switch: oracle.dump(what, switch) for switch in case.dpids} for what in ("flows", "groups")
    )
    replace(case, flows=flows, groups=groups).write(SCRATCH / name)
    return load_network(SCRATCH / name)
