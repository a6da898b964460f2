"""Headers and sets of headers, as strategies and detectors handle them."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from random import Random

from pazz.controlplane.corpus import Corpus
from pazz.controlplane.drawing import draw
from pazz.controlplane.header_space import HeaderSet, minus
from pazz.controlplane.packet_kinds import as_carried, packet_kinds
from pazz.errors import InputError
from pazz.network.field_names import NamedField
from pazz.network.fields import FRAME_BITS, Field
from pazz.network.match_syntax import format_header, parse_header, parse_subfield


class Header:
    """The fields of one packet. It is made from `ovs-ofctl` syntax, and prints in it."""

    __slots__ = ("bits",)
    bits: int

    def __init__(self, text: str | Header) -> None:
        if not isinstance(text, str | Header):
            example = "'tcp,nw_dst=198.18.0.9'"
            raise InputError(f"expected a header such as {example}, not {repr(text)[:60]}")
        self.bits = text.bits if isinstance(text, Header) else parse_header(text)

    @classmethod
    def from_bits(cls, bits: int) -> Header:
        header = cls.__new__(cls)
        header.bits = bits
        return header

    def __getitem__(self, name: str) -> int:
        """A field's value as a number."""
        _, field = _field(name)
        return field.of(self.bits)

    def replace(self, **values: int | str) -> Header:
        """The header with other values, as numbers or text, in fields that its protocol has."""
        bits = self.bits
        for name, value in values.items():
            named, field = _field(name)
            if isinstance(value, str):
                field = named.bits
                value, _ = named.codec.parse(name, value, field.width)
            elif not 0 <= value < 1 << field.width:
                raise InputError(f"{value} does not fit the {field.width} bits of {name}")
            bits = bits & ~field.mask | field.at(int(value))
        return Header.from_bits(as_carried(bits))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Header) and self.bits == other.bits

    def __hash__(self) -> int:
        return hash(self.bits)

    def __str__(self) -> str:
        return format_header(self.bits)

    def __repr__(self) -> str:
        return f"Header({str(self)!r})"


@lru_cache(256)
def _field(name: str) -> tuple[NamedField, Field]:
    named, field = parse_subfield(name)
    if not named or field.mask & ~FRAME_BITS:
        raise InputError(f"{name} is no field of a packet's header")
    return named, field


class Headers:
    """A set of headers, with `&`, `|`, `-` and `in`. It is false if it is empty."""

    def __init__(self, corpus: Corpus, members: HeaderSet) -> None:
        self._corpus, self._members = corpus, members

    def draw(self, random: Random) -> Iterator[Header]:
        """Its headers in random order, each once. Only the fields that rules look at vary."""
        kinds, seed = packet_kinds(self._corpus), random.getrandbits(32)
        return map(Header.from_bits, draw(self._corpus.space, self._members, kinds, seed))

    def __and__(self, other: Headers) -> Headers:
        return Headers(self._corpus, self._members & other._members)

    def __or__(self, other: Headers) -> Headers:
        return Headers(self._corpus, self._members | other._members)

    def __sub__(self, other: Headers) -> Headers:
        return Headers(self._corpus, minus(self._members, other._members))

    def __contains__(self, header: Header | str) -> bool:
        return self._corpus.space.holds(self._members, Header(header).bits)

    def __bool__(self) -> bool:
        return self._members.satisfiable()
