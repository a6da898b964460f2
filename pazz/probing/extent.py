"""Which other headers a fault affects, found by changing one part of the header at a time."""

from __future__ import annotations

from collections.abc import Iterable

from pazz.controlplane.header_paths import treatment
from pazz.controlplane.plane import ControlPlane
from pazz.network import fields as f
from pazz.network.fields import Field, Match
from pazz.probing.checks import SwitchCheck, run_checks
from pazz.probing.prober import Prober
from pazz.switches.packets import as_read

_COPIES = 3
_ADDRESSES = (f.NW_DST, f.IPV6_DST, f.NW_SRC, f.IPV6_SRC)
# A change to each field that leaves the packet valid and of its kind.
_CHANGES = {field: field.mask for field in _ADDRESSES} | {
    f.TP_DST: f.TP_DST.at(0xFF),
    f.TP_SRC: f.TP_SRC.at(0xFF),
    f.DL_DST: f.DL_DST.at(0xFF),
    f.DL_SRC: f.DL_SRC.at(0xFF),
    f.NW_PROTO: f.NW_PROTO.at(f.TCP ^ f.UDP),
}


def affected_match(plane: ControlPlane, prober: Prober, failed: SwitchCheck) -> Match:
    """Prefixes for the addresses; the other fields either matter or do not."""
    header = failed.header
    dl_type, protocol = f.DL_TYPE.of(header), f.NW_PROTO.of(header)
    fields = [field for field in f.fields_carried(dl_type, protocol) if field in _CHANGES]
    mask = f.DL_TYPE.mask | (f.VLAN_TCI.at(0x1FFF) if f.VLAN_TCI.of(header) else 0)
    if f.NW_PROTO in fields and (protocol not in (f.TCP, f.UDP) or dl_type in (f.ARP, f.RARP)):
        fields.remove(f.NW_PROTO)
        mask |= f.NW_PROTO.mask
    verdicts = _affected(plane, prober, failed, (flip for one in fields for flip in _changes(one)))
    mattering = [field for field in fields if not all(map(verdicts.get, _changes(field)))]
    addresses = [field for field in mattering if field in _ADDRESSES]
    flips = (flip for field in addresses for bit in range(field.width) for flip in _at(field, bit))
    verdicts = _affected(plane, prober, failed, flips)
    for field in mattering:
        open_bits = _open_bits(field, verdicts) if field in addresses else 0
        mask |= field.mask & ~field.at((1 << open_bits) - 1)
    if mask & (f.TP_SRC.mask | f.TP_DST.mask):
        mask |= f.NW_PROTO.mask
    return Match(header & mask, mask)


def _changes(field: Field) -> list[int]:
    """Several for an address, since one far address may lie in another fault."""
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
    plane: ControlPlane, prober: Prober, failed: SwitchCheck, flips: Iterable[int]
) -> dict[int, bool | None]:
    """None where the fault could not show: a higher rule shields it, or nothing gets out."""
    checks = {}
    for flip in flips:
        header = as_read(failed.header ^ flip)
        checks[flip] = failed._replace(
            header=header, treatment=treatment(plane, failed.port, header)
        )
    failing, seen = run_checks(prober, list(checks.values()), [_COPIES])
    failing_headers = {check.header for check in failing}
    beaten = failed.treatment.rules[0].priority if failed.treatment.rules else None
    verdicts: dict[int, bool | None] = {}
    for flip, check in checks.items():
        rules = check.treatment.rules
        is_shielded = beaten is not None and bool(rules) and rules[0].priority > beaten
        is_unseen = bool(check.behind) and not seen[check.before]
        is_affected = check.header in failing_headers
        verdicts[flip] = None if not is_affected and (is_shielded or is_unseen) else is_affected
    return verdicts
