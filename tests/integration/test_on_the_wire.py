"""What the fork does to frames, seen by tcpdump and tshark rather than by PAZZ."""

import json
import signal
import socket
import subprocess
import time

import pytest
from manual import ROOT
from scapy.utils import RawPcapReader
from small_networks import DESTINATION, FLOWS, SOURCE, healthy_report, write_network

from pazz.controlplane.plane import ControlPlane
from pazz.errors import PazzError
from pazz.evaluation.faults import TAGGING
from pazz.network.folder import load_network
from pazz.network.frames import Stream, trailer
from pazz.network.match_syntax import parse_header
from pazz.network.model import Topology
from pazz.network.tags import shim
from pazz.switches.ovs_build import find_build
from pazz.switches.packets import frame_for
from pazz.testbed.ovs import OpenVSwitch
from pazz.testbed.replay import Replay, Traffic
from pazz.testbed.seal import run_sealed
from pazz.testbed.testbed import Options, Testbed
from pazz.testbed.wiring import Wiring, host_sender
from pazz.tester.collector import Collector
from pazz.tester.tester import Tester

HEADERS = ("tcp,nw_dst=198.18.0.9", "udp,dl_vlan=7,nw_dst=198.18.0.10")
FRAMES = [
    frame_for(parse_header(header), size) + trailer(Stream.PRODUCTION, 0)
    for header in HEADERS
    for size in (60, 1514)
]
FORGED = FRAMES[0][:12] + shim(0x12345678, 0xBEEF) + FRAMES[0][12:]
TRUNCATED = FRAMES[0][:12] + shim(1, 1)[:5]


def tcpdump(interface, path, *expression):
    with path.open("wb") as file:
        command = ["tcpdump", "-Z", "root", "--immediate-mode", "-U", "-i", interface, "-w", "-"]
        process = subprocess.Popen([*command, *expression], stdout=file, stderr=subprocess.PIPE)
    assert b"listening" in process.stderr.readline()
    return process


def capture(folder):
    """Sends the frames through veth links. Returns the tester's counts and mismatches."""
    plane = ControlPlane(load_network(folder))
    testbed, collector = Testbed(plane, Options("veth")), Collector()
    testbed.sample_exits(collector.port, 1)
    # tshark 4.0 stumbles over the counter records that stock Open vSwitch sends too.
    testbed.ovs.vsctl("set", "sFlow", "br0", "polling=0")
    hosts, link = testbed.wiring.hosts, testbed.wiring.interfaces[SOURCE._replace(number=2)]
    dumps = [
        tcpdump(link, folder / "link.pcap"),
        tcpdump(hosts[DESTINATION], folder / "sink.pcap"),
        tcpdump("lo", folder / "sflow.pcap", "udp"),
    ]
    send, tester = host_sender(hosts[SOURCE]), Tester(plane, plane.topology, [SOURCE])
    for frame in (TRUNCATED, *FRAMES, FORGED):
        send(frame)
        time.sleep(0.05)
    mismatches, deadline = [], time.monotonic() + 10
    while tester.counts.samples <= len(FRAMES) and time.monotonic() < deadline:
        mismatches += tester.check(collector.read(0.1))
    time.sleep(0.3)
    for dump in dumps:
        dump.send_signal(signal.SIGINT)
        dump.communicate()
    testbed.ovs.check_alive()
    return tester.counts, mismatches, collector.port


@pytest.fixture(scope="module")
def wire(tmp_path_factory):
    folder = write_network(tmp_path_factory.mktemp("wire") / "net", **FLOWS)
    return folder, *run_sealed(capture, folder)


def frames_in(path):
    with RawPcapReader(str(path)) as reader:
        return [frame for frame, _ in reader]


def test_a_link_carries_the_shim(wire):
    on_link = frames_in(wire[0] / "link.pcap")[: len(FRAMES)]
    assert [frame[12:14].hex() for frame in on_link] == ["2080"] * len(FRAMES)
    assert [frame[:12] + frame[20:] for frame in on_link] == FRAMES


def test_the_frame_that_leaves_equals_the_frame_that_entered(wire):
    assert frames_in(wire[0] / "sink.pcap") == [*FRAMES, FRAMES[0]]


def test_only_the_forged_shim_is_reported(wire):
    _, counts, (mismatch,), _ = wire
    assert counts.samples == len(FRAMES) + 1
    assert mismatch.report.verify_port & 0x12345678 == 0x12345678


def test_tshark_decodes_the_samples(wire):
    folder, counts, _, port = wire
    command = ["tshark", "-r", str(folder / "sflow.pcap"), f"-dudp.port=={port},sflow"]

    def fields(*arguments):
        return subprocess.check_output([*command, *arguments], text=True, stderr=subprocess.DEVNULL)

    assert fields("-Y", "_ws.malformed") == ""
    headers = fields("-Tfields", "-e", "sflow_245.header").replace(",", " ").split()
    report = healthy_report(ControlPlane(load_network(folder)))
    assert len(headers) == counts.samples
    assert headers[0][24:40] == shim(report.verify_port, report.verify_rule).hex()


def tag_in_c(vectors):
    """Each step is a bridge that gets the frame as the one before left it."""
    wiring = Wiring(Topology({"s1": 1}, (), (SOURCE, SOURCE._replace(number=2))), False)
    wiring.create_veths()
    ovs = OpenVSwitch(find_build())
    ovs.start_switch()
    bridge = "add-br br0 -- set Bridge br0 datapath_type=netdev fail_mode=secure"
    ovs.vsctl(*f"{bridge} -- add-port br0 edge1 -- set Interface edge1 ofport_request=999".split())
    sink = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(0x2080))
    sink.bind(("host1", 0x2080))
    sink.settimeout(10)
    shims = []
    for vector in vectors:
        frame = FRAMES[0]
        for step in vector["steps"]:
            dpid = f"other_config:datapath-id={int(step['dpid'], 16):016x}"
            ovs.vsctl("set", "Bridge", "br0", dpid)
            ovs.ofctl("del-flows", "br0")
            rule = "table={table},priority={priority},cookie={cookie}".format(**step)
            ovs.ofctl("add-flow", "br0", f"{rule},actions={TAGGING}output:999")
            packet = f"in_port={step['in_port']},packet={frame.hex()}"
            ovs.ofctl("packet-out", "br0", f"{packet},actions=resubmit(,{step['table']})")
            frame = sink.recv(2000)
        shims.append(frame[12:20].hex())
    return shims


def test_the_forks_tags_equal_the_worked_vectors():
    vectors = json.loads((ROOT / "tests/data/tag-vectors.json").read_text())
    # No rule can go into table 254, so that vector is left to the fork's own autotests.
    vectors = [one for one in vectors if all(step["table"] < 254 for step in one["steps"])]
    assert run_sealed(tag_in_c, vectors) == [vector["shim"] for vector in vectors]


def test_nothing_is_sent_on_an_interface_that_no_trial_made():
    with pytest.raises(PazzError, match="not a host of this testbed"):
        Replay(Traffic("lo", Stream.FUZZ, FRAMES, 1, 1), 1)
    with pytest.raises(PazzError, match="not a host of this testbed"):
        host_sender("lo")
