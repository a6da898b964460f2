"""A hypervisor's bridge with the shape of OVN's: logical switches, each passed in and then out.

A packet carries its logical switch in `metadata`, its source in `reg14` and its destination in
`reg15`. A broadcast passes the outgoing tables once for each port, and a router joins the switches.
"""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from pazz.evaluation.benchmarks.guests import GUESTS_A_TENANT, Guest, draw_guests, write_bridge

_ROUTER, _ROUTER_MAC, _ROUTER_PORT = 0xFFFF, "fa:16:3f:00:00:01", 0xFF
_SECURITY, _TRACK_IN, _LIST_IN, _LOOKUP, _ROUTE = 8, 13, 16, 27, 30
_LOCAL, _LOOPBACK, _TRACK_OUT, _LIST_OUT, _DELIVER = 40, 41, 43, 46, 65
_ZONE = "zone=NXM_NX_REG13[0..15]"
_GROUP_BIT = "01:00:00:00:00:00"


def write_logical_switches(folder: Path, count: int, seed: int) -> None:
    """Each tenant has a logical switch."""
    guests = draw_guests(count, 1, seed)
    lines = list(_for_all())
    for first in range(0, count, GUESTS_A_TENANT):
        lines += _of_switch(guests[first : first + GUESTS_A_TENANT])
    for guest in guests:
        lines += _of_guest(guest)
    write_bridge(folder, count, lines)


def _for_all() -> Iterator[str]:
    """Connections are tracked on the way in and again on the way out, in the zone of each port."""
    for tracking, listed, then in (_TRACK_IN, _LIST_IN, _LOOKUP), (_TRACK_OUT, _LIST_OUT, _DELIVER):
        yield f"table={tracking},priority=100,ip,actions=ct(table={listed},{_ZONE})"
        yield f"table={tracking},priority=0,actions=resubmit(,{then})"
        yield f"table={listed},priority=3000,ct_state=+est,actions=resubmit(,{then})"
    yield f"table={_LIST_IN},priority=1,ip,ct_state=+new,actions={_commit(_LOOKUP)}"
    yield f"table={_LOOPBACK},priority=0,actions=ct_clear,resubmit(,{_TRACK_OUT})"


def _commit(then: int) -> str:
    return f"ct(commit,{_ZONE}),resubmit(,{then})"


def _of_switch(guests: list[Guest]) -> Iterator[str]:
    lookup = f"table={_LOOKUP},metadata={guests[0].tenant}"
    flood = ",".join(f"set_field:{guest.key}->reg15,resubmit(,{_LOCAL})" for guest in guests)
    yield f"{lookup},priority=70,dl_dst={_GROUP_BIT}/{_GROUP_BIT},actions={flood}"
    routed = f"set_field:{_ROUTER}->metadata,set_field:{_ROUTER_PORT}->reg14,resubmit(,{_ROUTE})"
    yield f"{lookup},priority=50,dl_dst={_ROUTER_MAC},actions=clone(ct_clear,{routed})"


def _of_guest(guest: Guest) -> Iterator[str]:
    port, switch, key, mac, address = guest
    zone, on_switch = f"set_field:{port}->reg13", f"set_field:{switch}->metadata"
    yield f"in_port={port},actions={zone},{on_switch},set_field:{key}->reg14,resubmit(,{_SECURITY})"
    own = f"table={_SECURITY},metadata={switch},reg14={key},dl_src={mac}"
    for match in (f"arp,arp_spa={address}", f"ip,nw_src={address}"):
        yield f"{own},{match},actions=resubmit(,{_TRACK_IN})"
    towards = f"set_field:{key}->reg15,resubmit(,{_LOCAL})"
    yield f"table={_LOOKUP},priority=50,metadata={switch},dl_dst={mac},actions={towards}"
    hop = f"dec_ttl,set_field:{_ROUTER_MAC}->eth_src,set_field:{mac}->eth_dst"
    yield f"table={_ROUTE},ip,nw_dst={address},actions={hop},{on_switch},{towards}"
    to = f"metadata={switch},reg15={key}"
    yield f"table={_LOCAL},{to},actions={zone},resubmit(,{_LOOPBACK})"
    yield f"table={_LOOPBACK},priority=100,{to},reg14={key},actions=drop"
    new = f"table={_LIST_OUT},ct_state=+new,{to}"
    admitted = "tcp,tp_dst=22", "icmp", f"ip,nw_src=198.18.{switch - 1}.0/24"
    for priority, match in enumerate(admitted, 2001):
        yield f"{new},priority={priority},{match},actions={_commit(_DELIVER)}"
    yield f"table={_DELIVER},{to},actions=output:{port}"
