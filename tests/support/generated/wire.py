"""Whether a fault changes what leaves the forked switches, by the drawn frames themselves.

The oracle also counts a change to a rule that leaves no trace in any packet, such as one that is
met after the last output.
"""

import time
from collections import Counter

from generated.packets import drawn_frames
from pazz.controlplane.plane import ControlPlane
from pazz.network.folder import load_network
from pazz.network.injections import parse_injection
from pazz.testbed.seal import SCRATCH
from pazz.testbed.testbed import Testbed
from pazz.testbed.wiring import host_sender
from pazz.tester.collector import Collector
from pazz.tester.sflow import decode

_GAP_SECONDS, _QUIET_SECONDS = 0.003, 0.5


def shows_on_the_wire(case):
    case.write(SCRATCH / "net")
    topology = (network := load_network(SCRATCH / "net")).topology
    testbed, collector = Testbed(ControlPlane(network)), Collector()
    testbed.sample_exits(collector.port, 1)
    send = host_sender(testbed.wiring.hosts[topology.edges[0]])

    def leaving_after(lines):
        """Each frame that leaves by an edge port, with its tags."""
        testbed.inject([parse_injection(line, topology) for line in lines])
        datagrams = []
        for frame in drawn_frames(case.seed):
            send(frame)
            time.sleep(_GAP_SECONDS)
            datagrams += collector.read(0)
        quiet_since = time.monotonic()
        while time.monotonic() < quiet_since + _QUIET_SECONDS:
            more = [one for one in collector.read(_QUIET_SECONDS) if decode(one).samples]
            datagrams, quiet_since = datagrams + more, time.monotonic() if more else quiet_since
        samples = (sample for one in datagrams for sample in decode(one).samples)
        return Counter(one for one in samples if topology.by_dpid.get(one[0][:2]) in topology.edges)

    links_down = [line for line in case.injected if line not in case.fault]
    return leaving_after(links_down) != leaving_after(case.fault)
