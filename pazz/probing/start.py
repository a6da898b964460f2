"""Putting a probing session together. `trial`, `monitor` and the experiments all start here."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.reports import ActualReport
from pazz.network.model import Port
from pazz.probing.detector import ProbingDetector
from pazz.probing.dumps import Dump, DumpReader
from pazz.probing.in_step import InStep
from pazz.probing.located_faults import LocatedFaults
from pazz.probing.meter_watch import MeterWatch
from pazz.probing.prober import FrameSender, Prober
from pazz.probing.tools import Tools
from pazz.probing.triage import Diagnosis
from pazz.session.observer import DatagramSource, Observer
from pazz.session.passive import SentHeader
from pazz.session.scheduler import Scheduler
from pazz.session.session import Session
from pazz.switches.channel import ChangedMeter, Channel
from pazz.switches.links import Links
from pazz.tester.critical import CriticalFlow
from pazz.tester.faults import FaultStore
from pazz.tester.judge import Judge
from pazz.tester.tester import Tester

_JUDGING_SECONDS = 1  # A storm of samples must not hold the probes up for longer.

ProbingSession = Session[ProbingDetector]


@dataclass(frozen=True)
class Access:
    """How a session reaches the switches, and what it may do there."""

    datagrams: DatagramSource
    channel: Channel
    senders: Mapping[Port, FrameSender]
    packet_outs: bool  # Without them, faults stay suspected.
    dump: Dump | None = None
    changed_meters: Callable[[], Collection[ChangedMeter]] = tuple
    links: Links = field(default_factory=Links)
    may_restart: bool = False  # Whether switches may go, come, or hold rules from before.


def probing_session(
    plane: ControlPlane,
    sources: tuple[Port, ...],
    access: Access,
    critical: Sequence[CriticalFlow] = (),
    sampling: int = 1,
    sent_header: SentHeader | None = None,
    on_diagnosis: Callable[[Diagnosis], None] | None = None,
    on_packet_out: Callable[[ActualReport], None] = lambda report: None,
) -> ProbingSession:
    """A session that judges traffic from `sources`. It fuzzes once its detector has a plan.

    `on_diagnosis` hears what each suspicion is put down to. `on_packet_out` gets the samples
    that a running switch has marked, such as a controller's own packets. They are not judged.
    """
    channel, clock = access.channel, plane.clock
    tester = Tester(plane, plane.topology, sources, _JUDGING_SECONDS)
    observer = Observer(
        access.datagrams,
        tester,
        channel.take_packet_ins if access.packet_outs else None,
        on_packet_out if channel.is_relayed or access.may_restart else None,
        lambda: plane.forwarding.reported_bits,
    )
    for_probes = channel if access.packet_outs else None
    prober = Prober(plane, observer, access.senders, for_probes, access.links)
    store = FaultStore(clock)
    tools = Tools(
        plane,
        Judge(plane, plane.topology),
        prober,
        InStep(plane, channel, prober, access.may_restart),
        Scheduler(clock, lambda: prober.sent),
        store,
        LocatedFaults(plane, store),
        DumpReader(access.dump, channel.is_relayed, clock) if access.dump else None,
    )
    meters = MeterWatch(store, clock, access.changed_meters)
    detector = ProbingDetector(tools, tester, meters, critical, sampling, sent_header, on_diagnosis)
    return Session(clock, observer, tester, detector, tools.in_step)
