"""A network brought up on the forked Open vSwitch, inside the seal."""

from __future__ import annotations

import contextlib
import os
import re
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Literal

from pazz.controlplane.plane import ControlPlane
from pazz.errors import InputError, PazzError
from pazz.network.injections import (
    CACHE_COMMAND,
    GROUP_COMMANDS,
    METER_COMMANDS,
    PORT_COMMAND,
    Injection,
)
from pazz.network.model import Port
from pazz.network.values import format_port
from pazz.programs import run
from pazz.switches.controller import Controller
from pazz.switches.ovs_build import find_build, has_afxdp
from pazz.switches.packets import frame_for
from pazz.testbed.ovs import OpenVSwitch
from pazz.testbed.playing import Playback, Playing
from pazz.testbed.replay import Traffic
from pazz.testbed.stale_flows import plant
from pazz.testbed.wiring import Wiring
from pazz.tester.collector import Collector

STRAGGLER_SECONDS = 5  # Packets in a loop are sampled for ever, so the wait for them is bounded.

_POLL_SECONDS = 0.05
_PORT_SECONDS = 30
_DRAIN_SECONDS = 0.2  # For the switch to read what is in its queues.


@dataclass(frozen=True)
class Options:
    links: Literal["patch", "veth"] = "patch"
    # "auto" takes AF_XDP edges and a polling thread where the host allows, else packet sockets.
    edges: Literal["socket", "auto"] = "socket"
    tags_itself: bool = False  # For a controller that does not add the verify actions.
    # How long an unused flow stays cached. A timed replay needs the flows of the one before.
    idle_seconds: int = 600


