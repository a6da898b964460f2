"""A sample is read as the switch read it."""

import random
import re
from collections import Counter

import pytest
from generated.packets import odd_frame
from made_up_sflow import datagram, sample
from manual import ROOT
from small_networks import FLOWS, SOURCE, write_network

import pazz
from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.reports import ActualReport
from pazz.evaluation.benchmarks.datagrams import flow_sample
from pazz.network import tags
from pazz.network.frames import header_of, readings
from pazz.network.match_syntax import parse_header
from pazz.switches.ovs_build import find_build
from pazz.switches.packets import frame_for
from pazz.switches.unixctl import Unixctl
from pazz.testbed.ovs import OpenVSwitch
from pazz.testbed.seal import SCRATCH, run_sealed
from pazz.tester.grouping import Evidence, group_findings
from pazz.tester.tester import Tester

CASES = ROOT / "tests" / "data" / "cases"
MODELLED = re.compile(r"(?!in_port=|\w*vlan\w*1=|vlan_tci=)")


def flows_seen(frames, vlan_limit):
    ovs = OpenVSwitch(find_build())
    ovs.start_switch("--enable-dummy=override")
    ovs.vsctl(
        *["add-br", "br0", "--", "set", "Bridge", "br0", "datapath_type=dummy", "--"],
        "set",
        "Open_vSwitch",
        ".",
        f"other_config:vlan-limit={vlan_limit}",
    )
    unixctl = Unixctl(SCRATCH)
    traces = (unixctl.ask("ofproto/trace", "br0", "in_port=LOCAL", frame.hex()) for frame in frames)
    return [re.search("Flow: (.*)", trace)[1] for trace in traces]


@pytest.mark.parametrize("vlan_limit", [1, 2])
def test_odd_frames_are_read_as_open_vswitch_reads_them(vlan_limit):
    rng, kinds = random.Random(1), Counter()
    frames = [odd_frame(rng) for _ in range(3000)]
    for frame, flow in zip(frames, run_sealed(flows_seen, frames, vlan_limit), strict=True):
        terms = [term for term in flow.split(",") if MODELLED.match(term)]
        header, ours = parse_header(",".join(terms)), readings(frame, 12, len(frame))
        # A trace shows a first fragment's ports, which a lookup then hides.
        is_last = "nw_frag=first" in flow or vlan_limit == 2
        assert header == ours[-1 if is_last else 0], f"{frame.hex()}: {flow}"
        kinds[len(ours)] += 1
    assert kinds[2] > 100


@pytest.fixture
def plane(tmp_path):
    flows = FLOWS | {"s2": f"{FLOWS['s2']}\npriority=99,tcp,tp_dst=443,actions=output:2"}
    return ControlPlane(pazz.load_network(write_network(tmp_path, **flows)))


def test_a_first_fragment_may_match_with_or_without_its_ports_but_not_otherwise(plane):
    frame = bytearray(frame_for(parse_header("tcp,nw_dst=198.18.0.9,tp_dst=443")))
    frame[20] = 0x20
    assert header_of(frame) == parse_header("tcp,nw_dst=198.18.0.9,nw_frag=first")
    tester, mismatches = Tester(plane, plane.topology, [SOURCE]), []
    for port, wrong in ((0, 0), (443, 0), (443, 1)):
        (path,) = pazz.expect(plane.network(), "s1:1", f"tcp,nw_dst=198.18.0.9,tp_dst={port}").paths
        tagged = frame[:12] + tags.shim(path.verify_port, path.verify_rule ^ wrong) + frame[12:]
        made = flow_sample(ActualReport(4, 1, 0, 0, 0), bytes(tagged))
        mismatches.append(len(tester.check([datagram([made])])))
    assert (mismatches, tester.counts.unjudged) == ([0, 0, 1], 0)


def test_two_vlan_tags_on_switches_that_look_behind_both():
    folder = CASES / "two-vlan-tags"
    assert pazz.assert_consistent(folder, folder / "sflow.pcap").samples == 5


def tags_along(network, *hops):
    """Each hop is an in-port, and the number of its switch's rule."""
    verify_port, verify_rule = 0, 1
    for switch, in_port, rule in hops:
        dpid = network.topology.dpids[switch]
        verify_port |= tags.port_bits(dpid, in_port)
        verify_rule = tags.chain_rule(verify_rule, dpid, network.rules[switch][rule])
    return verify_port, verify_rule


def judged(network, *samples):
    plane, evidence = ControlPlane(network), Evidence()
    tester = Tester(plane, plane.topology, network.topology.edges)
    evidence.add(tester.check([datagram(samples)]))
    return tester.counts, group_findings(plane, tester, evidence)


def test_the_later_laps_of_the_controllers_own_loop_are_not_judged():
    network = pazz.load_network(CASES / "healthy-loop")
    first, lap = [("s1", 1, 0), ("s3", 3, 0)], [("s2", 1, 0), ("s1", 3, 0), ("s3", 3, 0)]
    laps = (tags_along(network, *first, *lap * count) for count in range(3))
    counts, findings = judged(network, *(sample("udp,nw_dst=198.18.3.1", (3, 1), t) for t in laps))
    assert (counts.samples, counts.looping, findings) == (3, 2, [])


def test_samples_alone_show_which_switch_changed_a_header():
    network = pazz.load_network(CASES / "vlan-stripped")
    left = sample("udp,nw_dst=198.18.0.1", (3, 1), tags_along(network, ("s1", 1, 0), ("s3", 2, 1)))
    (finding,) = judged(network, left)[1]
    assert (finding.switch, str(finding.changed[0])) == ("s2", "dl_vlan from 10 to none")
