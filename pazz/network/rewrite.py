"""What a run of actions makes of a packet, as a function of the packet that it began with.

Each bit of the result is a constant or a copy of some bit, and the TTL may be lower. So the packets
that a rewrite takes into a match are again those of one match, and no BDD is needed to find them.
"""

from __future__ import annotations

from typing import NamedTuple

from pazz.network.fields import ALL_BITS, NW_TTL, Field, Match

_TTL = NW_TTL.mask


def _shifted(bits: int, offset: int) -> int:
    return bits << offset if offset >= 0 else bits >> -offset


class Rewrite(NamedTuple):
    constant: int = 0
    # The bits of each mask are the old packet's, shifted up by the offset. Offset 0 keeps them.
    copies: tuple[tuple[int, int], ...] = ((0, ALL_BITS),)
    decrements: int = 0  # Of the TTL, which is never copied to or from another field.

    @classmethod
    def setting(cls, value: int, mask: int) -> Rewrite:
        return cls(value & mask, ((0, ALL_BITS & ~mask),))

    @classmethod
    def moving(cls, source: Field, target: Field) -> Rewrite:
        """The rewrite that copies one field to another. A wider target is filled up with 0."""
        offset = target.shift - source.shift
        copies = {0: ALL_BITS & ~target.mask}
        copies[offset] = copies.get(offset, 0) | _shifted(source.mask, offset) & target.mask
        return cls(0, tuple(sorted(copies.items())))

    @property
    def apart_from_ttl(self) -> tuple[int, tuple[tuple[int, int], ...]]:
        """What it does, without the decrements, which differ on each lap of a loop."""
        return self.constant, self.copies

    @property
    def written(self) -> int:
        kept = next((mask for offset, mask in self.copies if not offset), 0)
        return ALL_BITS & ~kept | (_TTL if self.decrements else 0)

    @property
    def moved(self) -> int:
        """The bits that it copies to another place."""
        bits = 0
        for offset, mask in self.copies:
            if offset:
                bits |= _shifted(mask, -offset)
        return bits

    def apply(self, packet: int) -> int:
        result = self.constant
        for offset, mask in self.copies:
            result |= (_shifted(packet, offset) if offset else packet) & mask
        return result - (self.decrements << NW_TTL.shift)

    def carry(self, bits: int) -> int:
        """Where these bits end up."""
        return sum(_shifted(bits, offset) & mask for offset, mask in self.copies)

    def then(self, later: Rewrite) -> Rewrite:
        copies: dict[int, int] = {}
        for first, mask in self.copies:
            for second, kept in later.copies:
                if bits := _shifted(mask, second) & kept:
                    copies[first + second] = copies.get(first + second, 0) | bits
        constant = later.constant | later.carry(self.constant)
        decrements = self.decrements + later.decrements
        if not copies.get(0, 0) & _TTL:
            lowered = max(NW_TTL.of(constant) - later.decrements, 0)
            constant, decrements = constant & ~_TTL | NW_TTL.at(lowered), 0
        return Rewrite(constant, tuple(sorted(copies.items())), decrements)

    def only(self, bits: int) -> Rewrite:
        """The rewrite of these bits alone, with all other bits of the result 0."""
        copies = tuple((offset, mask & bits) for offset, mask in self.copies if mask & bits)
        return Rewrite(self.constant & bits, copies, self.decrements if bits & _TTL else 0)

    def before(self, value: int, mask: int) -> Match | None:
        """The packets that it takes into a match, if any."""
        if self.decrements and mask & _TTL:
            if NW_TTL.of(value) + self.decrements > 255:
                return None
            value += self.decrements << NW_TTL.shift
        old_value = old_mask = 0
        for offset, copied in self.copies:
            part, bits = _shifted(value & copied, -offset), _shifted(mask & copied, -offset)
            if (part ^ old_value) & bits & old_mask:
                return None
            old_value, old_mask, mask = old_value | part, old_mask | bits, mask & ~copied
        return None if (value ^ self.constant) & mask else Match(old_value, old_mask)

    def after(self, match: Match) -> Match:
        """The narrowest match that holds what it makes of a match's packets."""
        value, mask = match
        if self.decrements and not (mask & _TTL == _TTL and NW_TTL.of(value) >= self.decrements):
            return self._replace(decrements=0).after(match.without(_TTL))
        return Match(self.apply(value), ALL_BITS & ~self.carry(~mask))


UNCHANGED = Rewrite()
