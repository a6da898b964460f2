"""Sets of packet headers, as binary decision diagrams."""

from __future__ import annotations

import os
import resource
from collections.abc import Iterable
from functools import cached_property

from oxidd.bdd import BDDFunction, BDDManager

from pazz.network import fields as f

HeaderSet = BDDFunction

# The header bit that each variable stands for.
VARIABLE_BITS = tuple(
    field.shift + bit for field in f.HEADER_FIELDS for bit in reversed(range(field.width))
)
_VARIABLE_OF = {bit: variable for variable, bit in enumerate(VARIABLE_BITS)}
_BYTES_BOTTOM_UP = VARIABLE_BITS[::-8]

_NODE_CAPACITY = 1 << 26  # Reserved address space: memory is used only as nodes are made.
_LIMIT_BYTES_PER_NODE = 256  # So a space reserves about a tenth of `ulimit -v`.
_WORKER_STACK_BYTES = 1 << 24  # OxiDD would reserve 1 GB, and recursion is one header deep.
_APPLY_CACHE = 1 << 17
_TIDY_AT_LEAST = 1 << 18
_MAX_CUBES = 512


def minus(kept: HeaderSet, removed: HeaderSet) -> HeaderSet:
    return removed.imp_strict(kept)


def _node_capacity() -> int:
    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    if limit == resource.RLIM_INFINITY:
        return _NODE_CAPACITY
    return min(_NODE_CAPACITY, limit // _LIMIT_BYTES_PER_NODE)


class HeaderSpace:
    """Makes header sets. Sets of different spaces do not mix."""

    def __init__(self) -> None:
        self.nothing, self.everything, self.variables = self._start_engine()
        self._bytes: dict[tuple[int, int, int], HeaderSet] = {}
        self._byte_masks: dict[int, list[tuple[int, int]]] = {}
        self._cubes: dict[tuple[int, int], HeaderSet] = {}
        self._tidy_at = _TIDY_AT_LEAST

    def _start_engine(self) -> tuple[HeaderSet, HeaderSet, list[HeaderSet]]:
        os.environ.setdefault("OXIDD_STACK_SIZE", str(_WORKER_STACK_BYTES))
        manager = self._manager = BDDManager(_node_capacity(), _APPLY_CACHE, 1)
        variables = [manager.var(number) for number in manager.add_vars(len(VARIABLE_BITS))]
        return manager.false(), manager.true(), variables

    def tidy(self) -> None:
        """Free dead nodes once their number is worth the walk."""
        if self._manager.approx_num_inner_nodes() > self._tidy_at:
            self._manager.gc()
            self._tidy_at = max(_TIDY_AT_LEAST, 2 * self._manager.num_inner_nodes())

    def matching(self, value: int, mask: int) -> HeaderSet:
        """The headers of one match. Its in-port is no part of a header and is ignored."""
        result = self.everything
        for shift, byte_mask in self._bytes_of(mask):
            key = (shift, value >> shift & byte_mask, byte_mask)
            result = (self._bytes[key] if key in self._bytes else self._byte(*key)) & result
        return result

    def cube(self, value: int, mask: int) -> HeaderSet:
        """`matching`, kept, for the few long matches that are needed over and over."""
        if (key := (value, mask)) not in self._cubes:
            if len(self._cubes) > _MAX_CUBES:
                self._cubes.clear()
            self._cubes[key] = self.matching(value, mask)
        return self._cubes[key]

    def matching_any(self, values: Iterable[int], mask: int) -> HeaderSet:
        """The union of many matches with one mask.

        It is built like a trie, from the last byte up, so each operation touches eight levels
        rather than a whole header, and values that share leading bytes share that work.
        """
        layer = dict.fromkeys((value & f.HEADER_BITS for value in values), self.everything)
        known = self._bytes
        for shift, byte_mask in self._bytes_of(mask):
            above: dict[int, HeaderSet] = {}
            for value, below in layer.items():
                byte = value >> shift & byte_mask
                key = (shift, byte, byte_mask)
                part = (known[key] if key in known else self._byte(*key)) & below
                rest = value ^ byte << shift
                above[rest] = above[rest] | part if rest in above else part
            layer = above
        return layer.get(0, self.nothing)

    def union(self, sets: Iterable[HeaderSet]) -> HeaderSet:
        result = self.nothing
        for headers in sets:
            result |= headers
        return result

    def holds(self, headers: HeaderSet, header: int) -> bool:
        return headers.satisfiable() and (headers & self.matching(header, -1)).satisfiable()

    def ignoring(self, headers: HeaderSet, bits: int) -> HeaderSet:
        """The headers that equal one of `headers` except in `bits`."""
        return headers.exists(self.cube(bits, bits))

    def count(self, headers: HeaderSet, bits: int) -> int:
        """How many different values `bits` take among `headers`."""
        others = f.HEADER_BITS & ~bits
        return self.ignoring(headers, others).sat_count(len(VARIABLE_BITS)) >> others.bit_count()

    def destinations(self, headers: HeaderSet) -> int:
        """How many IPv4 destinations occur among `headers`."""
        return self.count(headers & self.matching(*f.destination_match(0, 0)), f.NW_DST.mask)

    def nearest(self, headers: HeaderSet, liked: int) -> int:
        """The header of a set that is not empty which keeps to `liked` for as long as it can."""
        while (branches := headers.cofactors()) and (variable := headers.node_var()) is not None:
            bit, (if_set, if_clear) = 1 << VARIABLE_BITS[variable], branches
            if if_set.satisfiable() and (liked & bit or not if_clear.satisfiable()):
                headers, liked = if_set, liked | bit
            else:
                headers, liked = if_clear, liked & ~bit
        return liked

    def example(self, headers: HeaderSet) -> int:
        """One header of a set that is not empty: IPv4 if possible, with few bits set."""
        usual_ttl, usual_flags = (field.equal(field.usual) for field in (f.NW_TTL, f.TCP_FLAGS))
        for liked in (f.destination_match(0, 0), usual_ttl, usual_flags):
            if (narrower := headers & self.matching(*liked)).satisfiable():
                headers = narrower
        assignment = headers.pick_cube()
        assert assignment is not None
        header = sum(
            1 << bit for bit, is_set in zip(VARIABLE_BITS, assignment, strict=True) if is_set
        )
        return header & (sum(field.mask for field in f.fields_of(header)) | f.TUNNEL_BITS)

    @cached_property
    def well_formed(self) -> HeaderSet:
        """Every header that a packet can have. A rule behind all of them is never matched."""
        vlan = f.VLAN_TCI
        tagged = self.matching(vlan.at(f.VLAN_PRESENT), vlan.at(f.VLAN_PRESENT))
        headers = tagged | self.matching(0, vlan.mask)
        one_byte_each = self.matching(0, f.TP_SRC.at(0xFF00) | f.TP_DST.at(0xFF00))
        for dl_type, protocol in ((f.IPV4, f.ICMP), (f.IPV6, f.ICMPV6)):
            icmp = self.matching(f.DL_TYPE.at(dl_type) | f.NW_PROTO.at(protocol), f.PROTOCOL_BITS)
            headers = minus(headers, minus(icmp, one_byte_each))
        return headers

    @cached_property
    def later_fragments_with_ports(self) -> HeaderSet:
        """The headers of later fragments whose ports are not 0.

        No packet is one. That matters only to actions, which pass over a later fragment.
        """
        later = self.matching(bit := f.NW_FRAG.at(f.LATER_FRAGMENT), bit)
        return minus(later, self.matching(0, f.TP_SRC.mask | f.TP_DST.mask))

    @cached_property
    def possible(self) -> HeaderSet:
        """The well-formed headers, less the odd kinds of fragment that a switch never reads."""
        later = self.matching(bit := f.NW_FRAG.at(f.LATER_FRAGMENT), bit)
        is_fragment = self.matching(bit := f.NW_FRAG.at(f.FRAGMENT), bit)
        odd = self.later_fragments_with_ports | minus(later, is_fragment)
        odd |= ~self.matching(0, f.NW_FRAG.mask & ~f.NW_FRAG.at(f.FRAGMENT | f.LATER_FRAGMENT))
        return minus(self.well_formed, odd)

    def _bytes_of(self, mask: int) -> list[tuple[int, int]]:
        if (found := self._byte_masks.get(mask)) is None:
            found = [(at, mask >> at & 255) for at in _BYTES_BOTTOM_UP if mask >> at & 255]
            self._byte_masks[mask] = found
        return found

    def _byte(self, shift: int, byte: int, byte_mask: int) -> HeaderSet:
        result = self.everything
        for bit in range(8):
            if byte_mask >> bit & 1:
                variable = self.variables[_VARIABLE_OF[shift + bit]]
                result = variable & result if byte >> bit & 1 else minus(result, variable)
        self._bytes[shift, byte, byte_mask] = result
        return result
