"""Algorithm 2, the guided fuzzer's guarantee, and MAX-COVERAGE."""

from ipaddress import ip_address, ip_network
from itertools import islice
from random import Random

import pytest
from small_networks import DESTINATION, FLOWS, SOURCE, write_network

from pazz.controlplane.drawing import shuffled
from pazz.controlplane.header_paths import HeaderPaths
from pazz.controlplane.plane import ControlPlane
from pazz.fuzzer.coverage import NO_SUCH_PROBE
from pazz.fuzzer.guided import GuidedFuzzer
from pazz.fuzzer.solver import HeaderSolver
from pazz.network.fields import (
    ARP,
    DL_SRC,
    DL_TYPE,
    IPV4,
    NW_DST,
    NW_PROTO,
    NW_SRC,
    SCTP,
    TCP,
    TP_DST,
    UDP,
)
from pazz.network.folder import load_network
from pazz.network.match_syntax import parse_header
from pazz.paper.algorithm2 import fuzz_headers
from pazz.probing.losses import max_coverage


def plane_with(folder, **flows):
    return ControlPlane(load_network(write_network(folder, **FLOWS | flows)))


def destinations(headers, count):
    return [ip_address(NW_DST.of(header)) for header in islice(headers, count)]


@pytest.mark.parametrize("size", [1, 2, 3, 100, 257])
def test_a_shuffle_gives_each_number_once(size):
    assert sorted(shuffled(size, 1)) == list(range(size))


def test_algorithm_2_exhausts_the_sweep_area_and_then_draws_from_the_rest(tmp_path):
    corpus = plane_with(tmp_path).corpus(SOURCE, DESTINATION)
    probed = destinations(fuzz_headers(corpus, 1), 3000)
    assert set(probed[:256]) == set(ip_network("198.18.1.0/24"))
    assert not any(address in ip_network("198.18.0.0/23") for address in probed[256:])
    assert len(set(probed)) == 3000
    assert probed == destinations(fuzz_headers(corpus, 1), 3000)
    assert probed != destinations(fuzz_headers(corpus, 2), 3000)


def test_the_first_probes_lie_just_outside_the_rules_edges(tmp_path):
    plane = plane_with(tmp_path, s1="tcp,nw_dst=198.18.0.0/24,tp_dst=80,actions=output:2")
    first = [
        one.header for one in islice(GuidedFuzzer(plane, [(SOURCE, DESTINATION)], 1).probes(), 4)
    ]
    assert {79, 81} <= set(map(TP_DST.of, first))
    assert {"198.17.255.255", "198.18.1.0"} <= set(map(str, destinations(first, 4)))


def test_each_kind_is_sent_to_a_destination_that_only_an_unreached_rule_names(tmp_path):
    s1 = "priority=1,ip,actions=output:2\npriority=2,udp,actions=drop"
    plane = plane_with(tmp_path, s1=s1, s3="udp,nw_dst=198.18.77.7,actions=output:2")
    probes = islice(GuidedFuzzer(plane, [(SOURCE, DESTINATION)], 1).probes(), 1000)
    there = [one for one in probes if NW_DST.of(one.header) == int(ip_address("198.18.77.7"))]
    assert {NW_PROTO.of(one.header) for one in there} == {TCP, UDP}
    assert {one.port for one in there} == {SOURCE}


@pytest.mark.parametrize("seed", range(20))
def test_no_uncovered_prefix_of_the_stated_length_escapes(tmp_path, seed):
    """Checked by brute force on /10s, with rules of which none is longer."""
    rng = Random(seed)

    def routes(port):
        prefixes = {
            ip_network((rng.getrandbits(32), rng.randint(3, 10)), strict=False) for _ in range(12)
        }
        lines = (f"priority={p.prefixlen},ip,nw_dst={p},actions=output:{port}" for p in prefixes)
        return prefixes, "\n".join(lines)

    (covered, entry), (_, last) = routes(2), routes(1)
    fuzzer = GuidedFuzzer(plane_with(tmp_path, s1=entry, s4=last), [(SOURCE, DESTINATION)], seed)

    def is_uncovered(address):
        return not any(ip_address(address) in prefix for prefix in covered)

    uncovered = list(filter(is_uncovered, range(0, 1 << 32, 1 << 22)))
    probed, length = set(), -1
    for _, header, *_ in islice(fuzzer.probes(), 8000):
        probed.update(filter(is_uncovered, [NW_DST.of(header)]))
        if (stated := fuzzer.coverage().ipv4_prefix) not in (None, length):
            length, shift = stated, 32 - stated
            assert {one >> shift for one in uncovered} <= {one >> shift for one in probed}
    assert length >= 10


