"""What each switch on a header's way should do with it, taken one switch at a time."""

from __future__ import annotations

import graphlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from pazz.controlplane.connections import Connections
from pazz.controlplane.conversation import Conversation
from pazz.controlplane.derived_rules import may_hold
from pazz.controlplane.history import known_at
from pazz.controlplane.pipeline import (
    Choice,
    Departure,
    Result,
    Visit,
    current_winners,
    departures,
    possible_winners,
)
from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.probe_pipeline import ProbePipeline, WasTaken, pipeline_for_probes
from pazz.controlplane.steps import Lookup
from pazz.network.fields import CONJ_ID, NW_TTL
from pazz.network.model import CONTROLLER, Port, Rule

Arrival = tuple[Port, int]  # A header at an in-port.


@dataclass(frozen=True, eq=False)
class Treatment:
    """What a switch should do with a packet that comes in untagged."""

    result: Result
    departures: list[Departure]
    rules: tuple[Rule, ...]
    reentries: list[Visit]  # With any, the switch may give the whole packet up.
    unmodelled: list[str]
    visits: list[Visit]
    may_repeat: bool  # The switch may send more equal copies than `result` holds.
    is_whole: bool  # `result` has every departure, though with `unmodelled` not each one's header.
    conversation: Conversation | None = None  # The packets that went before this one.
    connections: Connections | None = ()  # The probe's in this switch, afterwards.
    is_state_known: bool = True  # Otherwise some `ct` of a testbed's is followed in any state.

    @property
    def has_choice(self) -> bool:
        return any(isinstance(part, Choice) for part in self.result)


def treatment(
    plane: ControlPlane,
    port: Port,
    header: int,
    conversation: Conversation | None = None,
    was_taken: WasTaken | None = None,
) -> Treatment:
    visits: list[Visit] = []
    winning = partial(_sure_winners, plane)
    with plane.lock:
        pipeline = pipeline_for_probes(
            plane.forwarding,
            conversation,
            winning,
            visits,
            with_every_end=True,
            was_taken=was_taken,
        )
        result = pipeline.look_up(*Visit(plane.forwarding.entry(port), header))
        winners = (rule for at in visits for rule in winning(at.lookup, at.header))
        rules = tuple(dict.fromkeys(filter(None, winners)))
    ends = pipeline.reentries, pipeline.unmodelled
    may_repeat = port.switch in plane.forwarding.repeating
    is_whole = len(pipeline.unmodelled) == pipeline.odd_exits
    known = result, departures(result), rules, *ends, visits, may_repeat, is_whole, conversation
    if isinstance(pipeline, ProbePipeline):
        return Treatment(*known, pipeline.connections, pipeline.is_state_known)
    return Treatment(*known)


def _sure_winners(plane: ControlPlane, lookup: Lookup, header: int) -> Sequence[Rule | None]:
    """A switch overlooks a rule only while a conjunction holds, and only for another rule."""
    winners = current_winners(lookup, header)
    if not lookup.rules.bits & CONJ_ID.mask:
        return winners
    clauses = plane.forwarding.conjunctions.get(lookup.port.switch, {})
    rivals = (
        winner
        for winner in winners
        if winner and (CONJ_ID.of(winner.value) or not winner.mask & CONJ_ID.mask)
    )
    if any(rivals) and may_hold(clauses, lookup.table, known_at(lookup, header)):
        return winners
    return possible_winners(lookup, header & ~CONJ_ID.mask, lookup.open_bits & ~CONJ_ID.mask)