class Testbed:
    """A network's switches and hosts. They end with the namespaces that `run_sealed` made."""

    __test__ = False

    def __init__(
        self, plane: ControlPlane, options: Options = Options(), controller_port: int | None = None
    ) -> None:
        """With `controller_port`, the switches wait for a controller that you start there."""
        build = find_build()
        self.plane = plane
        self._stale_flows: list[Injection] = []
        self.wiring = Wiring(plane.topology, options.links == "veth")
        self.wiring.create_veths()
        self.ovs = OpenVSwitch(build)
        self.ovs.start_switch()
        if controller_port is None:
            self.controller = Controller.listen(plane)
        cores = sorted(os.sched_getaffinity(0))
        self.afxdp = options.edges == "auto" and has_afxdp(build) and len(cores) > 1
        if self.afxdp:
            with contextlib.suppress(PazzError):  # libxdp pins its programs there.
                run("mount", "-t", "bpf", "bpf", "/sys/fs/bpf")
        self.ovs.vsctl(
            *("set", "Open_vSwitch", ".", f"other_config:pmd-cpu-mask={1 << cores[-1]:x}"),
            *("other_config:n-handler-threads=1", "other_config:n-revalidator-threads=1"),
            f"other_config:max-idle={1000 * options.idle_seconds}",
            "other_config:non-pmd-rx-batches=8",
            *self.wiring.vsctl_commands(controller_port or self.controller.port, self.afxdp),
            *(self.wiring.self_tagging() if options.tags_itself else ()),
        )
        if self.afxdp and self._broken_interfaces():
            self.afxdp = False
            edges = (self.wiring.interfaces[edge] for edge in self.wiring.hosts)
            commands = (("--", "set", "Interface", edge, "type=system") for edge in edges)
            self.ovs.vsctl(*chain.from_iterable(commands))
        if broken := self._broken_interfaces():
            raise PazzError(f"Open vSwitch could not open its ports: {broken}")
        self.wiring.raise_taps()
        if self.afxdp:  # The polling thread takes a whole core; leave it alone there.
            for process in (os.getpid(), self.ovs.switch_pid):
                os.sched_setaffinity(process, cores[:-1])
        for port, flags in plane.topology.port_flags.items():
            for flag in flags:
                words = self.wiring.bridges[port.switch], format_port(port.number), flag
                self.ovs.ofctl("mod-port", *words, versions="OpenFlow10")
        if controller_port is None:
            self.controller.wait_until_installed()

    def sample_exits(self, collector_port: int, sampling: int, probe_rate: int = 0) -> None:
        """Sample one packet in `sampling`, and up to `probe_rate` marked probes a second."""
        command = (
            f'--id=@sflow create sFlow agent=127.0.0.1 target="127.0.0.1:{collector_port}"'
            f" header=128 sampling={sampling} polling=1"
        )
        # Patch links report loops. A switch with neither those nor exits would sample on reception.
        ports = self.wiring.hosts if self.wiring.veth_links else self.wiring.interfaces
        for switch in {port.switch for port in ports}:
            command += f" -- set Bridge {self.wiring.bridges[switch]} sflow=@sflow"
            command += f" other_config:verify-probe-rate={probe_rate}"
        self.ovs.vsctl(*command.split())
        self._settle()

    def set_probes_apart(self) -> None:
        """Gives each probe its own connections in each switch, and has its tunnel reported."""
        setting = "-- set Bridge {} other_config:verify-testbed=true"
        self.ovs.vsctl(*" ".join(map(setting.format, self.wiring.bridges.values())).split())
        self._settle()
        self.plane.forwarding.is_testbed = True

    def inject(self, injections: Iterable[Injection]) -> None:
        for injection in injections:
            try:
                if injection.command == "swap-ports":
                    self.ovs.vsctl(*self.wiring.swap(*injection.ports))
                elif injection.command == "lose":
                    self.ovs.vsctl(*self.wiring.make_lossy(injection.ports[0], injection.percent))
                elif injection.command in ("link-down", "link-up"):
                    self._set_link(injection.ports[0], is_up=injection.command == "link-up")
                elif injection.command == CACHE_COMMAND:
                    self._stale_flows.append(injection)
                    # Across a patch link two switches share a cached flow, and both narrow it.
                    linked = self.plane.topology.peers
                    self._lay_cables(port for port in linked if port.switch == injection.switch)
                elif injection.command == PORT_COMMAND:
                    bridge = self.wiring.bridges[injection.switch]
                    self.ovs.ofctl("--", PORT_COMMAND, bridge, *injection.flow.split())
                elif injection.command in (*GROUP_COMMANDS, *METER_COMMANDS):
                    arguments = (
                        injection.command,
                        self.wiring.bridges[injection.switch],
                        *([injection.flow] if injection.flow else []),
                    )
                    self.ovs.ofctl("--", *arguments, versions="OpenFlow13,OpenFlow15")
                else:
                    options = ["--strict"] if injection.strict else []
                    bridge = self.wiring.bridges[injection.switch]
                    self.ovs.ofctl(*options, "--", injection.command, bridge, injection.flow)
            except PazzError as error:
                raise InputError(
                    str(error).splitlines()[0], injection.path, injection.line
                ) from None
        self._settle()

    def prepare_for(self, injections: Iterable[Injection]) -> None:
        """Lays the cables that later changes need, as that would lose packets amid traffic."""
        on_cables = (change for change in injections if change.command != "swap-ports")
        self._lay_cables(port for change in on_cables for port in change.ports)

    def make_every_link_a_cable(self) -> None:
        """For a testbed that has begun with patch links, as no trace can cross a cable."""
        if self._stale_flows:
            self.ovs.appctl("revalidator/resume")
        self._lay_cables(self.plane.topology.peers)
        self.wiring.limit_laps()
        self._settle()

    def _lay_cables(self, ports: Iterable[Port]) -> None:
        """Turns the links of these ports into veth cables."""
        if arguments := [word for port in ports for word in self.wiring.as_cable(port)]:
            self.ovs.vsctl(*arguments)

    def _set_link(self, port: Port, is_up: bool) -> None:
        self.ovs.vsctl(*self.wiring.set_carrier(port, is_up))
        ends, deadline = (port, self.plane.topology.peers[port]), time.monotonic() + _PORT_SECONDS
        while any(self.plane.forwarding.ports.is_up(end) != is_up for end in ends):
            if time.monotonic() > deadline:
                state = "up" if is_up else "down"
                raise PazzError(f"{port} and its peer were not reported to be {state}")
            time.sleep(0.01)

    def restore(self, switches: Iterable[str]) -> None:
        """Undo all changes to these switches' flows."""
        for switch in switches:
            self.controller.reinstall(switch)
        self.controller.wait_until_installed()
        self._settle()

    def dump(self, switch: str) -> str:
        bridge = self.wiring.bridges[switch]
        return self.ovs.ofctl("--no-stats", "dump-flows", bridge, versions="OpenFlow15")

    def dump_groups(self, switch: str) -> str:
        return self.ovs.ofctl("dump-groups", self.wiring.bridges[switch], versions="OpenFlow15")

    def trace(self, source: Port, header: int) -> str:
        bridge, frame = self.wiring.bridges[source.switch], frame_for(header).hex()
        return self.ovs.appctl("ofproto/trace", bridge, f"in_port={source.number}", frame)

    def start(self, traffic: Sequence[Traffic], seconds: float, max_loss: float = 1.0) -> Playing:
        """Starts the streams side by side. A replay far past `max_loss` is cut short."""
        return Playing(traffic, seconds, max_loss, self.ovs, self._offered_and_read)

    def play_unjudged(
        self, traffic: Sequence[Traffic], seconds: float, collector: Collector
    ) -> Playback:
        """Replays the streams to their end, and throws their samples away."""
        playing = self.start(traffic, seconds)
        while playing.goes_on():
            time.sleep(_POLL_SECONDS)
            collector.read(0)
        time.sleep(_DRAIN_SECONDS)
        collector.read(0)
        return playing.result()

    def packets_read(self) -> int:
        statistics = self.ovs.appctl("dpif-netdev/pmd-stats-show")
        return sum(map(int, re.findall(r"packets received: (\d+)", statistics)))

    def loss_so_far(self) -> float:
        """The share of all frames that were sent to a switch and never read by it."""
        offered, read = self._offered_and_read()
        return max(offered - read, 0) / max(offered, 1)

    def _offered_and_read(self) -> tuple[int, int]:
        return self.wiring.packets_offered(), self.packets_read()

    def _settle(self) -> None:
        """Drop the cached flows, which would act on old settings until they are revalidated."""
        self.ovs.appctl("revalidator/purge")
        if self._stale_flows:
            plant(self.ovs, self.wiring, self._stale_flows)

    def _broken_interfaces(self) -> str:
        return self.ovs.vsctl("--bare", "--columns=error", "find", "Interface", "ofport=-1").strip()
