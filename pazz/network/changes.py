"""How a header differs from the one that was sent."""

from __future__ import annotations

from dataclasses import dataclass

from pazz.network import fields as f
from pazz.network.match_syntax import format_value


@dataclass(frozen=True)
class Change:
    field: str
    sent: str
    seen: str

    def __str__(self) -> str:
        return f"{self.field} from {self.sent} to {self.seen}"


def changes(sent: int, seen: int) -> tuple[Change, ...]:
    before, after = _values(sent), _values(seen)
    differing = [name for name in before if name in after and before[name] != after[name]]
    return tuple(Change(name, before[name], after[name]) for name in differing)


def _values(header: int) -> dict[str, str]:
    carried = f.fields_carried(f.DL_TYPE.of(header), f.NW_PROTO.of(header))
    values = dict(format_value(field, header) for field in carried if field is not f.VLAN_TCI)
    if tci := f.VLAN_TCI.of(header):
        return values | {"dl_vlan": str(tci & 0xFFF), "dl_vlan_pcp": str(tci >> 13)}
    return values | {"dl_vlan": "none"}
