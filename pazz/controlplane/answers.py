"""Answering the tester's queries."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from itertools import count, islice

from cachetools import FIFOCache

from pazz.clock import Clock
from pazz.controlplane.forwarding import Forwarding
from pazz.controlplane.history import History
from pazz.controlplane.likely_origins import Unrewriting
from pazz.controlplane.origins import OriginSearch, Sample
from pazz.controlplane.pipeline import Hop, Pipeline, Winners, current_winners, possible_winners
from pazz.controlplane.probe_pipeline import pipeline_for_probes
from pazz.controlplane.reports import (
    MAX_PATHS,
    UNMODELLED,
    ExpectedReport,
    Query,
    entering,
    walk,
    with_readings,
)
from pazz.controlplane.steps import Lookup
from pazz.controlplane.traits import removes_tag
from pazz.network import fields as f
from pazz.network.model import Port, Rule, Verb, flattened

_FEW_SOURCES = 8
_MAX_GUESSES = 1 << 16
# Long searches share an allowance, so that a storm of odd samples stalls nothing.
_FREE_STEPS, _MAX_STEPS, _STEPS_A_SECOND = 100, 100_000, 5000
_MAX_TWO_TAG_LOOKUPS = 500
_UNREWRITING_SECONDS = 30  # Its index is made anew no sooner, and only after a long search.
_TAGGED = f.VLAN_TCI.at(f.VLAN_PRESENT)
_TTL = f.NW_TTL.mask
_UNJUDGED = ExpectedReport(Port("", UNMODELLED), 0, 0, ())


class Answers:
    def __init__(self, forwarding: Forwarding, history: History, clock: Clock) -> None:
        self._clock = clock
        self._forwarding, self._history = forwarding, history
        # By exit, and by exit and tags: the bits in which the last origin differed from its sample,
        # their values, and how much higher its TTL was.
        self._guesses: FIFOCache[Hashable, tuple[int, int, int]] = FIFOCache(_MAX_GUESSES)
        self._spent_until = -math.inf
        self._unrewriting: Unrewriting | None = None
        self._indexed_at = -math.inf

    def answer(self, starts: Sequence[Lookup], query: Query) -> list[ExpectedReport]:
        if query.sample and len(starts) > _FEW_SOURCES:  # Verify_Port rules most of them out.
            starts = [
                start for start in starts if not start.port_bits & ~query.sample.verify_port
            ] or starts
        if not (query.sample and (hidden := self._forwarding.traits.hidden)):
            return self._reports(starts, query.header, query)
        exit_port = self._forwarding.topology.by_dpid.get((query.sample.dpid, query.sample.port))
        sample = Sample(query.header, exit_port, query.sample.verify_port, query.sample.verify_rule)
        keys = query.sample, exit_port
        guesses = [*filter(None, map(self._guesses.get, keys)), (0, 0, 0)]  # Last, as it has left.
        for bits, value, lowered in dict.fromkeys(guesses):
            guess = (sample.header & ~bits | value) + lowered
            if not (guess ^ sample.header) & ~hidden and _gives(
                reports := self._reports(starts, guess, query), sample
            ):
                return reports
        lowered = max(lowered for *_, lowered in guesses)
        for guess in self._unrewriting.guesses(sample.header) if self._unrewriting else ():
            origin = guess + lowered if (guess & _TTL) + lowered <= _TTL else guess
            if _gives(reports := self._reports(starts, origin, query), sample):
                self._remember(keys, origin, sample.header)
                return reports
        now = self._clock.now()
        self._spent_until = max(self._spent_until, now - _MAX_STEPS / _STEPS_A_SECOND)
        allowed = _FREE_STEPS + int((now - self._spent_until) * _STEPS_A_SECOND)
        search = OriginSearch(sample, self._history if query.recent else None, allowed)
        origins = search.origins(starts, hidden) or [sample.header]
        self._spent_until += (
            max(allowed - max(search.steps_left, 0) - _FREE_STEPS, 0) / _STEPS_A_SECOND
        )
        is_long = allowed - search.steps_left > _FREE_STEPS
        if is_long and now > self._indexed_at + _UNREWRITING_SECONDS:
            self._unrewriting, self._indexed_at = Unrewriting(self._forwarding), now
        reports = [report for origin in origins for report in self._reports(starts, origin, query)]
        if _gives(reports, sample):
            self._remember(keys, origins[0], sample.header)
        elif query.recent and (
            not search.is_complete or self._is_odd(starts, query, sample, origins)
        ):
            reports.append(_UNJUDGED)
        return reports

    def _reports(self, starts: Sequence[Lookup], header: int, query: Query) -> list[ExpectedReport]:
        winners: Winners = self._history.winners if query.recent else current_winners
        if query.other_readings:
            winners = with_readings(winners, query.other_readings)
        packets = entering(starts, header)
        if query.sample:
            pipeline = Pipeline(winners)
        else:
            pipeline = pipeline_for_probes(self._forwarding, winners=winners)
        reports = walk(packets, pipeline, query.verify_port, query.with_loops)
        return list(islice(reports, MAX_PATHS))

    def _remember(self, keys: Sequence[Hashable], origin: int, header: int) -> None:
        bits = sum(field.mask for field in f.HEADER_FIELDS if field.of(origin ^ header)) & ~_TTL
        guess = bits, origin & bits, max((origin & _TTL) - (header & _TTL), 0)
        self._guesses.update(dict.fromkeys(keys, guess))

    def _is_odd(
        self, starts: Sequence[Lookup], query: Query, sample: Sample, origins: list[int]
    ) -> bool:
        """Whether rewriting may have treated the frame in a way that the model does not follow."""
        header, traits = sample.header, self._forwarding.traits
        if query.other_readings or traits.may_be_misread(header):
            return True
        return bool(traits.written & f.VLAN_TCI.mask) and any(
            self._had_two_tags(starts, origin, sample) for origin in {header, *origins}
        )

    def _had_two_tags(self, starts: Sequence[Lookup], origin: int, sample: Sample) -> bool:
        """Whether the tags are right for a frame that came with two VLAN tags and lost one.

        A switch reads such a frame as one without a network layer, or not, by its settings.
        """
        entries, lookups = {start.port for start in starts}, count()

        def winners(lookup: Lookup, header: int) -> list[Rule | None]:
            open_bits = lookup.open_bits | f.VLAN_TCI.mask
            if lookup.port in entries and not lookup.context.is_edited:
                header, open_bits = header | _TAGGED, open_bits & ~_TAGGED
            opaque = header & (f.LINK_LAYER_BITS | ~f.FRAME_BITS) | f.DL_TYPE.at(f.VLAN_TYPES[0])
            readings = (header, opaque) if next(lookups) < _MAX_TWO_TAG_LOOKUPS else ()
            by_reading = (possible_winners(lookup, reading, open_bits) for reading in readings)
            return list(dict.fromkeys(rule for rules in by_reading for rule in rules))

        reports = walk(entering(starts, origin), Pipeline(winners), sample.verify_port, True)
        fits = any(
            _has_exit_and_tags(report, sample)
            and self._tags_removed(report.hops) + bool(f.VLAN_TCI.of(sample.header)) > 1
            for report in reports
        )
        return fits or next(lookups) > _MAX_TWO_TAG_LOOKUPS

    def _tags_removed(self, hops: Sequence[Hop]) -> int:
        """The most VLAN tags that rules may have removed: none, if the packet came untagged."""
        if not hops or hops[0].rule.mask & ~hops[0].rule.value & _TAGGED:
            return 0
        removed, pending = 0, [(hop.port.switch, hop.rule.actions) for hop in hops]
        for switch, actions in pending:
            for action in flattened(actions):
                removed += removes_tag(action)
                groups = self._forwarding.groups[switch]
                if action.verb is Verb.GROUP and (group := groups.get(action.target)):
                    pending += ((switch, bucket.actions) for bucket in group.buckets)
        return removed


def _gives(reports: list[ExpectedReport], sample: Sample) -> bool:
    return any(
        _has_exit_and_tags(report, sample) and report.header == sample.header for report in reports
    )


def _has_exit_and_tags(report: ExpectedReport, sample: Sample) -> bool:
    return (
        report.verify_rule == sample.verify_rule
        and report.verify_port == sample.verify_port
        and report.exit == sample.exit
    )