def test_max_coverage_explains_most_losses_first():
    losses = [("a", "b"), ("b", "c"), ("b",), ("d", "e")]
    assert list(max_coverage(losses)) == [["b"], ["d", "e"]]


def test_no_probe_is_aimed_into_a_loop(tmp_path):
    ring = 'switches: {a: {dpid: 1}}\nlinks: [["a:2", "a:3"]]\nedges: ["a:1", "a:4"]'
    flows = (
        "priority=9,ip,nw_dst=198.18.0.0/29,actions=2,4\nin_port=3,ip,nw_dst=198.18.0.1,actions=4"
    )
    plane = ControlPlane(load_network(write_network(tmp_path, ring, a=flows)))
    source, rule = plane.topology.edges[0], min(plane.rules("a"), key=lambda one: one.priority)
    solver = HeaderSolver(
        plane, [source], plane.corpus(source, None), Random(1), by_packet_out=True
    )
    assert {solver.at_rule("a", rule).header % 8 for _ in range(20)} == {1}


@pytest.mark.parametrize("by_packet_out", [False, True])
def test_a_rule_in_a_loop_is_probed_with_a_ttl_that_ends_before_the_loop_closes(
    tmp_path, by_packet_out
):
    s1 = "ip,in_port=1,actions=dec_ttl,output:2\nip,in_port=2,actions=dec_ttl,in_port"
    plane = plane_with(tmp_path, s1=s1, s2="ip,actions=output:2,in_port")
    solver = HeaderSolver(plane, [SOURCE], plane.corpus(SOURCE, None), Random(1), by_packet_out)
    (rule,) = plane.rules("s2")
    for _ in range(20):
        paths = HeaderPaths(plane, *solver.at_rule("s2", rule)[:2])
        assert paths.is_judged
        assert any(rule in here.rules for here in paths.treatments.values())


def test_a_rule_that_no_probe_can_match_is_listed_with_the_reason(tmp_path):
    rewriting = "priority=24,ip,nw_dst=198.18.0.0/24,actions=mod_nw_tos:4,output:2"
    plane = plane_with(tmp_path, s1=f"{rewriting}\npriority=30,udp,ip_frag=first,actions=output:3")
    fuzzer = GuidedFuzzer(plane, [(SOURCE, DESTINATION)], 1, by_packet_out=True)
    list(islice(fuzzer.probes(), 200))
    gaps = {gap.why: gap.examples for gap in fuzzer.coverage(with_gaps=True).gaps}
    assert gaps[NO_SUCH_PROBE] == (
        "s1 priority=30,udp,nw_frag=first",
        "s3 priority=16,ip,nw_dst=198.18.0.0/16",  # Only that one leads there.
    )


def mixes(plane, traffic=()):
    fuzzer = GuidedFuzzer(plane, [(SOURCE, DESTINATION)], 1, by_packet_out=True)
    fuzzer.mixing.in_use.note(map(parse_header, traffic))
    rounds = (place for _ in range(20) for place in fuzzer.rule_coverage.every_rule())
    return [one.header for place in rounds for one in fuzzer.mixing.beside(*place)]


def test_plain_routes_are_mixed_only_with_a_destination_that_flows_share(tmp_path):
    plane = plane_with(tmp_path)
    scan = [f"tcp,nw_dst=198.18.0.{host}" for host in range(1, 99)]
    assert mixes(plane, scan) == []
    mixed = mixes(plane, [*scan, "udp,nw_dst=198.18.0.77"])
    protocols = {NW_PROTO.of(one) for one in mixed if NW_DST.of(one) & 0xFFFF == 77}
    assert protocols >= {TCP, UDP, SCTP}


def test_a_mix_borrows_no_address_that_a_switch_or_a_host_would_learn(tmp_path):
    host = "dl_src=02:00:00:00:07:07,nw_src=192.0.2.7"
    flows = dict.fromkeys(FLOWS, "actions=output:2") | {"s4": "actions=output:1"}
    mixed = mixes(plane_with(tmp_path, **flows | {"s3": f"ip,{host},actions=drop"}))
    hosts = parse_header(f"ip,{host}")
    with_address = {DL_TYPE.of(one) for one in mixed if NW_SRC.of(one) == NW_SRC.of(hosts)}
    assert ARP in set(map(DL_TYPE.of, mixed)) - with_address
    assert with_address == {IPV4}
    assert DL_SRC.of(hosts) not in set(map(DL_SRC.of, mixed))
