"""What a `ct` action asks for."""

from __future__ import annotations

import re
from ipaddress import ip_address
from typing import NamedTuple

from pazz.network import fields as f
from pazz.network.fields import Match
from pazz.network.rewrite import UNCHANGED, Rewrite

NAT_FIELDS = (f.NW_SRC, f.NW_DST, f.IPV6_SRC, f.IPV6_DST, f.TP_SRC, f.TP_DST)
NAT_BITS = sum(field.mask for field in NAT_FIELDS)
MARK_BITS = f.CT_MARK.mask | f.CT_LABEL.mask

# A rewrite, and the matches of which a packet must be in one.
Edit = tuple[Rewrite, tuple[Match, ...]]

_RANGE = re.compile(
    r"(?:(?P<ipv4>[\d.]+)(?:-[\d.]+)?|\[(?P<ipv6>[^]]+)\](?:-\[[^]]+\])?)"
    r"(?::(?P<port>\d{1,5})(?:-\d+)?)?"
    r"|(?P<bare_ipv6>[\da-fA-F:.]+)(?:-[\da-fA-F:.]+)?"
)
_WITH_PORTS = tuple(
    f.protocol_match(dl_type, protocol)
    for dl_type in (f.IPV4, f.IPV6)
    for protocol in (f.TCP, f.UDP)
)


class Nat(NamedTuple):
    """How a connection is translated when it is committed. A range stands for its first value."""

    state: int = 0  # CT_SNAT or CT_DNAT. 0 if it only applies a connection's own translation.
    edits: tuple[Edit, ...] = ()

    def apply(self, header: int) -> int:
        for rewrite, needs in self.edits:
            if any(match.covers(header) for match in needs):
                header = rewrite.apply(header)
        return header


class Conntrack(NamedTuple):
    """The operand of a `ct` action."""

    zone: Rewrite  # It sets `ct_zone`.
    commits: bool = False
    forces: bool = False
    nat: Nat | None = None
    marking: Rewrite = UNCHANGED  # Of the connection's mark and label.
    is_understood: bool = True  # Otherwise only the zone and the presence of NAT are known.


def parse_nat(settings: dict[str, str]) -> Nat | None:
    """Reads the settings inside `nat(...)`. None if they are of an unknown form."""
    if not {"src", "dst"} & settings.keys():
        return Nat()
    is_source = "src" in settings
    state = f.CT_SNAT if is_source else f.CT_DNAT
    if not (text := settings["src" if is_source else "dst"]):
        return Nat(state)
    if not (found := _RANGE.fullmatch(text)):
        return None
    try:
        address = ip_address(found["ipv4"] or found["ipv6"] or found["bare_ipv6"])
    except ValueError:
        return None
    edits: list[Edit] = []
    if int(address):
        source, destination = NAT_FIELDS[:2] if address.version == 4 else NAT_FIELDS[2:4]
        setting = (source if is_source else destination).equal(int(address))
        family = f.protocol_match(f.IPV4 if address.version == 4 else f.IPV6)
        edits.append((Rewrite.setting(*setting), (family,)))
    if port := int(found["port"] or 0):
        setting = (f.TP_SRC if is_source else f.TP_DST).equal(port)
        edits.append((Rewrite.setting(*setting), _WITH_PORTS))
    return Nat(state, tuple(edits))
