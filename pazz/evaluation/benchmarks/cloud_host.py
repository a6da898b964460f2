"""A hypervisor's bridge with the shape of Neutron's firewall: registers, `ct` and conjunctions."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from pazz.evaluation.benchmarks.guests import Guest, draw_guests, write_bridge

_TRUNK = 1
_ZONE = "zone=NXM_NX_REG6[0..15]"
_OUT, _OUT_RULES, _OUT_ACCEPT, _IN, _IN_RULES, _NORMAL = 71, 72, 73, 81, 82, 94
_STATES = "+est-rel-rpl", "+new-est"


def write_cloud_host(folder: Path, guests: int, seed: int) -> None:
    lines = ["priority=0,actions=resubmit(,60)", "table=60,priority=3,actions=NORMAL"]
    lines.append(f"table={_NORMAL},actions=NORMAL")
    for guest in draw_guests(guests, _TRUNK + 1, seed):
        lines += (*_from_guest(guest), *_to_guest(guest), *_security_group(guest))
    write_bridge(folder, _TRUNK + guests, lines)


def _marks(guest: Guest) -> str:
    return f"load:{guest.port}->NXM_NX_REG5[],load:{guest.tenant}->NXM_NX_REG6[]"


def _from_guest(guest: Guest) -> Iterator[str]:
    """A guest may send only from its own addresses, and its connections are tracked."""
    port, mac, address = guest.port, guest.mac, guest.address
    own = f"table={_OUT},reg5={port},in_port={port},dl_src={mac}"
    yield f"table=60,priority=100,in_port={port},actions={_marks(guest)},resubmit(,{_OUT})"
    yield f"{own},priority=95,arp,arp_spa={address},actions=resubmit(,{_NORMAL})"
    for kind in (130, 133, 135, 136):
        yield f"{own},priority=95,icmp6,icmp_type={kind},actions=resubmit(,{_NORMAL})"
    yield f"{own},priority=80,udp,tp_src=68,tp_dst=67,actions=resubmit(,{_OUT_ACCEPT})"
    yield f"{own},priority=65,ip,nw_src={address},actions=ct(table={_OUT_RULES},{_ZONE})"
    tracked = f"table={_OUT_RULES},reg5={port},ip"
    for state in _STATES:
        yield f"{tracked},priority=74,ct_state={state},actions=resubmit(,{_OUT_ACCEPT})"
    yield f"{tracked},priority=50,ct_state=+est+rpl,ct_mark=0,actions=resubmit(,{_NORMAL})"
    accepted, commit = f"table={_OUT_ACCEPT},reg5={port}", f"ct(commit,{_ZONE})"
    yield f"{accepted},priority=90,ip,ct_state=+new-est,actions={commit},resubmit(,{_NORMAL})"
    yield f"{accepted},priority=80,actions=resubmit(,{_NORMAL})"


def _to_guest(guest: Guest) -> Iterator[str]:
    """Packets come from the trunk, or straight from a guest of the same tenant."""
    port, tenant, mac = guest.port, guest.tenant, guest.mac
    onward = f"{_marks(guest)},resubmit(,{_IN})"
    yield f"table=60,priority=90,dl_vlan={tenant},dl_dst={mac},actions=strip_vlan,{onward}"
    yield f"table={_OUT_ACCEPT},priority=100,reg6={tenant},dl_dst={mac},actions={onward}"
    own = f"table={_IN},reg5={port}"
    for match in ("arp", "icmp6,icmp_type=135", "icmp6,icmp_type=136", "udp,tp_src=67,tp_dst=68"):
        yield f"{own},priority=100,{match},actions=output:{port}"
    yield f"{own},priority=90,ip,ct_state=-trk,actions=ct(table={_IN_RULES},{_ZONE})"
    yield f"{own},priority=80,ct_state=+trk,actions=resubmit(,{_IN_RULES})"


def _security_group(guest: Guest) -> Iterator[str]:
    """Anyone may reach two ports, and the tenant's guests may reach each other."""
    port, tenant, address = guest.port, guest.tenant, guest.address
    replies = f"ct_state=+est+rpl,ct_zone={tenant},ct_mark=0"
    yield f"table={_IN_RULES},priority=50,reg5={port},{replies},actions=output:{port}"
    for place, state in enumerate(_STATES):
        number, rules = 2 * tenant + place, f"table={_IN_RULES},ct_state={state}"
        accept = f"ct(commit,{_ZONE}),output:{port}" if "new" in state else f"output:{port}"
        for service in (22, 443):
            yield f"{rules},priority=77,reg5={port},tcp,tp_dst={service},actions={accept}"
        among = f"{rules},priority=70,ip"
        yield f"{among},reg6={tenant},nw_src={address},actions=conjunction({number},1/2)"
        yield f"{among},reg5={port},actions=conjunction({number},2/2)"
        yield f"{among},reg5={port},conj_id={number},actions={accept}"
