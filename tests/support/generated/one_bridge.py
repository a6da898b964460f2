"""One bridge's dump against `ofproto/trace`, on headers drawn to hit its rules."""

import random
import re
from dataclasses import replace
from typing import NamedTuple

from generated.networks import Case
from generated.oracle import Oracle
from pazz.controlplane.header_paths import treatment
from pazz.controlplane.pipeline import Choice, is_met
from pazz.controlplane.plane import ControlPlane
from pazz.network import fields as f
from pazz.network.frames import header_of
from pazz.network.match_syntax import format_header
from pazz.network.model import CONTROLLER
from pazz.switches.packets import frame_for

_PORT = re.compile(r"""(?:in_port=|output:)("[^"]+"|[\w.-]+)|load:(0x\w\w?)->""")
_NO_PORT = re.compile(r"NXM_|OXM_|reg\d|LOCAL|CONTROLLER|ANY|IN_PORT")
_CT_STATES = ("trk,new", "trk,est", "trk,est,rpl", "trk,rel", "trk,inv")
_PROTOCOLS = [(f.IPV4, f.TCP), (f.IPV4, f.UDP), (f.IPV4, f.ICMP), (f.IPV6, f.TCP), (f.ARP, 1)]
_VARIED = [one for one in f.HEADER_FIELDS if not one.mask & (f.PROTOCOL_BITS | f.NW_FRAG.mask)]


class Agreement(NamedTuple):
    equal: int
    included: int  # State decides, and the trace's answer is one of those allowed.
    unjudged: int
    forwarded: int  # By the trace.
    errors: list[str]


def case_of(dump):
    """A bridge with every port that the dump may mean, all of them edges."""
    words = {port or str(int(loaded, 0)) for port, loaded in _PORT.findall(dump)}
    numbers = {1, 2, 3, *(int(word) for word in words if word.isdigit())} - {0}
    for name in sorted(word for word in words if not (word.isdigit() or _NO_PORT.match(word))):
        numbers.add(number := max(numbers) + 1)
        dump = re.sub(rf"(?<=[=:]){re.escape(name)}(?![\w.-])", str(number), dump)
    lines = [line for line in dump.splitlines() if "actions=" in line]
    edges = [f"s1:{number}" for number in (*sorted(n for n in numbers if n < 0xFF00), "LOCAL")]
    return Case(0, {"s1": 1}, [], edges, {"s1": lines}, {"s1": []}, [], False)


def with_side_doors(case):
    """An in-port for each later table, since a dump may lack the rules that lead there."""
    (lines,) = case.flows.values()
    tables = sorted({int(table) for table in re.findall(r"table=(\d+), ", "".join(lines))} - {0})
    doors = [f"priority=65535,in_port={60000 + n},actions=resubmit(,{n})" for n in tables]
    edges = [*case.edges, *(f"s1:{60000 + n}" for n in tables)]
    return replace(case, edges=edges, flows={"s1": lines + doors})


def compare(case, network, count):
    plane, oracle, rng = ControlPlane(network), Oracle(case), random.Random(1)
    equal = included = unjudged = forwarded = 0
    errors, targets = [], _targets(plane, rng)
    for number in range(count):
        port, headers = targets[number % len(targets)]
        tunnel = (header := _draw(plane.space, headers, rng)) & f.TUNNEL_BITS
        frame = frame_for(header, 128)
        metadata = f"tun_id={f.TUN_ID.of(header)}" + "".join(
            f",{one.name}={'.'.join(map(str, one.of(header).to_bytes(4)))}"
            for one in (f.TUN_SRC, f.TUN_DST)
        )
        traced = oracle.trace(str(port), frame, metadata, ("--ct-next", rng.choice(_CT_STATES)))
        ours = treatment(plane, port, header := header_of(frame) | tunnel)
        if ours.unmodelled or ours.reentries or plane.forwarding.traits.is_uneditable(header):
            unjudged += 1
            continue
        actual = {(out, header_of(leaving)) for out, leaving in traced[0]} if traced else None
        allowed = {
            (str(one.port), one.header) for one in ours.departures if one.port.number != CONTROLLER
        }
        forwarded += bool(actual)
        if actual == allowed and not any(isinstance(part, Choice) for part in ours.result):
            equal += 1
        elif actual is not None and actual <= allowed and _is_whole(ours.result, actual):
            included += 1
        else:
            sides = [{(out, format_header(h)) for out, h in one} for one in (actual or (), allowed)]
            errors.append(f"{port} {format_header(header)}: {sides[0]}, not {sides[1]}")
    oracle.stop()
    return Agreement(equal, included, unjudged, forwarded, errors)


def _is_whole(result, actual):
    return is_met(result, lambda one: (str(one.port), one.header) in actual)


def _targets(plane, rng):
    """For each rule that a packet can get to: an in-port, and headers that do."""
    found = {}
    for port in plane.topology.edges:
        for node, arriving in plane.graph(port).arriving.items():
            for rule in node.view.rules():
                headers = arriving & plane.space.matching(*rule.match) & plane.space.well_formed
                if headers.satisfiable():
                    found.setdefault((rule.table, rule.cookie), []).append((port, headers))
    return [rng.choice(ways) for _ in range(100) for ways in found.values()]


def _draw(space, headers, rng):
    wishes = [f.protocol_match(*rng.choice(_PROTOCOLS)), f.NW_PROTO.equal(f.UDP)]
    wishes += [f.NW_FRAG.equal(0), *[f.VLAN_TCI.equal(0)] * rng.randrange(2)]
    wishes += [f.NW_TTL.equal(rng.choice([1, 2, 64, 255]))]
    wishes += [one.equal(rng.getrandbits(one.width)) for one in _VARIED]
    for wish in wishes:
        if (narrower := headers & space.matching(*wish)).satisfiable():
            headers = narrower
    return space.example(headers)
