"""Headers that combine the values which rules name, and the destinations that traffic uses.

A stray rule is likely to be for addresses and ports in use. And a rule that has gone shows only in
the packets that the rules beneath it carry to an exit.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

from pazz.controlplane.packet_kinds import USUAL_HEADER, as_carried, as_protocol
from pazz.fuzzer.in_use import DestinationsInUse
from pazz.fuzzer.probe import Probe
from pazz.fuzzer.solver import HeaderSolver
from pazz.network import fields as f
from pazz.network.fields import Field, Match
from pazz.network.frames import IPV6_EXTENSIONS
from pazz.network.model import Rule

_MIXES = 8  # Of one probe, which takes longer to aim.
_VALUES_OF_A_FIELD = (0, 1, 1, 2)  # Two may name different bits of it.
_COMMON_PROTOCOLS = [(f.IPV4, protocol) for protocol in (f.TCP, f.UDP, f.ICMP, f.SCTP)]
_COMMON_PROTOCOLS += [(f.IPV6, protocol) for protocol in (f.TCP, f.UDP, f.ICMPV6)] + [(f.ARP, 1)]
_MIXED_BITS = f.FRAME_BITS & ~(f.PROTOCOL_BITS | f.NW_FRAG.mask)
_TAGGED = f.VLAN_TCI.at(f.VLAN_PRESENT)


class Mixing:
    def __init__(self, solver: HeaderSolver) -> None:
        self._solver, self.in_use = solver, DestinationsInUse()
        self._named_fields = sum(
            bool(field.mask & solver.bits & _MIXED_BITS) for field in f.HEADER_FIELDS
        )

    def beside(self, rule: Rule, probe: Probe) -> Iterator[Probe]:
        """Some that are safe to send. None for plain routes, which leave nothing to combine."""
        if self._named_fields > 1 or self.in_use:
            mixes = dict.fromkeys(self.mixed(rule, probe) for _ in range(_MIXES))
            yield from filter(self._solver.may_send, mixes)

    def mixed(self, rule: Rule, probe: Probe) -> Probe:
        """Another header within the match of the rule that the probe is for."""
        rng, header, own = self._solver.rng, probe.header, rule.match.without(~f.FRAME_BITS)
        table = self._solver.plane.forwarding.table(probe.port.switch, rule.table)
        overlapping = table.contenders(*rule.match, floor=0) if rng.random() < 0.5 else []
        other = rng.choice(overlapping).match if overlapping else Match()
        both = own.both(other.without(~f.FRAME_BITS))
        if not both.without(~f.PROTOCOL_BITS).covers(header) or rng.random() < 0.5:
            fitting = [
                protocol
                for protocol in self._protocols
                if both.overlaps(f.protocol_match(*protocol))
            ]
            header = as_protocol(header, *rng.choice(fitting)) if fitting else header
        mixed_bits = _MIXED_BITS & ~_senders_bits(header)
        for field in f.fields_of(header):
            if named := self._values.get(field):
                named = named if field.mask & mixed_bits else named[-1:]
                for match in rng.choices(named, k=rng.choice(_VALUES_OF_A_FIELD)):
                    header = _within(match, header)
            if (used := self.in_use.of(field)) and rng.random() < 0.5:
                header = _within(field.equal(rng.choice(used)), header)
        for match in (both.without(~mixed_bits), own.without(~_MIXED_BITS)):
            header = _within(match, header)
        return probe._replace(header=as_carried(header))

    @cached_property
    def _protocols(self) -> list[tuple[int, int]]:
        named = (
            (f.DL_TYPE.of(kind.fixed), f.NW_PROTO.of(kind.fixed)) for kind in self._solver.kinds
        )
        whole = (
            rule_match
            for rule_match in named
            if rule_match[0] != f.IPV6 or rule_match[1] not in IPV6_EXTENSIONS
        )
        return [*dict.fromkeys(whole), *_COMMON_PROTOCOLS]

    @cached_property
    def _values(self) -> dict[Field, list[Match]]:
        """The values of every rule in the network, and last the one that a plain probe has."""
        plane, by_mask = self._solver.plane, dict[int, set[int]]()
        for rule in (rule for switch in plane.topology.dpids for rule in plane.rules(switch)):
            by_mask.setdefault(rule.mask & _MIXED_BITS, set()).add(rule.value)
        found = {}
        for field in f.HEADER_FIELDS:
            masks = (
                (mask & field.mask, values) for mask, values in by_mask.items() if mask & field.mask
            )
            if named := {Match(value & mask, mask) for mask, values in masks for value in values}:
                found[field] = [*sorted(named), field.equal(field.of(USUAL_HEADER))]
        return found


def _senders_bits(header: int) -> int:
    """Switches and hosts learn from these, so no probe borrows a host's."""
    is_arp = f.DL_TYPE.of(header) in (f.ARP, f.RARP)
    return f.DL_SRC.mask | f.ND_BITS | (f.NW_SRC.mask if is_arp else 0)


def _within(match: Match, header: int) -> int:
    header = header & ~match.mask | match.value
    is_untagged = match.mask & ~match.value & _TAGGED
    return header & ~f.VLAN_TCI.mask if is_untagged else header
