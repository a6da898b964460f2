"""Varying what no rule may look at, but a faulty switch can: common values first."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, count, islice
from typing import NamedTuple

from pazz.controlplane.drawing import in_turns
from pazz.controlplane.packet_kinds import (
    EXPERIMENTAL_ETHERTYPE,
    EXPERIMENTAL_PROTOCOL,
    as_carried,
    as_protocol,
)
from pazz.fuzzer.mixing import Mixing
from pazz.fuzzer.probe import Probe, judged_paths, over_link
from pazz.fuzzer.solver import HeaderSolver
from pazz.network import fields as f
from pazz.network.frames import IPV6_EXTENSIONS
from pazz.network.model import Port, Rule
from pazz.network.tags import VERIFY_ETHERTYPE

LARGEST_FRAME, LEAST_PADDED_FRAME = 1514, 128

_DELIVERED_BASES, _DROPPED_BASES, _TRIES_AT_A_SWITCH = 2, 1, 24
# A switch may take these for itself before any table: tags, LACP, LLDP, CFM; BFD and tunnels.
_RESERVED_TYPES = {*f.VLAN_TYPES, 0x8847, 0x8848, 0x8809, 0x88CC, 0x8902}
_RESERVED_TYPES |= {VERIFY_ETHERTYPE, VERIFY_ETHERTYPE + 1}
_RESERVED_PORTS = {3784, 4789, 6081}
_FIRST_PROTOCOLS = {f.IPV4: f.TCP, f.IPV6: f.TCP, f.ARP: 1, f.RARP: 3}


def _with_ethertype(probe: Probe, dl_type: int) -> list[Probe]:
    header = as_protocol(probe.header, dl_type, _FIRST_PROTOCOLS.get(dl_type, 0))
    return [probe._replace(header=header)]


def _with_protocol(probe: Probe, protocol: int) -> list[Probe]:
    is_ipv6 = f.DL_TYPE.of(probe.header) == f.IPV6 and protocol not in IPV6_EXTENSIONS
    protocol = f.ICMPV6 if is_ipv6 and protocol == f.ICMP else protocol
    return [
        probe._replace(header=as_protocol(probe.header, f.IPV6 if is_ipv6 else f.IPV4, protocol))
    ]


def _with_port(probe: Probe, port: int) -> list[Probe]:
    """The header to that port and from it, by TCP and by UDP."""
    return [
        _with_field(variant._replace(header=variant.header & ~f.NW_FRAG.mask), field, port)
        for protocol in (f.TCP, f.UDP)
        for variant in _with_protocol(probe, protocol)
        for field in (f.TP_DST, f.TP_SRC)
    ]


def _with_vlan(probe: Probe, vlan: int) -> list[Probe]:
    return [_with_field(probe, f.VLAN_TCI, vlan and vlan | f.VLAN_PRESENT)]


def _with_dscp(probe: Probe, dscp: int) -> list[Probe]:
    is_ip = f.DL_TYPE.of(probe.header) in (f.IPV4, f.IPV6)
    return [_with_field(probe if is_ip else _with_protocol(probe, f.TCP)[0], f.NW_TOS, dscp << 2)]


def _with_fragment(probe: Probe, kind: int) -> list[Probe]:
    is_ipv4 = f.DL_TYPE.of(probe.header) == f.IPV4
    header = probe.header if is_ipv4 else as_protocol(probe.header, f.IPV4, f.UDP)
    return [probe._replace(header=as_carried(header & ~f.NW_FRAG.mask | f.NW_FRAG.at(kind)))]


def _with_flags(probe: Probe, flags: int) -> list[Probe]:
    (variant,) = _with_protocol(probe._replace(header=probe.header & ~f.NW_FRAG.mask), f.TCP)
    return [_with_field(variant, f.TCP_FLAGS, flags)]


def _with_size(probe: Probe, size: int) -> list[Probe]:
    return [probe._replace(size=size)]


def _with_field(probe: Probe, field: f.Field, value: int) -> Probe:
    return probe._replace(header=probe.header & ~field.mask | field.at(value))


class Dimension(NamedTuple):
    name: str
    apply: Callable[[Probe, int], list[Probe]]
    common: Sequence[int]
    every: range
    reserved: Iterable[int] = ()

    def rare(self) -> Iterator[int]:
        left_out = {*self.common, *self.reserved}
        return (value for value in self.every if value not in left_out)


_COMMON_PORTS = (
    22, 53, 443, 80, 3389, 25, 123, 445, 23, 21, 67, 68, 161, 179, 389, 137, 139, 110, 143, 500,
    514, 993, 1433, 1900, 3306, 5060, 5353, 5432, 5900, 6379, 8080, 8443,
)  # fmt: skip
_ECN_SETUP = 0xC0
_COMMON_FLAGS = (
    f.ACK, f.SYN | f.ACK, f.PSH | f.ACK, f.FIN | f.ACK, f.RST, f.RST | f.ACK, f.SYN, 0,
    f.URG | f.ACK, _ECN_SETUP | f.SYN, f.SYN | f.FIN,
)  # fmt: skip
DIMENSIONS = (
    Dimension(
        "protocol",
        _with_protocol,
        (f.ICMP, f.UDP, f.TCP, f.SCTP, 47, 50, 89, 2, 112, 4, EXPERIMENTAL_PROTOCOL),
        range(1, 256),
    ),
    Dimension(
        "frame size",
        _with_size,
        (LARGEST_FRAME, 590, 1294, 256, 1024, LEAST_PADDED_FRAME),
        range(LEAST_PADDED_FRAME, LARGEST_FRAME),
    ),
    Dimension(
        "EtherType",
        _with_ethertype,
        (f.ARP, f.IPV6, f.IPV4, EXPERIMENTAL_ETHERTYPE, 0x888E, 0x8863, 0x8864, f.RARP),
        range(0x600, 0xFFFF),
        _RESERVED_TYPES,
    ),
    Dimension("DSCP", _with_dscp, (46, 10, 18, 26, 34, 48, 8, 0), range(64)),
    Dimension("VLAN", _with_vlan, (10, 100, 1, 0, 2, 20, 200, 4094), range(4095)),
    Dimension("port", _with_port, _COMMON_PORTS, range(1, 1 << 16), _RESERVED_PORTS),
    Dimension(
        "fragment kind", _with_fragment, (f.FRAGMENT | f.LATER_FRAGMENT, f.FRAGMENT), range(0)
    ),
    Dimension("TCP flag set", _with_flags, _COMMON_FLAGS, range(1 << 9)),
)


class Variation:
    """Varies the fields that no rule matches on, and counts what each switch has met.

    The guarantee: each switch has been sent the first `met[name]` values of a dimension, in headers
    that it forwards and in one that it drops, if the new header can be judged.
    """

    def __init__(self, solver: HeaderSolver) -> None:
        self._solver = solver
        self.met = Counter(dict.fromkeys((dimension.name for dimension in DIMENSIONS), 0))

    def at_each_switch(self) -> Iterator[Probe]:
        ports: dict[str, list[Port]] = {}
        for port in self._solver.in_ports:
            ports.setdefault(port.switch, []).append(port)
        bases: dict[str, list[Probe]] = {}

        def of(dimension: Dimension, values: Iterable[int]) -> Iterator[tuple[Dimension, int]]:
            return ((dimension, value) for value in values)

        common = in_turns(of(dimension, dimension.common) for dimension in DIMENSIONS)
        for dimension, value in chain(
            common, in_turns(of(dimension, dimension.rare()) for dimension in DIMENSIONS)
        ):
            is_sent = False
            for switch, its_ports in ports.items():
                if switch not in bases:
                    bases[switch] = self._bases(its_ports)
                for probe in (
                    varied for base in bases[switch] for varied in dimension.apply(base, value)
                ):
                    if self._solver.may_send(probe):
                        is_sent = True
                        yield probe
            if not (is_sent or any(bases.values())):
                return
            self.met[dimension.name] += 1

    def at_each_rule(
        self, rules: Callable[[], Iterator[tuple[Rule, Probe]]], mixing: Mixing
    ) -> Iterator[Probe]:
        """Yields probes for every rule.

        Round after round. One varies each rule's probe. The next sends it and its mixes over a
        cable, where they meet the flow cache.
        """
        plane, by_packet_out = self._solver.plane, self._solver.by_packet_out
        for number in count():
            is_empty = True
            for rule, probe in rules():
                is_empty = False
                if number % 2:
                    for candidate in (probe, *mixing.beside(rule, probe)):
                        yield over_link(plane, candidate) if by_packet_out else candidate
                else:
                    yield self._varied(rule, probe, number // 2)
            if is_empty:
                return

    def _varied(self, rule: Rule, probe: Probe, number: int) -> Probe:
        """Varies a probe in all the dimensions that leave it with its rule and its fate."""
        plane = self._solver.plane
        if not (plain := judged_paths(plane, probe.port, probe.header)):
            return probe
        traits = plane.forwarding.traits
        is_delicate = traits.written or traits.tracking_switches or traits.has_fin_timeout
        telling = f.HEADER_BITS if is_delicate else self._solver.bits | traits.read
        for dimension, value in _of_round(number):
            varied = dimension.apply(probe, value)[0]
            if traits.may_misread_fragment(varied.header):
                continue
            if (varied.header ^ probe.header) & telling:
                paths = judged_paths(plane, varied.port, varied.header)
                if not (paths and paths.ends == plain.ends):
                    continue
                if all(rule not in here.rules for here in paths.treatments.values()):
                    continue
            probe = varied
        return probe

    def _bases(self, ports: list[Port]) -> list[Probe]:
        delivered, dropped = list[Probe](), list[Probe]()
        for probe in islice(in_turns(map(self._solver.at_port, ports)), _TRIES_AT_A_SWITCH):
            if paths := judged_paths(self._solver.plane, probe.port, probe.header):
                (delivered if paths.ends else dropped).append(probe)
        return delivered[:_DELIVERED_BASES] + dropped[:_DROPPED_BASES]


def _of_round(number: int) -> list[tuple[Dimension, int]]:
    """The values of a round. The dimensions that need a protocol of their own take turns."""
    protocol, size, ethertype, dscp, vlan, port, fragment, flags = DIMENSIONS
    turns = (protocol, protocol, port, fragment, flags, ethertype, port)
    laps, at = divmod(number, len(turns))
    dimension = turns[at]
    times_taken = laps * turns.count(dimension) + turns[:at].count(dimension)
    taken = [(dimension, times_taken), *((always, number) for always in (size, dscp, vlan))]
    return [(of, of.common[times % len(of.common)]) for of, times in taken]
