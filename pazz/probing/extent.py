"""Which other headers a fault affects, found by changing one part of the header at a time."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from pazz.controlplane.packet_kinds import (
    EXPERIMENTAL_ETHERTYPE,
    EXPERIMENTAL_PROTOCOL,
    as_carried,
    as_protocol,
)
from pazz.controlplane.plane import ControlPlane
from pazz.fuzzer.probe import judged_paths
from pazz.fuzzer.variation import LEAST_PADDED_FRAME
from pazz.network import fields as f
from pazz.network.fields import Field, Match
from pazz.probing.checks import FEW_COPIES, Check, SwitchCheck, run_checks
from pazz.probing.probe_reports import ProbeReports
from pazz.probing.prober import Prober
from pazz.switches.packets import as_read

_SIZES_AT_ONCE = 16
_TCP_FLAGS = 9
_DSCP = f.NW_TOS.at(0xFC)
_ADDRESSES = (f.NW_DST, f.IPV6_DST, f.NW_SRC, f.IPV6_SRC)
# A change to each field that leaves the packet valid and of its kind.
_CHANGES = {field: field.mask for field in _ADDRESSES} | {
    f.TP_DST: f.TP_DST.at(0xFF),
    f.TP_SRC: f.TP_SRC.at(0xFF),
    f.DL_DST: f.DL_DST.at(0xFF),
    f.DL_SRC: f.DL_SRC.at(0xFF),
}


class Effect(NamedTuple):
    """What a fault does to a packet, as far as that tells it from a neighbouring fault."""

    is_reported: bool  # It sends the packet to an exit, and does not lose it.
    wrong_fields: frozenset[Field] = frozenset()

    @classmethod
    def of(cls, check: SwitchCheck, seen: ProbeReports) -> Effect:
        """The effect that a check's reports show.

        They are paired by exit alone, as a wrong field may have had a group take another way.
        """
        if not (report := next(iter(check.unexpected(seen)), None)):
            return cls(False)
        due = [
            other.header
            for probe in check.behind
            for other in seen[probe]
            if other.exit_id == report.exit_id
        ]
        fields = f.HEADER_FIELDS if due else ()
        wrong = (field for field in fields if field.of(report.header) not in map(field.of, due))
        return cls(True, frozenset(wrong))

    def is_unlike(self, other: Effect) -> bool:
        """Whether the two cannot be of one fault.

        One hidden rule may beat rules that rewrite differently, so any overlap makes them alike.
        """
        ours, theirs = self.wrong_fields, other.wrong_fields
        return self.is_reported != other.is_reported or bool(ours and theirs and not ours & theirs)


def affected_match(
    plane: ControlPlane, prober: Prober, failed: SwitchCheck, effect: Effect | None
) -> Match:
    """The headers that a fault affects: prefixes of the addresses, and other fields whole.

    Without an `effect`, they are those that should meet the same rules, and fail in any way.
    """
    header = failed.header
    fields = [field for field in f.fields_of(header) if field in _CHANGES]
    others = {
        bits: [header ^ other for other in headers]
        for bits, headers in _other_kinds(header).items()
    }
    minor = _minor_bits(plane, failed)
    flips = [flip for alike in (*map(_changes, fields), *others.values()) for flip in alike]
    flips += minor.values()
    verdicts = _affected(plane, prober, failed, effect, flips)
    mattering = [field for field in fields if not all(map(verdicts.get, _changes(field)))]
    mask = sum(bit for bit, flip in minor.items() if verdicts[flip] is False)
    if {f.TP_SRC, f.TP_DST} & set(mattering) or mask & f.TCP_FLAGS.mask:
        mask &= ~f.NW_FRAG.mask  # A fragment lacks those fields.
    if f.NW_FRAG.of(mask & header) & f.LATER_FRAGMENT:
        mask |= f.NW_FRAG.at(f.FRAGMENT)
    for bits, kind_flips in others.items():
        found = set(map(verdicts.get, kind_flips))
        if False in found or True not in found:
            mask |= bits
    addresses = [field for field in mattering if field in _ADDRESSES]
    flips = [flip for field in addresses for bit in range(field.width) for flip in _at(field, bit)]
    verdicts = _affected(plane, prober, failed, effect, flips)
    for field in mattering:
        open_bits = _open_bits(field, verdicts) if field in addresses else 0
        mask |= field.mask & ~field.at((1 << open_bits) - 1)
    if mask & (f.TP_SRC.mask | f.TP_DST.mask | f.TCP_FLAGS.mask):
        mask |= f.NW_PROTO.mask
    if mask & ~f.LINK_LAYER_BITS:
        mask |= f.DL_TYPE.mask
    return Match(header & mask, mask)


def _minor_bits(plane: ControlPlane, failed: SwitchCheck) -> dict[int, int]:
    """The fragment bits and TCP flags, each with the flip that shows whether it matters."""
    header, traits = failed.header, plane.forwarding.traits
    first, later = f.NW_FRAG.at(f.FRAGMENT), f.NW_FRAG.at(f.LATER_FRAGMENT)
    flips: dict[int, int] = {}
    if header & later:
        flips = {first: first | later, later: later}
    elif header & first:
        flips = {first: first, later: later}
    elif f.DL_TYPE.of(header) == f.IPV4 and not failed.way_in:  # Each cached flow omits fragments.
        flips = {first: first | later}
    # Other flags make another state, and so meet other rules than those at fault.
    if f.TCP_FLAGS in f.fields_of(header) and failed.port.switch not in traits.tracking_switches:
        flips |= {bit: bit for bit in (f.TCP_FLAGS.at(1 << at) for at in range(_TCP_FLAGS))}
    return {
        bit: header ^ flipped
        for bit, flip in flips.items()
        if (flipped := as_carried(header ^ flip)) != header
        and not traits.may_misread_fragment(flipped)
    }


def _other_kinds(header: int) -> dict[int, list[int]]:
    """Some bits, with the headers that show whether they matter."""
    dl_type, protocol = f.DL_TYPE.of(header), f.NW_PROTO.of(header)
    types = [as_protocol(header, f.IPV4, f.TCP), as_protocol(header, EXPERIMENTAL_ETHERTYPE)]
    types += [as_protocol(header, EXPERIMENTAL_ETHERTYPE + 1)]
    kinds = {f.DL_TYPE.mask: [other for other in types if f.DL_TYPE.of(other) != dl_type]}
    if dl_type in (f.IPV4, f.IPV6):
        protocols = [other for other in (f.TCP, f.UDP, EXPERIMENTAL_PROTOCOL) if other != protocol]
        kinds[f.NW_PROTO.mask] = [as_protocol(header, dl_type, protocol) for protocol in protocols]
        if protocol in (f.TCP, f.UDP):
            kinds[f.NW_PROTO.mask] = [header ^ f.NW_PROTO.at(f.TCP ^ f.UDP)]
    elif dl_type in (f.ARP, f.RARP):
        kinds[f.NW_PROTO.mask] = [header ^ f.NW_PROTO.at(1 ^ 2)]
    if f.VLAN_TCI.of(header):
        kinds[f.VLAN_TCI.at(0x1FFF)] = [header ^ f.VLAN_TCI.at(0x555)]
        kinds[f.VLAN_TCI.at(f.VLAN_PRESENT)] = [header & ~f.VLAN_TCI.mask]
    if header & _DSCP:
        kinds[_DSCP] = [header & ~_DSCP]
    return kinds


def largest_unaffected(prober: Prober, failed: Check) -> int:
    """The size up to which frames pass a check that fails for large ones."""
    passing, failing = LEAST_PADDED_FRAME - 1, failed.size
    while failing - passing > 1:
        sizes = range(passing + 1, failing, -((passing + 1 - failing) // _SIZES_AT_ONCE))
        checks = [failed._replace(size=size) for size in sizes]
        failing = min(
            [failing, *(check.size for check in run_checks(prober, checks, FEW_COPIES)[0])]
        )
        passing = max([passing, *(size for size in sizes if size < failing)])
    return passing


def _changes(field: Field) -> list[int]:
    """The bits to flip in a field: several sets for an address, as one may hit another fault."""
    if field not in _ADDRESSES:
        return [_CHANGES[field]]
    ones = field.of(field.mask)
    return [field.at(bits) for bits in (ones, ones // 3, ones // 3 * 2)]


def _at(field: Field, bit: int) -> tuple[int, int]:
    """Two addresses in the half that this bit would add to the prefix."""
    return field.at(1 << bit), field.at((2 << bit) - 1)


def _open_bits(field: Field, verdicts: dict[int, bool | None]) -> int:
    open_bits = 0
    for bit in range(field.width):
        of_bit = [verdicts[flip] for flip in _at(field, bit)]
        if False in of_bit:
            break
        open_bits = bit + 1 if True in of_bit else open_bits
    return open_bits


def _affected(
    plane: ControlPlane,
    prober: Prober,
    failed: SwitchCheck,
    effect: Effect | None,
    flips: Iterable[int],
) -> dict[int, bool | None]:
    """For each set of flipped bits, whether the fault affects the header that it gives.

    None where the fault could not show: a higher rule shields it, or nothing gets out. None too
    where a header fails in another way, as that may be a neighbouring fault.
    """
    verdicts: dict[int, bool | None] = dict.fromkeys(flips)
    checks = {flip: failed.of(plane, as_read(failed.header ^ flip)) for flip in verdicts}
    if judged_paths(plane, failed.port, failed.header):  # Then no loop is entered needlessly.
        checks = {
            flip: check
            for flip, check in checks.items()
            if judged_paths(plane, check.port, check.header)
        }
    failing, seen = run_checks(prober, list(checks.values()), FEW_COPIES)
    failing_headers = {check.header for check in failing}
    beaten = failed.treatment.rules[0].priority if failed.treatment.rules else None
    for flip, check in checks.items():
        rules = check.treatment.rules
        is_shielded = beaten is not None and bool(rules) and rules[0].priority > beaten
        is_unseen = bool(check.behind) and not seen[check.before]
        if check.header in failing_headers:
            is_other = (
                effect.is_unlike(Effect.of(check, seen))
                if effect
                else rules != failed.treatment.rules
            )
            verdicts[flip] = None if is_other else True
        else:
            verdicts[flip] = None if is_shielded or is_unseen else False
    return verdicts
