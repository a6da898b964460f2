"""How a probing session reaches the switches of a testbed."""

from __future__ import annotations

from pazz.probing.plan import ProbePlan
from pazz.probing.start import Access
from pazz.relay.relay import Relay
from pazz.testbed.links import TestbedLinks
from pazz.testbed.testbed import Testbed
from pazz.testbed.wiring import host_sender
from pazz.tester.collector import Collector


def access_to(
    testbed: Testbed,
    collector: Collector,
    plan: ProbePlan,
    use_dumps: bool,
    relay: Relay | None = None,
) -> Access:
    """A session's access to a testbed.

    With a `relay`, the rules are those of the controller behind it.
    """
    hosts = testbed.wiring.hosts
    return Access(
        collector,
        relay or testbed.controller,
        {port: host_sender(hosts[port]) for port in plan.sources + plan.side_sources},
        packet_outs=True,
        dump=(relay or testbed).dump if use_dumps else None,
        changed_meters=relay.changed_meters if relay and use_dumps else tuple,
        links=TestbedLinks(testbed.wiring, testbed.plane.topology),
        may_restart=relay is not None,
    )
