"""All that an audit asks of a switch. No other file of the audit talks to it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from pazz.audit.cached_flows import CachedFlow, cached_flows
from pazz.audit.traces import Trace
from pazz.switches.running import RunningSwitch, members
from pazz.switches.unixctl import Unixctl

_NO_TUNNELS = ("", "system", "internal", "patch", "tap", "dummy")


class Bridge(NamedTuple):
    name: str
    dpid: int
    datapath: str  # As `dpctl` names it.
    version: str  # The newest OpenFlow that it speaks.
    has_tunnel: bool


class AuditedSwitch(RunningSwitch):
    """A trace is always of a header. One of a frame would learn addresses and run `learn`."""

    def __init__(self, rundir: Path) -> None:
        super().__init__(rundir)
        self._control = Unixctl(rundir)

    def close(self) -> None:
        self._control.close()

    def bridges(self) -> dict[str, Bridge]:
        """The bridges that are running, by name."""
        rows = self.rows("Bridge", "name,datapath_id,datapath_type,protocols,ports").values()
        ports, interfaces = self.rows("Port", "interfaces"), self.rows("Interface", "type")
        bridges = {}
        for row in sorted(rows, key=lambda row: row["name"]):
            # A port may have gone between two of the reads.
            its_ports = (ports[uuid] for uuid in members(row["ports"]) if uuid in ports)
            uuids = {uuid for port in its_ports for uuid in members(port["interfaces"])}
            types = (interfaces[uuid]["type"] for uuid in uuids & interfaces.keys())
            kind = row["datapath_type"] or "system"
            if row["datapath_id"]:
                bridges[row["name"]] = Bridge(
                    row["name"],
                    int(row["datapath_id"], 16),
                    f"{kind}@ovs-{kind}",
                    max(members(row["protocols"]), default="OpenFlow13"),
                    any(map(_may_be_tunnel, types)),
                )
        return bridges

    def cache(self, datapath: str) -> list[CachedFlow]:
        """Flows that hardware holds are left out, since their actions come back in another form."""
        dump = self._control.ask("dpctl/dump-flows", "--no-names", datapath, "type=ovs")
        return cached_flows(datapath, dump)

    def trace_keys(self, datapath: str, keys: Sequence[str]) -> Iterator[Trace]:
        name = datapath.partition("@")[2]
        answers = self._control.ask_each("ofproto/trace", [(name, key) for key in keys])
        return (Trace(answer.text) for answer in answers)

    def trace_flow(self, bridge: str, flow: str, ct_state: str) -> Trace:
        """Follows a header through its recirculations too, with that state after the first few."""
        arguments = bridge, flow, *("--ct-next", ct_state) * 4
        (answer,) = self._control.ask_each("ofproto/trace", [arguments])
        return Trace(answer.text)


def untraceable_datapaths(bridges: dict[str, Bridge]) -> set[str]:
    """Those in userspace that have a tunnel.

    There the switch finds a tunnel's next hop itself, and even a trace makes it send ARP for that.
    """
    tunnelling = {bridge.datapath for bridge in bridges.values() if bridge.has_tunnel}
    return {datapath for datapath in tunnelling if not datapath.startswith("system@")}


def _may_be_tunnel(interface_type: str) -> bool:
    return interface_type not in _NO_TUNNELS and not interface_type.startswith(("dpdk", "afxdp"))
