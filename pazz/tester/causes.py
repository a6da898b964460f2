"""Which single wrong rule would explain a mismatch.

Verify_Rule is linear. So for each place where the packet may have left its expected path, and
each way on from there that fits Verify_Port, the digest of the rule that really matched can be
solved for. Mismatches that one rule caused share such a cause, whatever their headers.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from pazz.controlplane.pipeline import Departure, Pipeline, Visit, departures
from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.reports import ExpectedReport, entering, walk
from pazz.controlplane.steps import Lookup
from pazz.network import tags
from pazz.network.fields import FRAME_BITS, HEADER_FIELDS, PROTOCOL_BITS
from pazz.network.model import Action, Actions, Port, Verb, output
from pazz.tester.tester import Mismatch

_MAX_PATHS_TRIED = 256
_MAX_HEADERS_TRIED = 32  # Each is another chance of an exact fit by accident.


class Cause(NamedTuple):
    switch: str
    table: int
    digest: int | None  # None for a rule without the verify actions.
    # The digest is that of a rule the controller knows, or there was none to solve for. Chance
    # gives such a fit once in 65,536 times, whereas some unknown digest always fits.
    is_exact: bool
    is_expected_rule: bool  # The right rule matched, so its action is wrong.

    @property
    def clue(self) -> tuple[str, int, int | None]:
        """The rule that it points to, which mismatches of one fault have in common."""
        return self.switch, self.table, self.digest


def entering_header(mismatch: Mismatch) -> int:
    """The header with which the packet entered the network, as well as that is known."""
    known = (header for header in (mismatch.sent, mismatch.origin) if header is not None)
    return next(known, mismatch.report.header)


def causes_of(plane: ControlPlane, sources: tuple[Port, ...], mismatch: Mismatch) -> set[Cause]:
    """The single wrong rules that would give this report: the exact fits, if there are any.

    A rule may also have changed the header, if the one that was sent is known to differ.
    """
    with plane.lock:
        visits = _visits(plane, sources, entering_header(mismatch), mismatch.report.verify_port)
        found = {cause for visit in visits for cause in _causes_at(plane, visit, mismatch)}
    return {cause for cause in found if cause.is_exact} or found


def rewritten_from(plane: ControlPlane, sources: tuple[Port, ...], mismatch: Mismatch) -> list[int]:
    """Headers that differ in one field, and that one rule could have turned into this report.

    A sample shows the header as it left. Judged by that, healthy switches before one that changed
    it would seem to be at fault.
    """
    header, headers = mismatch.report.header, {}
    with plane.lock:
        for visit in _visits(plane, sources, header, mismatch.report.verify_port):
            rules, packet = visit.lookup.rules, header | visit.lookup.port_value
            for field in HEADER_FIELDS:
                if field.mask & rules.bits & ~PROTOCOL_BITS:
                    for rule in rules.contenders(packet & ~field.mask, ~field.mask, floor=0):
                        bits = rule.mask & field.mask
                        headers[header & ~bits | rule.value & bits] = rule.priority
    headers.pop(header, None)
    return [
        sent
        for sent in islice(headers, _MAX_HEADERS_TRIED)
        if any(cause.is_exact for cause in causes_of(plane, sources, mismatch._replace(sent=sent)))
    ]


def _visits(
    plane: ControlPlane, sources: tuple[Port, ...], header: int, verify_port: int
) -> list[Visit]:
    """The lookups on the paths that fit Verify_Port, and the first beyond each."""
    visits: list[Visit] = []
    barred: list[Departure] = []
    packets = entering(map(plane.forwarding.entry, sources), header)
    reports = walk(packets, Pipeline(visits=visits), verify_port, True, barred)
    list(islice(reports, _MAX_PATHS_TRIED))
    for _, onward, its_header, its_verify_port, verify_rule, hops in barred:
        if onward:
            visits.append(Visit(onward, its_header, its_verify_port, verify_rule, hops))
    return visits[:_MAX_PATHS_TRIED]


def _causes_at(plane: ControlPlane, visit: Visit, mismatch: Mismatch) -> Iterator[Cause]:
    lookup, report = visit.lookup, mismatch.report
    packet = visit.header | lookup.port_value
    expected = {tags.rule_digest(lookup.dpid, rule) for rule in lookup.rules.lookup(packet)}
    known = {tags.rule_digest(lookup.dpid, rule) for rule in lookup.rules.contenders(packet, -1, 0)}
    # Where no rule should change a header, a changed one is put down to the faulty rule.
    header = (
        visit.header
        if plane.forwarding.traits.hidden
        else visit.header & ~FRAME_BITS | report.header
    )
    untagged = Visit(lookup, header, visit.verify_port, visit.verify_rule)
    bits, shifted = visit.verify_port | lookup.port_bits, tags.shift(visit.verify_rule)
    tagged = Visit(lookup, header, bits, shifted)
    edits = (rule.actions for rule in lookup.rules.contenders(packet, -1, 0))
    for actions in (
        *_possible_actions(plane, lookup),
        *(edit for edit in edits if any(a.text for a in edit)),
    ):
        for ending in _endings(untagged, actions, mismatch):
            if ending.verify_rule == report.verify_rule:
                yield Cause(lookup.port.switch, lookup.table, None, True, False)
        for ending in _endings(tagged, actions, mismatch):
            digest = tags.unshift(ending.verify_rule ^ report.verify_rule, len(ending.hops))
            yield Cause(
                lookup.port.switch, lookup.table, digest, digest in known, digest in expected
            )


def _possible_actions(plane: ControlPlane, lookup: Lookup) -> Iterator[Actions]:
    yield from map(output, plane.topology.ports[lookup.port.switch])
    yield (Action(Verb.IN_PORT),)
    for table in list(plane.forwarding.tables(lookup.port.switch)):
        if table > lookup.table:
            yield (Action(Verb.TABLE, table),)


def _endings(after: Visit, actions: Actions, mismatch: Mismatch) -> Iterator[ExpectedReport]:
    """The ways from these actions to the mismatch's exit that give its Verify_Port."""
    pipeline, report = Pipeline(), mismatch.report
    packets = departures(pipeline.run(after.lookup.steps(actions), *after))
    endings = islice(walk(packets, pipeline, report.verify_port, True), _MAX_PATHS_TRIED)
    wanted = mismatch.exit, report.verify_port, report.header
    return (end for end in endings if (end.exit, end.verify_port, end.header) == wanted)
