"""Which entering headers could have become a sample's.

The bits that no rule writes are known. The search follows the rules with the others open, along the
ports that Verify_Port holds, and gives whole headers. The pipeline then has the last word on each.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from functools import lru_cache
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from pazz.controlplane.history import History
from pazz.controlplane.nodes import ENTERING, End, Guard, View, ends_of
from pazz.controlplane.steps import Lookup, Output, Steps
from pazz.network import fields as f
from pazz.network.action_syntax import UNTAGGED
from pazz.network.fields import Match
from pazz.network.model import Port, Rule
from pazz.network.rewrite import Rewrite
from pazz.network.tags import INITIAL_VERIFY_PORT, INITIAL_VERIFY_RULE, chain_rule

_MAX_OF_A_KIND = 4
_PRESENT = f.VLAN_TCI.at(f.VLAN_PRESENT)
_VLAN_BITS_WITHOUT_TAG = [
    Match(bit, bit | _PRESENT) for bit in map(f.VLAN_TCI.at, (1 << n for n in range(16) if n != 12))
]

# Matches that a header must stay out of, in a chain that branches share.
_Excluded = tuple[Sequence[Match], "_Excluded"] | None


class Sample(NamedTuple):
    header: int
    exit: Port | None
    verify_port: int
    verify_rule: int


class _Packet(NamedTuple):
    lookup: Lookup
    rewrite: Rewrite
    headers: Match
    excluded: _Excluded
    verify_port: int = INITIAL_VERIFY_PORT
    verify_rule: int = INITIAL_VERIFY_RULE
    been: frozenset[Hashable] = frozenset()


class OriginSearch:
    """Finds the entering headers that could have given a sample.

    With `history`, each recent change to a table may have been made or not.
    """

    def __init__(self, sample: Sample, history: History | None, max_steps: int) -> None:
        self._sample, self._history, self.steps_left = sample, history, max_steps
        # Headers that become the sample's with other tags, that loop, and so on.
        self._near_misses: dict[str, list[int]] = {"tags": [], "unjudged": [], "elsewhere": []}

    @property
    def is_complete(self) -> bool:
        return self.steps_left >= 0

    def origins(self, starts: Sequence[Lookup], hidden: int) -> list[int]:
        """One that gives the sample, tags and all; or else some that come near."""
        header, allowed = self._sample.header, self._sample.verify_port
        if not hidden & f.DL_TYPE.mask:
            hidden &= sum(field.mask for field in f.fields_of(header)) | f.TUNNEL_BITS
        known = Match(header & ~hidden, f.HEADER_BITS & ~hidden)
        pending = [
            _Packet(start, ENTERING, known, (_VLAN_BITS_WITHOUT_TAG, None))
            for start in starts
            if not start.port_bits & ~allowed
        ]
        while pending and self.is_complete:
            for rule, packet in self._matches(pending.pop()):
                if (origin := self._follow(rule, packet, pending)) is not None:
                    return [origin]
        return [origin for origins in self._near_misses.values() for origin in origins]

    def _matches(self, packet: _Packet) -> Iterator[tuple[Rule | None, _Packet]]:
        lookup, headers, excluded = packet.lookup, packet.headers, packet.excluded
        view = View.of(lookup, packet.rewrite, f.ALL_BITS)
        known = view.known(*headers)
        changed = self._history.changed(view.table, known) if self._history else {}
        rules = {*view.table.contenders(*known, 0 if changed else None), *changed}
        by_priority = attrgetter("priority")
        for _, level in groupby(sorted(rules, key=by_priority, reverse=True), by_priority):
            hiding = []
            for rule in level:
                self.steps_left -= 1
                if (seen := view.entering(rule)) and headers.overlaps(match := seen.match):
                    tags = packet.verify_port, packet.verify_rule
                    if rule.cookie != UNTAGGED:
                        tags = tags[0] | lookup.port_bits, chain_rule(tags[1], lookup.dpid, rule)
                    narrowed = headers.both(match.without(f.OPAQUE.mask))
                    yield (
                        rule,
                        _Packet(
                            packet.lookup, packet.rewrite, narrowed, excluded, *tags, packet.been
                        ),
                    )
                    if not (match.mask & f.OPAQUE.mask or rule in changed):
                        hiding.append(match)
            if any(not match.mask & ~headers.mask for match in hiding):
                return
            excluded = hiding, excluded
        yield None, packet._replace(excluded=excluded)

    def _follow(self, rule: Rule | None, matched: _Packet, pending: list[_Packet]) -> int | None:
        sample, steps = self._sample, matched.lookup.steps(rule.actions if rule else ())
        for guard, end, rewrite in _ends(steps, matched.rewrite):
            self.steps_left -= 1
            for packet in _within(guard, matched):
                self.steps_left -= 1
                onward = end.onward if isinstance(end, Output) else end
                if isinstance(onward, Lookup):
                    if onward.is_entry and onward.port_bits & ~sample.verify_port:
                        self._note("elsewhere", packet)
                    elif (lap := (onward, rewrite.apart_from_ttl)) in packet.been:
                        self._note("unjudged", packet)
                    else:
                        been = packet.been | {lap}
                        pending.append(packet._replace(lookup=onward, rewrite=rewrite, been=been))
                elif not isinstance(end, Output):
                    self._note("unjudged", packet)
                elif (
                    end.port == sample.exit
                    and (match := rewrite.before(sample.header, f.FRAME_BITS))
                    and match.overlaps(packet.headers)
                ):
                    packet = packet._replace(headers=packet.headers.both(match))
                    tags = packet.verify_port, packet.verify_rule
                    if tags != (sample.verify_port, sample.verify_rule):
                        self._note("tags", packet)
                    elif (origin := self._header(packet)) is not None:
                        return origin
                else:
                    self._note("elsewhere", packet)
        return None

    def _note(self, kind: str, packet: _Packet) -> None:
        found = self._near_misses[kind]
        if len(found) < _MAX_OF_A_KIND and (header := self._header(packet)) is not None:
            found.append(header)

    def _header(self, packet: _Packet) -> int | None:
        """One of the packet's headers, as like the sample as may be."""
        excluded, link = list[Match](), packet.excluded
        while link:
            excluded += filter(packet.headers.overlaps, link[0])
            link = link[1]
        candidates = [packet.headers]
        while candidates and self.is_complete:
            self.steps_left -= 1
            value, mask = candidates.pop()
            header = self._sample.header & ~mask | value
            if not (covering := next((other for other in excluded if other.covers(header)), None)):
                return header
            # A header outside it differs from this one in a first of its open bits.
            while open_bits := covering.mask & ~mask:
                bit = open_bits & -open_bits
                candidates.append(Match(value | ~header & bit, mask | bit))
                value, mask = value | header & bit, mask | bit
        return None


@lru_cache(1 << 12)
def _ends(steps: Steps, rewrite: Rewrite) -> list[tuple[Guard, End, Rewrite]]:
    return list(ends_of(steps, rewrite))


def _within(guard: Guard, packet: _Packet) -> Iterator[_Packet]:
    if not guard:
        yield packet
        return
    (matches, is_inside), headers = guard[0], packet.headers
    fitting = [match for match in matches if match.overlaps(headers)]
    if is_inside:
        for match in fitting:
            yield from _within(guard[1:], packet._replace(headers=headers.both(match)))
    elif all(match.mask & ~headers.mask for match in fitting):
        yield from _within(guard[1:], packet._replace(excluded=(fitting, packet.excluded)))
