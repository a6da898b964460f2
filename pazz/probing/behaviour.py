"""What a faulty switch really does with a header, worked out from tags alone."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.reports import ActualReport
from pazz.fuzzer.probe import Probe
from pazz.network import tags
from pazz.network.fields import HEADER_FIELDS, NW_TTL
from pazz.network.model import Port, Rule
from pazz.probing.checks import SwitchCheck
from pazz.probing.probe_reports import ProbeReports
from pazz.probing.prober import Prober

_MAX_LATER_RULES = 256
_COPIES = 8


class Behaviour(NamedTuple):
    port: Port  # Where the packet left the switch.
    verify_rule: int | None  # Its tag there. None if the rule has no verify actions.
    header: int  # As it left.
    rule: Rule | None  # The controller's rule that gives this tag, if one does.


def actual_behaviour(
    plane: ControlPlane, prober: Prober, check: SwitchCheck, report: ActualReport, guess: int
) -> Behaviour | None:
    """Find the port, and the header and tags on it, from which the same report comes."""
    switch, bits = check.port.switch, plane.forwarding.entry(check.port).port_bits
    due = [departure.header for departure in check.treatment.departures]
    guesses = [guess]
    if guess in due:  # Then the packet took another way. One wrong field may have sent it there.
        guesses = [guess & ~field.mask | report.header & field.mask for field in HEADER_FIELDS]
    ways = [
        [
            Probe(
                Port(switch, number),
                header,
                True,
                start,
                check.size,
                conversation=check.conversation,
            )
            for start in (None, (bits, 0), (bits, 1))
        ]
        for header in dict.fromkeys((*due, check.header, *guesses, report.header))
        for number in plane.topology.ports[switch]
    ]
    seen = prober.observe((probe for way in ways for probe in way), _COPIES)
    known = _known_tags(plane, check)
    found = []
    for untagged, zero, from_one in ways:
        if report in seen[untagged]:
            return Behaviour(untagged.port, None, untagged.header, None)
        for pair in product(seen[zero], seen[from_one]):
            found += [
                Behaviour(zero.port, tag, zero.header, known.get(tag))
                for tag in _solve(report, *pair)
            ]
    # Two ways on can fill the Bloom filter alike. A tag that a known rule gives decides.
    return max(found, key=lambda behaviour: behaviour.rule is not None, default=None)


def _solve(report: ActualReport, from_zero: ActualReport, from_one: ActualReport) -> Iterator[int]:
    """The Verify_Rule with which the packet left the switch, if it went the way of these probes.

    The tag is linear, so two known starts show how to undo the later switches' share.
    """
    if (
        len({(one.exit_id, one.header, one.verify_port) for one in (report, from_zero, from_one)})
        == 1
    ):
        difference = 1
        for later_rules in range(_MAX_LATER_RULES):
            if difference == from_zero.verify_rule ^ from_one.verify_rule:
                yield tags.unshift(report.verify_rule ^ from_zero.verify_rule, later_rules)
                return
            difference = tags.shift(difference)


def _known_tags(plane: ControlPlane, check: SwitchCheck) -> dict[int, Rule]:
    """The tag that the switch would leave if it stopped at each rule that covers the header."""
    known, before = {}, tags.INITIAL_VERIFY_RULE
    for visit in check.treatment.visits:
        lookup = visit.lookup
        packet = visit.header | lookup.port_value
        for rule in lookup.rules.contenders(packet, -1, floor=0):
            known[tags.chain_rule(before, lookup.dpid, rule)] = rule
        if winners := lookup.rules.lookup(packet):
            before = tags.chain_rule(before, lookup.dpid, winners[0])
    return known


def likely_header(check: SwitchCheck, report: ActualReport, seen: ProbeReports) -> tuple[int, int]:
    """How the packet should have left the switch, and how it seems to have.

    A probe from behind the switch meets the same later rewriting. So where their reports differ,
    this switch has made the difference.
    """
    pairs = [
        (probe.header, other)
        for probe in check.behind
        for other in seen[probe]
        if other.exit_id == report.exit_id and other.verify_port == report.verify_port
    ]
    if not pairs or check.treatment.unmodelled:
        due = next((departure.header for departure in check.treatment.departures), check.header)
        return due, due
    distances = [(other.header ^ report.header).bit_count() for _, other in pairs]
    due, other = pairs[distances.index(min(distances))]
    fields = (field for field in HEADER_FIELDS if field.of(other.header ^ report.header))
    bits = sum(field.mask for field in fields)
    ttl = NW_TTL.of(due) + NW_TTL.of(report.header) - NW_TTL.of(other.header)
    return due, (due & ~bits | report.header & bits) & ~NW_TTL.mask | NW_TTL.at(ttl % 256)
