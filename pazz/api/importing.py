"""A network folder from a running Open vSwitch. It only reads."""

from __future__ import annotations

import json
import warnings
from collections.abc import Sequence
from pathlib import Path

from pazz.errors import InputError, PazzError, PazzWarning
from pazz.network.folder import load_network, require_new_folder, write_folder
from pazz.network.model import MAX_PORT, Network, Port, Topology
from pazz.network.topology_file import SWITCH_NAME, format_topology
from pazz.programs import run
from pazz.progress import Progress, silent
from pazz.switches.running import Row, RunningSwitch, members
from pazz.yaml_file import unknown


def import_network(
    folder: Path, rundir: Path, bridges: Sequence[str] = (), progress: Progress = silent
) -> Network:
    """Write the bridges whose sockets are in `rundir`, all of them by default, to a new folder."""
    require_new_folder(folder)
    ovs = RunningSwitch(rundir)
    topology = _topology(ovs, bridges)
    contents = {"topology.yaml": format_topology(topology)}
    for number, bridge in enumerate(topology.dpids, 1):
        progress(f"reading bridge {number:,} of {len(topology.dpids):,}")
        contents[f"flows/{bridge}.flows"] = ovs.dump("flows", bridge)
        if groups := ovs.dump("groups", bridge):
            contents[f"groups/{bridge}.groups"] = groups
    write_folder(contents, folder)
    try:
        return load_network(folder, progress)
    except InputError as error:
        raise PazzError(
            f"{error}\n{folder} is written; edit it, then run `pazz validate`"
        ) from None


def _topology(ovs: RunningSwitch, chosen: Sequence[str]) -> Topology:
    bridges = {row["name"]: row for row in ovs.rows("Bridge", "name,datapath_id,ports").values()}
    bundles = ovs.rows("Port", "name,interfaces,tag")
    interfaces = ovs.rows("Interface", "name,ofport,type,options")
    if not bridges:
        raise PazzError("that Open vSwitch has no bridge")
    dpids: dict[str, int] = {}
    ports: dict[str, Port] = {}
    peers = _veth_peers()
    for name in chosen or sorted(bridges):
        dpids[name] = _dpid(name, bridges)
        for bundle in members(bridges[name]["ports"]):
            if bundles[bundle]["tag"] != []:
                cause = f"{name}: {bundles[bundle]['name']} is an access port; under NORMAL it adds"
                warnings.warn(
                    f"{cause} a VLAN tag that PAZZ does not expect", PazzWarning, stacklevel=2
                )
            for row in map(interfaces.__getitem__, members(bundles[bundle]["interfaces"])):
                if row["ofport"] in ([], -1):
                    cause = f"{name}: the port {row['name']} is left out, as it failed to open"
                    warnings.warn(cause, PazzWarning, stacklevel=2)
                elif row["ofport"] <= MAX_PORT:
                    ports[row["name"]] = Port(name, row["ofport"])
                    if row["type"] == "patch":
                        peers[row["name"]] = row["options"].get("peer", "")
    ports = dict(sorted(ports.items(), key=lambda item: item[1]))
    linked = {
        port: ports[peer]
        for name, port in ports.items()
        if (peer := peers.get(name, name)) != name and peer in ports and peers.get(peer) == name
    }
    names: dict[str, dict[str, int]] = {}
    for name, port in ports.items():
        names.setdefault(port.switch, {})[name] = port.number
    links = tuple((near, far) for near, far in linked.items() if near < far)
    edges = tuple(port for port in ports.values() if port not in linked)
    flags = {
        Port(bridge, number): some
        for bridge in dpids
        for number, some in ovs.port_flags(bridge).items()
    }
    return Topology(dpids, links, edges, names, port_flags=flags)


def _dpid(name: str, bridges: dict[str, Row]) -> int:
    if name not in bridges:
        raise InputError(unknown("bridge", name, sorted(bridges)))
    if not SWITCH_NAME.fullmatch(name):
        raise InputError(f"{name!r} is no usable switch name; pick the others with --bridge")
    if not bridges[name]["datapath_id"]:
        raise PazzError(f"the bridge {name} has no dpid; is ovs-vswitchd running?")
    return int(bridges[name]["datapath_id"], 16)


def _veth_peers() -> dict[str, str]:
    """The far end of each veth interface.

    `ip` names a peer only if it is in this network namespace.
    """
    links = json.loads(run("ip", "-json", "link", "show", "type", "veth") or "[]")
    return {link["ifname"]: link["link"] for link in links if link.get("link")}
