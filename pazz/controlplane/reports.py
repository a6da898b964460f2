"""Reports: the tags that a header should carry out of each exit, and those that it did."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol

from pazz.controlplane.path_table import PathTable
from pazz.controlplane.pipeline import Departure, Hop, Pipeline, Winners, departures
from pazz.controlplane.steps import Lookup
from pazz.errors import PazzError
from pazz.network.fields import NW_TTL
from pazz.network.model import Port, Rule
from pazz.network.tags import EVERY_PORT_BIT, INITIAL_VERIFY_PORT, INITIAL_VERIFY_RULE

# With this many paths for one header, every value of Verify_Rule is about to be expected.
MAX_PATHS = 1 << 16
# A header with this many loops is followed no further: in a mesh, its paths are too many.
MAX_LOOPS = 64
# The number of the exit in a report that stands for a loop, or for an action outside the model.
LOOP, UNMODELLED = 0, -1
_BUT_TTL = ~NW_TTL.mask


class ExpectedReport(NamedTuple):
    """One way through the network, with the tags that a packet has at its end."""

    exit: Port
    verify_port: int
    verify_rule: int
    hops: tuple[Hop, ...]
    header: int = 0  # As it leaves.

    @property
    def is_loop(self) -> bool:
        return self.exit.number == LOOP

    @property
    def is_exit(self) -> bool:
        return self.exit.number > LOOP


class Signature(NamedTuple):
    """A sample's exit and tags. Packets that took the same way have the same signature."""

    dpid: int
    port: int
    verify_port: int
    verify_rule: int


class ActualReport(NamedTuple):
    """What the data plane says about one packet that left."""

    dpid: int
    port: int
    header: int
    verify_port: int
    verify_rule: int
    other_readings: tuple[int, ...] = ()  # Of the same frame, by a switch with other settings.

    @property
    def tags(self) -> tuple[int, int]:
        return self.verify_port, self.verify_rule

    @property
    def exit_id(self) -> tuple[int, int]:
        """The key of its exit in `Topology.by_dpid`."""
        return self.dpid, self.port

    @property
    def signature(self) -> Signature:
        return Signature(self.dpid, self.port, self.verify_port, self.verify_rule)


class Query(NamedTuple):
    """A request for the expected reports of one header."""

    header: int
    # Paths that would set a bit outside this Bloom filter are not followed.
    verify_port: int = EVERY_PORT_BIT
    # Also accept what rules changed in the last few seconds would have done.
    recent: bool = False
    # Add a report for each branch that ends in a loop, or outside the model.
    with_loops: bool = False
    # How a switch with other settings reads the same frame. Each switch may take any reading.
    other_readings: tuple[int, ...] = ()
    # With a sample's signature, `header` is as it left, and the answer is for the entering headers
    # that could have become it.
    sample: Signature | None = None


class Unavailable(PazzError):
    """The control plane cannot answer just now, or cannot be trusted to."""


class ReportSource(Protocol):
    """What the tester needs from a control plane, in this process or another."""

    def version(self) -> int:
        """A number that changes whenever an answer might."""

    def expected_reports(
        self, sources: tuple[Port, ...], queries: list[Query]
    ) -> list[list[ExpectedReport]]: ...

    def path_table(self, sources: tuple[Port, ...]) -> PathTable | None:
        """For the tester to fill and to look in, if the rules are at hand."""


def with_readings(winners: Winners, other_readings: Sequence[int]) -> Winners:
    def of_any_reading(lookup: Lookup, header: int) -> Sequence[Rule | None]:
        readings = (header, *other_readings)
        return list(
            dict.fromkeys(rule for reading in readings for rule in winners(lookup, reading))
        )

    return of_any_reading


def entering(lookups: Iterable[Lookup], header: int) -> list[Departure]:
    """An untagged packet on its way in to each of these."""
    tags = INITIAL_VERIFY_PORT, INITIAL_VERIFY_RULE
    return [Departure(lookup.port, lookup, header, *tags, ()) for lookup in lookups]


def walk(
    packets: Sequence[Departure],
    pipeline: Pipeline,
    allowed_bits: int = EVERY_PORT_BIT,
    with_loops: bool = False,
    barred: list[Departure] | None = None,
) -> Iterator[ExpectedReport]:
    """Follow packets from switch to switch. A branch ends where it would enter a port again
    with the same header, but for its TTL.

    It also ends where it would set a bit that is not allowed, and is then added to `barred`.
    """
    pending, loops = list(reversed(packets)), 0
    while pending and loops < MAX_LOOPS:
        port, lookup, header, verify_port, verify_rule, hops = packet = pending.pop()
        if not lookup:
            yield ExpectedReport(port, verify_port, verify_rule, hops, header)
            continue
        bits, port = lookup.port_bits, lookup.port
        if (verify_port | bits) & ~allowed_bits:
            if barred is not None:
                barred.append(packet)
            continue
        ends = [LOOP]
        if verify_port & bits != bits or not any(
            hop.port == port and not (hop.rule.table or (hop.header ^ header) & _BUT_TTL)
            for hop in hops
        ):
            result = pipeline.look_up(lookup, header, verify_port, verify_rule, hops)
            pending += reversed(departures(result))
            if not (pipeline.reentries or pipeline.unmodelled):
                continue
            ends = [LOOP] if pipeline.reentries else []
            if pipeline.unmodelled:
                ends.append(UNMODELLED)
            pipeline.reentries.clear()
            pipeline.unmodelled.clear()
        for end in ends if with_loops else ():
            loops += 1
            tags = verify_port | bits, verify_rule
            yield ExpectedReport(Port(port.switch, end), *tags, hops, header)
