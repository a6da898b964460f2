"""The probing strategy wired to a testbed."""

from __future__ import annotations

from pazz.probing.investigation import Investigation
from pazz.probing.plan import ProbePlan
from pazz.relay.relay import Relay
from pazz.testbed.testbed import Testbed
from pazz.testbed.wiring import host_sender
from pazz.tester.collector import Collector

_MAX_TURNS = 8


def investigate(
    testbed: Testbed,
    collector: Collector,
    plan: ProbePlan,
    rate: float,
    use_dumps: bool,
    relay: Relay | None = None,
) -> Investigation:
    hosts = testbed.wiring.hosts
    entries = plan.sources + plan.side_sources
    senders = {port: host_sender(hosts[port]) for port in entries}
    dump = (relay or testbed).dump if use_dumps else None
    sources = testbed.plane.topology.edges if relay else plan.sources  # Every host talks.
    investigation = Investigation(
        testbed.plane, sources, collector, senders, relay or testbed.controller, True, dump
    )
    # The switch takes a packet one cable further a turn.
    investigation.prober.turns += min(testbed.wiring.cables, _MAX_TURNS)
    investigation.prober.loops_end = not testbed.wiring.has_live_cable
    investigation.prober.has_patch_links = testbed.wiring.cables < len(testbed.plane.topology.links)
    investigation.routine.follow(plan)
    investigation.rate = rate
    return investigation
