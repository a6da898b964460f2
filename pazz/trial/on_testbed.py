"""The probing strategy wired to a testbed."""

from __future__ import annotations

from pazz.probing.investigation import Investigation
from pazz.probing.schedule import Schedule
from pazz.testbed.testbed import Testbed
from pazz.testbed.wiring import host_sender
from pazz.tester.collector import Collector


def investigate(
    testbed: Testbed, collector: Collector, schedule: Schedule, rate: float, use_dumps: bool
) -> Investigation:
    hosts = testbed.wiring.hosts
    entries = schedule.sources + schedule.side_sources
    senders = {port: host_sender(hosts[port]) for port in entries}
    dump = testbed.dump if use_dumps else None
    investigation = Investigation(
        testbed.plane, schedule.sources, collector, senders, testbed.controller, dump
    )
    investigation.probes, investigation.rate = schedule.probes(anywhere=True), rate
    investigation.on_hops = schedule.note
    return investigation
