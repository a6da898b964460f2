"""`pazz import` and `pazz check` against the real switch."""

import subprocess
import time

import pytest
from manual import ROOT
from random_networks import RandomNetwork

import pazz
from pazz.api.importing import import_network
from pazz.controlplane.plane import ControlPlane
from pazz.network.frames import Stream
from pazz.network.injections import read_injections
from pazz.network.match_syntax import parse_header
from pazz.switches.packets import frame_for
from pazz.testbed import wiring
from pazz.testbed.replay import Traffic
from pazz.testbed.seal import SCRATCH, run_sealed
from pazz.testbed.testbed import Options, Testbed
from pazz.tester.collector import Collector

TINY = ROOT / "examples" / "tiny"


def run_and_import(network, links, folder):
    # Plain pairs, as in Mininet.
    wiring.lay_cables = lambda ends: wiring.create_veths((*pair, 1600) for pair in ends)
    testbed = Testbed(ControlPlane(network), Options(links=links))
    import_network(folder / "all", SCRATCH)
    testbed.ovs.ofctl("add-flow", "br0", "priority=65000,actions=NORMAL")
    return import_network(folder / "one", SCRATCH, ["br0"]).inexact


@pytest.mark.parametrize("links", ["patch", "veth"])
def test_an_imported_network_is_the_one_that_runs(tmp_path, links):
    made = RandomNetwork(3, rules=15, acyclic=True, ties=False)
    inexact = run_sealed(run_and_import, made.network, links, tmp_path)
    imported = pazz.load_network(tmp_path / "all")
    names = dict(zip(imported.topology.dpids, made.topology.dpids, strict=True))

    def renamed(ports):
        return frozenset((names[switch], number) for switch, number in ports)

    assert set(map(renamed, imported.topology.links)) == set(map(frozenset, made.topology.links))
    assert renamed(imported.topology.edges) == set(made.topology.edges)
    assert imported.topology.edge("br0:edge0") == ("br0", 1)
    for bridge, switch in names.items():
        assert imported.topology.dpids[bridge] == made.topology.dpids[switch]
        assert imported.rules[bridge] == made.network.rules[switch]
        assert imported.groups[bridge] == made.network.groups[switch]
    assert [one.cause for one in inexact] == ["NORMAL"]


def test_a_folder_without_a_switch_is_named(tmp_path):
    with pytest.raises(pazz.PazzError, match="no Open vSwitch runs in"):
        import_network(tmp_path / "net", tmp_path)


def capture_a_fault(path):
    network, collector = pazz.load_network(TINY), Collector()
    testbed = Testbed(ControlPlane(network))
    testbed.inject(read_injections(TINY / "faults.inject", network.topology))
    testbed.sample_exits(collector.port, 1)
    command = ["dumpcap", "-q", "-i", "any", "-f", "udp and host 127.0.0.1", "-a", "duration:60"]
    dumpcap = subprocess.Popen([*command, "-w", path], stderr=subprocess.PIPE, text=True)
    assert any(line.startswith("File:") for line in dumpcap.stderr)
    headers = [f"tcp,nw_dst=198.18.{net}.{host}" for net in (0, 1) for host in range(10)]
    frames = [frame_for(parse_header(header)) for header in headers]
    host = testbed.wiring.hosts[network.topology.edge("s1:1")]
    traffic = Traffic(host, Stream.PRODUCTION, frames, 200, len(frames))
    testbed.play_unjudged([traffic], 5, collector)
    time.sleep(1)  # The kernel hands packets to dumpcap in blocks.
    dumpcap.terminate()
    dumpcap.wait()


def test_a_real_capture_shows_the_injected_fault(tmp_path):
    run_sealed(capture_a_fault, tmp_path / "sflow.pcapng")
    result = pazz.check(TINY, tmp_path / "sflow.pcapng")
    assert (result.samples, result.inconsistent) == (20, 10)
    assert [(finding.kind, finding.switch) for finding in result.findings] == [("type-a", "s1")]
