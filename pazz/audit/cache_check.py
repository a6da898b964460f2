"""Holding each cached flow against the tables, by traces of some of its headers."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from pazz.audit.cached_flows import CachedFlow, Key, essence, parse_key
from pazz.audit.switch import AuditedSwitch
from pazz.audit.tables import HeldTables
from pazz.audit.traces import Trace
from pazz.audit.witnesses import other_parts
from pazz.errors import InputError
from pazz.network.fields import HEADER_BITS, NW_FRAG, VLAN_TCI
from pazz.network.flow_syntax import format_rule_key
from pazz.network.match_syntax import format_header, format_match
from pazz.tester.findings import Finding

STALE_CACHE = "stale-cache"
_MAX_WITNESSES = 200  # For one cached flow.
_NO_TRACE = "the switch could not trace them"


class WrongEntry(NamedTuple):
    """A cached flow, with a header of it to which the tables give other actions."""

    entry: CachedFlow
    key: Key
    header: int
    trace: Trace


@dataclass
class CacheResult:
    flows: int = 0
    wrong: list[WrongEntry] = field(default_factory=list)
    unjudged: Counter[str] = field(default_factory=Counter)  # By the reason.


class CacheCheck:
    """Checks the cache of one datapath, for the flows that come in by some of its bridges."""

    def __init__(
        self,
        switch: AuditedSwitch,
        datapath: str,
        tables: Mapping[str, HeldTables],
        bridges: Collection[str],
    ) -> None:
        self._switch, self._datapath = switch, datapath
        self._tables, self._bridges = tables, bridges
        self._unjudged: dict[CachedFlow, str] = {}
        self._of_other_bridges: set[CachedFlow] = set()

    def run(self) -> CacheResult:
        entries = self._switch.cache(self._datapath)
        keys = self._keys_of(entries)
        wrong, further = self._try_typical_headers(keys)
        for entry, header, trace in self._traces(keys, further):
            if _disagrees(entry, trace):
                wrong.setdefault(entry, WrongEntry(entry, keys[entry], header, trace))
        # A flow that has left the cache meanwhile often cannot be traced, and no longer matters.
        remaining = set(self._switch.cache(self._datapath)) if self._unjudged else set()
        unjudged = {entry: why for entry, why in self._unjudged.items() if entry not in wrong}
        left_out = self._of_other_bridges | (unjudged.keys() - remaining)
        reasons = Counter(why for entry, why in unjudged.items() if entry not in left_out)
        return CacheResult(len(entries) - len(left_out), list(wrong.values()), reasons)

    def still_wrong(self, suspects: Sequence[WrongEntry]) -> list[WrongEntry]:
        """Those that are cached as before, and still get other actions from the tables."""
        cached = set(self._switch.cache(self._datapath)) if suspects else set()
        suspects = [suspect for suspect in suspects if suspect.entry in cached]
        keys = [suspect.key.text(suspect.header) for suspect in suspects]
        traces = list(self._switch.trace_keys(self._datapath, keys))
        return [
            suspect._replace(trace=trace)
            for suspect, trace in zip(suspects, traces, strict=True)
            if _disagrees(suspect.entry, trace)
        ]

    def finding(self, alike: Sequence[WrongEntry]) -> Finding:
        """One finding for the entries of one `identity`."""
        entry, key, header, trace = alike[0]
        # The header with all open bits clear is the one that shows the bug with protocol 0.
        others = [key.text(key.typical_header()), key.text(key.match.value)]
        traces = list(self._switch.trace_keys(self._datapath, others))
        fits_some = any(essence(other.actions or "") == essence(entry.actions) for other in traces)
        bridge, rule, _, _ = identity(alike[0], self._tables)
        more = f"; so do {len(alike) - 1:,} more cached flows" if alike[1:] else ""
        return Finding(
            STALE_CACHE,
            bridge,
            format_header(header & HEADER_BITS),
            confirmed=True,
            affected=format_match(key.match.without(~HEADER_BITS | _unsaid_bits(key))) or "any",
            cause="too-wide-entry" if fits_some else "stale-entry",
            expected_rule=rule,
            actual_rule=f"{entry.key}, actions:{entry.actions}",
            faulty_rule=rule and _last_rule_key(trace),
            evidence=f"a trace of the header through the tables gives {trace.actions}, but the"
            f" cached flow gives it {entry.actions}{more}",
            mend="ovs-appctl revalidator/purge",
        )

    def _keys_of(self, entries: list[CachedFlow]) -> dict[CachedFlow, Key]:
        keys = {}
        for entry in entries:
            try:
                keys[entry] = parse_key(entry.key)
            except InputError as error:
                self._unjudged[entry] = f"PAZZ cannot write their key, as {error.cause}"
        return keys

    def _try_typical_headers(
        self, keys: dict[CachedFlow, Key]
    ) -> tuple[dict[CachedFlow, WrongEntry], list[tuple[CachedFlow, int]]]:
        """The entries that are wrong for a typical header, and further headers for the others."""
        wrong, further = {}, list[tuple[CachedFlow, int]]()
        typical = [(entry, key.typical_header()) for entry, key in keys.items()]
        for entry, header, trace in self._traces(keys, typical):
            key, bridge = keys[entry], trace.bridge
            if bridge and bridge not in self._bridges:
                self._of_other_bridges.add(entry)
            elif _disagrees(entry, trace):
                wrong[entry] = WrongEntry(entry, key, header, trace)
            elif entry not in self._unjudged and not entry.is_slow_path:
                parts = dict.fromkeys(other_parts(key, trace, self._tables))
                further += ((entry, key.typical_header(p)) for p in islice(parts, _MAX_WITNESSES))
                if len(parts) > _MAX_WITNESSES:
                    self._unjudged[entry] = f"over {_MAX_WITNESSES} rules may cut into each"
        return wrong, further

    def _traces(
        self, keys: dict[CachedFlow, Key], headers: list[tuple[CachedFlow, int]]
    ) -> Iterator[tuple[CachedFlow, int, Trace]]:
        texts = [keys[entry].text(header) for entry, header in headers]
        traces = self._switch.trace_keys(self._datapath, texts)
        for (entry, header), trace in zip(headers, traces, strict=True):
            if trace.actions is None and not entry.is_slow_path:
                self._unjudged[entry] = _NO_TRACE
            yield entry, header, trace


def identity(
    wrong: WrongEntry, tables: Mapping[str, HeldTables]
) -> tuple[str, str | None, str, str]:
    """What wrong entries share if they have one cause: the last rule met, and both outcomes."""
    outcomes = essence(wrong.entry.actions), essence(wrong.trace.actions or "")
    for bridge, _, rule in list(wrong.trace.first_part().steps())[-1:]:
        if rule and bridge in tables and rule.key in tables[bridge].rules:
            return bridge, tables[bridge].line_of(rule.key), *outcomes
    return wrong.trace.bridge or "", None, *outcomes


def _last_rule_key(trace: Trace) -> str | None:
    """The table, priority and match of the last rule that a trace meets before it recirculates."""
    *_, last = trace.first_part().steps()
    return format_rule_key(last.rule) if last.rule else None


def _disagrees(entry: CachedFlow, trace: Trace) -> bool:
    actions = trace.actions
    if actions is None or entry.is_slow_path:
        return False
    return essence(actions) != essence(entry.actions)


def _unsaid_bits(key: Key) -> int:
    """Every key says that its packets have no VLAN tag and are no fragments, if that is so."""
    return sum(part.mask for part in (VLAN_TCI, NW_FRAG) if not key.match.value & part.mask)
