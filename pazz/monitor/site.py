"""A monitor's settings, and its connections to the switches."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from pazz.controlplane.address import Address
from pazz.controlplane.plane import ControlPlane
from pazz.monitor.rule_watch import RuleWatch
from pazz.monitor.saving import save_replaced
from pazz.network.model import Network, Topology
from pazz.network.topology_file import read_topology
from pazz.probing.prober import FrameSender
from pazz.relay.discovery import Discovery
from pazz.relay.relay import Relay
from pazz.session.observer import DatagramSource
from pazz.switches.channel import Channel
from pazz.switches.controller import Controller
from pazz.switches.sender import Sender
from pazz.tester.collector import Collector
from pazz.tester.critical import CriticalFlow


@dataclass(frozen=True)
class Settings:
    """What the operator has asked for."""

    folder: Path | None
    controller: Address
    sflow: Address
    interfaces: Mapping[str, str]  # By the edge port that each is plugged into.
    destination: str | None
    probe_rate: float
    every: float  # A sweep starts anew this often,
    sweep_seconds: float | None  # and lasts this long, or until the next.
    critical: Sequence[CriticalFlow]
    sampling: int
    upstream: Address | None = None  # Someone else's controller, to which the switches are relayed.
    packet_out_rate: float | None = None


@dataclass(frozen=True)
class Site:
    """A network that is being monitored, as far as it is known at the start."""

    plane: ControlPlane
    channel: Channel
    datagrams: DatagramSource
    senders: Mapping[str, FrameSender]  # By the name of their edge port.
    rule_watch: RuleWatch | None = None  # If the rules are a folder's.
    discovery: Discovery | None = None  # If no file gives the topology.


def connect(settings: Settings) -> Site:
    """Opens the interfaces, and listens for sFlow and for the switches."""
    senders = {port: Sender(interface) for port, interface in settings.interfaces.items()}
    collector = Collector(settings.sflow.host, settings.sflow.port or 0)
    folder, address = settings.folder, settings.controller
    if settings.upstream:
        topology, discovers = Topology({}, (), ()), True
        if folder and (folder / "topology.yaml").exists():
            topology, discovers = read_topology(folder / "topology.yaml"), False
        relay = Relay(address, settings.upstream, settings.packet_out_rate, discovers=discovers)
        discovery = Discovery(relay) if discovers else None
        return Site(ControlPlane(Network(topology, {})), relay, collector, senders, None, discovery)
    assert folder
    rule_watch = RuleWatch(folder)
    plane = ControlPlane(rule_watch.network)
    # A wrong port must be refused before any switch is touched.
    for name in filter(None, (*settings.interfaces, settings.destination)):
        plane.topology.edge(name)
    save = partial(save_replaced, folder)
    controller = Controller.listen(
        plane, address.host, address.port or 0, save, rule_watch.network.own_settings
    )
    return Site(plane, controller, collector, senders, rule_watch)
