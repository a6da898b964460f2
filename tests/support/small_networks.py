"""Small written-out networks, and what a healthy switch would report of a packet in them."""

from pazz.controlplane.reports import ActualReport, Query
from pazz.network.flow_syntax import FlowParser
from pazz.network.match_syntax import parse_header
from pazz.network.model import Port

SOURCE, DESTINATION = Port("s1", 1), Port("s4", 1)
DIAMOND = """\
switches: {s1: {dpid: 1}, s2: {dpid: 2}, s3: {dpid: 3}, s4: {dpid: 4}}
links: [["s1:2", "s2:1"], ["s1:3", "s3:1"], ["s2:2", "s4:2"], ["s3:2", "s4:3"]]
edges: ["s1:1", "s4:1"]
"""
FLOWS = {
    "s1": "priority=24,ip,nw_dst=198.18.0.0/24,actions=output:2",
    "s2": "priority=16,ip,nw_dst=198.18.0.0/16,actions=output:2",
    "s3": "priority=16,ip,nw_dst=198.18.0.0/16,actions=output:2",
    "s4": "priority=23,ip,nw_dst=198.18.0.0/23,actions=output:1",
}
DETOUR = FlowParser().rule("priority=30,ip,nw_dst=198.18.0.0/25,actions=output:3")


def write_network(folder, topology=DIAMOND, **flows):
    (folder / "flows").mkdir(parents=True)
    (folder / "topology.yaml").write_text(topology)
    for switch, text in (flows or FLOWS).items():
        (folder / "flows" / f"{switch}.flows").write_text(text + "\n")
    return folder


def healthy_report(plane, header="tcp,nw_dst=198.18.0.9"):
    packet = parse_header(header)
    ((expected,),) = plane.expected_reports((SOURCE,), [Query(packet)])
    return ActualReport(4, 1, packet, expected.verify_port, expected.verify_rule)
