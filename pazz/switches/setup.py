"""The fork's own request, which tells a switch where its ports lead and asks how it is set up.

`ovs-fork/README.md` has the format.
"""

from __future__ import annotations

import struct
from collections.abc import Mapping
from enum import IntFlag
from typing import NamedTuple

from pazz.network.model import Port, Topology
from pazz.switches.framing import NICIRA, OWN_XID, message

SETUP_XID = OWN_XID + 1
_VENDOR = 4
_REQUEST, _REPLY = (struct.pack(">II", NICIRA, subtype) for subtype in (200, 201))
_AUTO, _SFLOW, _PROBES, _IN_BAND = 1, 2, 4, 8
_pair = struct.Struct(">HH")


class Role(IntFlag):
    """What a port is for. PAZZ sets the first two, and the switch's database the others."""

    LINK = 1
    EDGE = 2
    EXIT = 4
    MIRROR = 8
    BLOCKED = 16  # By a spanning tree.
    PROTECTED = 32
    NO_FLOOD = 64  # Only OpenFlow 1.0 shows this flag.


Places = Mapping[int, Role]  # LINK or EDGE, by port number.


class Setup(NamedTuple):
    """What bears on a switch's forwarding, and OpenFlow does not show."""

    tags_itself: bool
    has_sflow: bool
    reports_probes: bool
    is_in_band: bool
    other_controllers: int
    roles: Mapping[int, Role]

    def has_places(self, places: Places) -> bool:
        """Whether each of the switch's ports has the place that it is given here, or else none."""
        place = Role.LINK | Role.EDGE
        return all(role & place == places.get(number, 0) for number, role in self.roles.items())


def places_in(topology: Topology, switch: str) -> Places:
    return {
        number: Role.LINK if Port(switch, number) in topology.peers else Role.EDGE
        for number in topology.ports[switch]
    }


def setup_request(version: int, places: Places | None = None) -> bytes:
    """Asks for the set-up. With `places`, a shim then leaves by the links among them alone."""
    # No port has the number 0, and a request that lists no port would change nothing.
    listed = [] if places is None else [(0, 0), *places.items()]
    body = _REQUEST + b"".join(_pair.pack(*entry) for entry in listed)
    return message(version, _VENDOR, body, SETUP_XID)


def read_setup(reply: bytes) -> Setup | None:
    """None if the reply is a refusal, as from a switch that does not run this fork."""
    if reply[1] != _VENDOR or reply[8:16] != _REPLY:
        return None
    (flags, other_controllers), *ports = _pair.iter_unpack(reply[16:])
    return Setup(
        bool(flags & _AUTO),
        bool(flags & _SFLOW),
        bool(flags & _PROBES),
        bool(flags & _IN_BAND),
        other_controllers,
        {number: Role(role) for number, role in ports},
    )
