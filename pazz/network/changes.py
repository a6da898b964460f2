"""How a header differs from the one that should have left."""

from __future__ import annotations

from dataclasses import dataclass
from ipaddress import IPv4Address

from pazz.network.fields import HEADER_FIELDS, NW_TTL, TUN_DST, TUN_ID, TUN_SRC
from pazz.network.match_syntax import header_values
from pazz.network.model import Action, Verb


@dataclass(frozen=True)
class Change:
    field: str
    sent: str
    seen: str
    expected: str  # What the controller's rules make of `sent`.

    def __str__(self) -> str:
        what = (
            f"stays {self.sent}" if self.seen == self.sent else f"from {self.sent} to {self.seen}"
        )
        if self.expected != self.sent:
            what += f" (should be {self.expected})"
        return f"{self.field} {what}"


def changes(sent: int, seen: int, expected: int | None = None) -> tuple[Change, ...]:
    before, after, due = map(_values, (sent, seen, sent if expected is None else expected))
    differing = [name for name in due if name in after and due[name] != after[name]]
    return tuple(
        Change(field, before.get(field, "none"), after[field], due[field]) for field in differing
    )


def _values(header: int) -> dict[str, str]:
    addresses = {field.name: str(IPv4Address(field.of(header))) for field in (TUN_SRC, TUN_DST)}
    return header_values(header) | addresses | {TUN_ID.name: f"{TUN_ID.of(header):#x}"}


def fields_written(action: Action) -> list[str]:
    bits = action.operand[0].written if action.verb is Verb.EDIT else 0
    if action.verb is Verb.DEC_TTL:
        bits |= NW_TTL.mask
    return [field.name for field in HEADER_FIELDS if field.mask & bits]
