import json
import random
from ipaddress import IPv6Address
from itertools import islice, pairwise

import pytest
from packet_walker import PacketWalker
from random_networks import RandomNetwork
from small_networks import write_network

from pazz.controlplane.header_space import HeaderSpace
from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.predicates import compile_rules
from pazz.controlplane.reports import Query
from pazz.evaluation.baselines.plain_loop import compile_rule_by_rule
from pazz.network.fields import destination_match
from pazz.network.folder import load_network
from pazz.network.match_syntax import parse_header
from pazz.network.model import Rule, output


def contains(plane, headers, header):
    return (headers & plane.space.matching(header, -1)).satisfiable()


def assert_agrees_with_walker(plane, network, case):
    source, destination = case.source, case.destination
    reachable = plane.reachable(source, destination)
    paths, loops = set(), False
    for header in case.headers():
        walker = PacketWalker(network, source, header)
        (reports,) = plane.expected_reports((source,), [Query(header)])
        assert {report[:3] for report in reports} == walker.reports()
        arrived = {steps for exit_port, steps in walker.paths if exit_port == destination}
        assert contains(plane, reachable, header) == bool(arrived)
        paths |= arrived
        loops |= walker.loops
    reach = plane.reach(source, destination)
    listed = list(plane.paths(source, destination))
    assert set(listed) == paths
    assert reach.paths == len(listed) == len(paths)
    assert bool(reach.loops) == loops
    for loop in reach.loops:
        assert PacketWalker(network, source, parse_header(loop.header)).loops
    return reach


def test_random_networks_agree_with_the_packet_walker():
    results = []
    for seed in range(300):
        case = RandomNetwork(seed, switches=3, acyclic=seed % 2)
        results.append(assert_agrees_with_walker(ControlPlane(case.network), case.network, case))
    # The comparison says little unless the networks deliver, branch and loop.
    assert sum(reach.paths > 3 for reach in results) > 30
    assert sum(bool(reach.loops) for reach in results) > 10


@pytest.mark.parametrize("seed", range(25))
def test_updates_equal_a_rebuild(seed):
    case = RandomNetwork(seed, switches=3, rules=5, acyclic=seed % 2)
    pair = case.source, case.destination
    plane = ControlPlane(case.network)
    plane.reachable(*pair), plane.corpus(*pair)
    for _ in range(40):
        switch = case.random.choice(list(case.topology.dpids))
        rules, draw = plane.rules(switch), case.random.random()
        if rules and draw < 0.35:
            plane.delete_rule(switch, case.random.choice(rules))
        elif rules and draw < 0.55:
            changed = case.random.choice(rules)._replace(actions=case.rule(switch).actions)
            plane.add_rule(switch, changed)
        else:
            plane.add_rule(switch, case.rule(switch))
        rebuilt = ControlPlane(plane.network(), plane.space)
        assert plane.reachable(*pair) == rebuilt.reachable(*pair)
        ours, theirs = plane.corpus(*pair), rebuilt.corpus(*pair)
        assert (ours.entry, ours.exit, ours.bits) == (theirs.entry, theirs.exit, theirs.bits)
        assert ours.protocols == theirs.protocols
    assert_agrees_with_walker(plane, plane.network(), case)


def test_a_chain_that_doubles_its_paths_at_each_of_40_switches(tmp_path):
    names = [f"s{number}" for number in range(1, 41)]
    topology = {
        "switches": {name: {"dpid": dpid} for dpid, name in enumerate(names, 1)},
        "links": [[f"{near}:2", f"{far}:1"] for near, far in pairwise(names)],
        "edges": ["s1:1", "s40:2"],
    }
    flows = {}
    for bit, name in enumerate(names):
        mask = IPv6Address(1 << bit)
        flows[name] = "\n".join(
            f"ipv6,ipv6_dst={value}/{mask},actions=output:2" for value in ("::", mask)
        )
    network = load_network(write_network(tmp_path, json.dumps(topology), **flows))
    plane = ControlPlane(network)
    assert plane.reach(*network.topology.edges).paths == 2**40
    first = list(islice(plane.paths(*network.topology.edges), 100))
    assert len(set(first)) == 100
    assert {len(path) for path in first} == {40}


@pytest.mark.parametrize("seed", range(40))
def test_leaving_out_redundant_routes_changes_no_predicate(seed):
    rng, space, rules = random.Random(seed), HeaderSpace(), {}
    for _ in range(60):
        length = rng.randrange(8)
        priority = length if rng.random() < 0.9 or seed % 2 else rng.randrange(8)
        match = destination_match(rng.getrandbits(32), length)
        rule = Rule(0, priority, *match, rng.choice([(), output(1), output(1), output(2)]))
        rules[rule.key] = rule
    plain = compile_rule_by_rule(space, rules.values())
    assert compile_rules(space, rules.values()) == {
        a: h for a, h in plain.items() if h.satisfiable()
    }
