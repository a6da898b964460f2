"""The control plane against `ofproto/trace` of the fork, on random networks and packets."""

import re
from collections import Counter
from dataclasses import replace

from random_networks import RandomNetwork

from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.reports import Query
from pazz.network import fields as f
from pazz.network import tags
from pazz.switches.packets import as_read, frame_for
from pazz.switches.unixctl import Unixctl
from pazz.testbed.seal import SCRATCH, run_sealed
from pazz.testbed.testbed import Testbed

NETWORKS, PACKETS = 8, 1300
DATAPATH_ACTION = re.compile(
    r"(?P<clone>clone\()|(?P<end>\))|(?P<output>\d+)|drop|,|userspace\([^()]*\([^()]*\)\)"
    r"|(?P<verify>verify)\((?P<pop>pop,?)?"
    r"(?:update\(port=(?P<bits>\w+),n_rules=(?P<rules>\d+),crc=(?P<crc>\w+)\),?)?"
    r"(?:push\(port=(?P<port>\w+),rule=(?P<rule>\w+)\))?\)"
)


def reports_in(actions, exits):
    """Run datapath actions. A report has the tags that the exit port strips."""
    reports, shim, stripped, saved, at = set(), None, None, [], 0
    while at < len(actions):
        action = DATAPATH_ACTION.match(actions, at)
        assert action, actions[at:]
        at = action.end()
        if action["clone"]:
            saved.append((shim, stripped))
        elif action["end"]:
            shim, stripped = saved.pop()
        elif action["output"]:
            assert not shim
            reports.add((exits[action["output"]], *stripped))
        if action["pop"]:
            shim, stripped = None, shim
        if shim and action["bits"]:
            verify_rule = shim[1]
            for _ in range(int(action["rules"])):
                verify_rule = tags.shift(verify_rule)
            shim = shim[0] | int(action["bits"], 0), verify_rule ^ int(action["crc"], 0)
        elif not shim and action["port"]:
            shim = int(action["port"], 0), int(action["rule"], 0)
    return reports


def nearby(header, rng):
    """A header with a few bits changed, so that it lands on either side of the rules' masks."""
    for field in f.fields_carried(f.DL_TYPE.of(header), f.NW_PROTO.of(header)):
        if field not in (f.DL_TYPE, f.NW_PROTO, f.VLAN_TCI) and rng.random() < 0.5:
            header ^= field.at(1 << rng.randrange(field.width))
    return as_read(header)


def compare(seed, has_select_groups):
    case = RandomNetwork(seed, switches=4, rules=14, fields=6, acyclic=True, ties=False)
    network, rng = case.network, case.random
    if not has_select_groups:
        groups = {
            switch: {number: group._replace(kind="all") for number, group in known.items()}
            for switch, known in network.groups.items()
        }
        network = replace(network, groups=groups)
    plane = ControlPlane(network)
    wiring, unixctl = Testbed(plane).wiring, Unixctl(SCRATCH)
    numbers = dict(re.findall(r"(edge\d+) \d+/(\d+)", unixctl.ask("dpif/show")))
    exits = {numbers[wiring.interfaces[edge]]: edge for edge in case.topology.edges}
    classes, packets, tally, differences = case.headers(), set(), Counter(), []
    while len(packets) < PACKETS:
        packets.add((rng.choice(case.topology.edges[:2]), nearby(rng.choice(classes), rng)))
    for source, header in sorted(packets):
        bridge, frame = wiring.bridges[source.switch], frame_for(header).hex()
        trace = unixctl.ask("ofproto/trace", bridge, f"in_port={source.number}", frame)
        actual = reports_in(re.search("Datapath actions: (.*)", trace)[1], exits)
        expected = {one[:3] for one in plane.expected_reports((source,), [Query(header)])[0]}
        in_graph = {
            edge
            for edge in case.topology.edges
            if (plane.reachable(source, edge) & plane.space.matching(header, -1)).satisfiable()
        }
        # A select group takes one of the buckets, all of which the control plane expects.
        agrees = actual <= expected if has_select_groups else actual == expected
        if not agrees or in_graph != {exit_port for exit_port, *_ in expected}:
            differences.append(f"{expected}\n{trace}")
        tally["delivered" if actual else "dropped"] += 1
    return tally, differences[:1]


def test_ten_thousand_packets_leave_where_expected_with_the_expected_tags():
    total = Counter()
    for seed in range(NETWORKS):
        tally, differences = run_sealed(compare, seed, has_select_groups=seed % 4 == 3)
        assert not differences, differences[0]
        total += tally
    assert total.total() >= 10_000
    assert min(total["delivered"], total["dropped"]) > 2000
