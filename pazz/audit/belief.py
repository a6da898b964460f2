"""Where an audit has its belief from: a network folder, or a controller's messages."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Protocol

from pazz.audit.switch import Bridge
from pazz.errors import InputError
from pazz.monitor.rule_watch import folder_stamp
from pazz.network.folder import load_network
from pazz.network.model import Network, Port, Topology
from pazz.relay.relay import Relay
from pazz.switches.channel import ANSWER_SECONDS
from pazz.yaml_file import unknown


class Believed(NamedTuple):
    network: Network
    bridges: Mapping[str, str]  # By each of its switches that can be compared.
    doubts: tuple[str, ...] = ()  # Why others cannot.


class Belief(Protocol):
    def now(self, bridges: Mapping[str, Bridge]) -> Believed:
        """What the bridges should hold, going by all that was known before the call."""

    def wait(self, seconds: float) -> None: ...


class FolderBelief:
    """A network folder, which is read again when it changes."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._stamp = folder, folder_stamp(folder)
        self._network = load_network(folder)

    def now(self, bridges: Mapping[str, Bridge]) -> Believed:
        if (stamp := folder_stamp(self._folder)) != self._stamp:
            self._network, self._stamp = load_network(self._folder), stamp
        unnamed = bridges.keys() - self._network.topology.dpids.keys()
        by_dpid = {bridges[name].dpid: name for name in unnamed}
        named, doubts = {}, []
        for switch, dpid in self._network.topology.dpids.items():
            if bridge := switch if switch in bridges else by_dpid.get(dpid):
                named[switch] = bridge
            else:
                doubts.append(f"no bridge here has the name or the dpid of {switch}")
        if not named:
            cause = unknown("bridge", next(iter(self._network.topology.dpids)), list(bridges))
            raise InputError(f"{cause}, and no dpid is a bridge's either", self._folder)
        return Believed(self._network, named, tuple(doubts))

    def wait(self, seconds: float) -> None:
        time.sleep(seconds)


class RelayBelief:
    """What a controller has told the bridges through the relay. Every port counts as an edge."""

    def __init__(self, relay: Relay) -> None:
        self._relay = relay

    def now(self, bridges: Mapping[str, Bridge]) -> Believed:
        self._relay.poll()
        self._relay.ask(time.monotonic())
        self._relay.wait_until_installed(ANSWER_SECONDS)
        switches, doubts = {}, []
        for name, bridge in bridges.items():
            switch = self._relay.switches.get(bridge.dpid)
            if not (switch and switch.answers):
                doubts.append(f"{name} does not speak OpenFlow 1.0 or 1.3 through the relay")
            elif switch.condition.setup and switch.condition.setup.other_controllers:
                doubts.append(f"{name} {switch.condition.obstacle}")
            elif switch.belief.doubt:
                doubts.append(f"the belief about {name} is not known, as {switch.belief.doubt}")
            else:
                switches[name] = switch
        topology = Topology({name: bridges[name].dpid for name in switches}, (), ())
        edges = (
            Port(name, port) for name, switch in switches.items() for port in switch.condition.ports
        )
        network = Network(
            replace(topology, edges=tuple(edges)),
            {name: switch.belief.rules_as_sent() for name, switch in switches.items()},
            {name: switch.belief.groups for name, switch in switches.items()},
        )
        return Believed(network, {name: name for name in switches}, tuple(doubts))

    def wait(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        while (left := until - time.monotonic()) > 0:
            self._relay.read(left)