class HeaderPaths:
    """The treatments of one packet from `start`, over every branch.

    With `only_if_judged`, the first loop or unmodelled action ends the search. In a mesh, the laps
    that a TTL allows are very many.
    """

    def __init__(
        self,
        plane: ControlPlane,
        start: Port,
        header: int,
        only_if_judged: bool = False,
        conversation: Conversation | None = None,
    ) -> None:
        self.conversation = conversation
        self.treatments: dict[Arrival, Treatment] = {}
        self.start, self.peers = (start, header), plane.topology.peers
        following: dict[Arrival, list[Arrival]] = {}
        pending: list[tuple[Arrival, tuple[Arrival, ...]]] = [((start, header), ())]
        while pending:
            arrival, behind = pending.pop()
            if arrival in following:
                continue
            here = self.treatments[arrival] = treatment(plane, *arrival, conversation)
            onward = [
                (departure.onward.port, departure.header)
                for departure in here.departures
                if departure.onward
            ]
            following[arrival] = onward
            if only_if_judged:
                lap = arrival[0], arrival[1] & ~NW_TTL.mask
                if here.reentries or here.unmodelled or lap in behind:
                    break
                behind = (*behind, lap)
            pending += ((next_arrival, behind) for next_arrival in reversed(onward))
        self.cycle: list[Port] = []  # One loop between switches, from a port back to it.
        try:
            # A loop that the TTL ends is one too.
            if plane.forwarding.traits.written & NW_TTL.mask:
                graphlib.TopologicalSorter(_without_ttl(following)).prepare()
            self.last_first = list(graphlib.TopologicalSorter(following).static_order())
        except graphlib.CycleError as error:
            self.cycle = [port for port, _ in reversed(error.args[1])]
        self.loops = bool(self.cycle) or any(
            treatment.reentries for treatment in self.treatments.values()
        )
        causes = (cause for treatment in self.treatments.values() for cause in treatment.unmodelled)
        self.unmodelled = list(dict.fromkeys(causes))
        if plane.forwarding.foresees_connections and self.is_judged and self._meets_itself():
            self.unmodelled.append("its own connection")

    def _meets_itself(self) -> bool:
        """Whether the packet, or a copy, may come again to a switch whose connections it changes.

        Each treatment starts from the connections as they were before the packet was sent.
        """
        before = dict(self.conversation.connections) if self.conversation else {}
        changed = {
            port.switch
            for (port, _), here in self.treatments.items()
            if here.connections is None or here.connections != before.get(port.switch, ())
        }
        return any(self._most_visits(switch) > 1 for switch in changed)

    def _most_visits(self, switch: str) -> int:
        visits: dict[Arrival, int] = {}

        def after(result: Result) -> int:
            choices = (part.alternatives for part in result if isinstance(part, Choice))
            sent = (part for part in result if isinstance(part, Departure))
            onward = sum(visits[out.onward.port, out.header] for out in sent if out.onward)
            return onward + sum(max(map(after, choice), default=0) for choice in choices)

        for port, header in self.last_first:
            here = self.treatments[port, header]
            later = 2 * after(here.result) if here.may_repeat else after(here.result)
            visits[port, header] = later + 1 if port.switch == switch else later
        return visits[self.start]

    def meets(self, switch: str, rule: Rule) -> bool:
        """Whether the packet may meet this rule, in a state that is known."""
        return any(
            port.switch == switch and rule in here.rules and here.is_state_known
            for (port, _), here in self.treatments.items()
        )

    @property
    def switches(self) -> set[str]:
        return {port.switch for port, _ in self.treatments}

    @property
    def is_delivered(self) -> bool:
        """Whether some branch gets to an exit."""
        return any(port.number != CONTROLLER for port in self.ends)

    @property
    def ends(self) -> set[Port]:
        """The exits and the lines to the controller that some branch gets to."""
        leaving = (departure for here in self.treatments.values() for departure in here.departures)
        return {departure.port for departure in leaving if not departure.onward}

    @property
    def is_judged(self) -> bool:
        return not (self.loops or self.unmodelled)

    def way_to(self, goal: Arrival) -> list[Port]:
        """The in-ports and out-ports of a shortest way from the start."""
        return next((way for arrival, way in self._ways() if arrival == goal), [goal[0]])

    def way_on(self, start: Arrival | None = None) -> list[Port]:
        """A shortest way to an end. If there is none, the way to the last switch."""
        for arrival, way in self._ways(start):
            for departure in self.treatments[arrival].departures:
                if not departure.onward:
                    return [*way, departure.port]
        return way

    def _ways(self, start: Arrival | None = None) -> list[tuple[Arrival, list[Port]]]:
        start = start or self.start
        ways, seen = [(start, [start[0]])], {start}
        for arrival, way in ways:
            for departure in self.treatments[arrival].departures:
                if (
                    departure.onward
                    and (following := (departure.onward.port, departure.header)) not in seen
                ):
                    seen.add(following)
                    ways.append((following, [*way, departure.port, departure.onward.port]))
        return ways

    @property
    def length(self) -> int:
        """The switches on the longest path. There must be no loop."""
        lengths: dict[Arrival, int] = {}
        for arrival in self.last_first:
            onward = self.treatments[arrival].departures
            rest = (
                lengths[departure.onward.port, departure.header]
                for departure in onward
                if departure.onward
            )
            lengths[arrival] = 1 + max(rest, default=0)
        return lengths[self.start]


def _without_ttl(following: dict[Arrival, list[Arrival]]) -> dict[Arrival, list[Arrival]]:
    merged: dict[Arrival, list[Arrival]] = {}
    for (port, header), onward in following.items():
        others = ((at, its_header & ~NW_TTL.mask) for at, its_header in onward)
        merged.setdefault((port, header & ~NW_TTL.mask), []).extend(others)
    return merged
