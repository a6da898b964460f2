"""What the made-up hypervisors share: guests in tenants of ten, on one bridge."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from random import Random
from typing import NamedTuple

from pazz.network.folder import write_folder
from pazz.network.model import Port, Topology
from pazz.network.topology_file import format_topology
from pazz.network.values import format_mac

GUESTS_A_TENANT = 10


class Guest(NamedTuple):
    port: int
    tenant: int
    key: int  # Its number among its tenant's guests, from 1.
    mac: str
    address: str


def draw_guests(count: int, first_port: int, seed: int) -> list[Guest]:
    rng, guests = Random(seed), []
    for number in range(count):
        tenant, place = divmod(number, GUESTS_A_TENANT)
        mac = format_mac(0xFA163E << 24 | rng.getrandbits(24), (1 << 48) - 1, 48)
        address = f"198.18.{tenant}.{10 + place}"
        guests.append(Guest(first_port + number, tenant + 1, place + 1, mac, address))
    return guests


def write_bridge(folder: Path, ports: int, flows: Iterable[str]) -> None:
    """Writes a network of one switch, all of whose ports are edges."""
    edges = tuple(Port("br", number) for number in range(1, ports + 1))
    topology = format_topology(Topology({"br": 1}, (), edges))
    write_folder({"topology.yaml": topology, "flows/br.flows": "\n".join(flows)}, folder)
