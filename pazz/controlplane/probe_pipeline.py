"""What one of a testbed's switches does with a probe, of which more is known than of a sample.

A probe has connections of its own in each switch, so the state that a `ct` finds can be foreseen.
And an exit reports its tunnel fields.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from pazz.controlplane.connections import Connections, track
from pazz.controlplane.conversation import Conversation
from pazz.controlplane.forwarding import Forwarding
from pazz.controlplane.pipeline import (
    Departure,
    Hop,
    Pipeline,
    Result,
    Visit,
    Winners,
    current_winners,
)
from pazz.controlplane.steps import Lookup, Output, Steps, Tracking
from pazz.network.conntrack import NAT_BITS, NAT_FIELDS
from pazz.network.exactness import NAT
from pazz.network.fields import FRAME_BITS

T = TypeVar("T")
WasTaken = Callable[[Departure], bool]


class ProbePipeline(Pipeline):
    """Follows a probe's connections through each `ct` action."""

    def __init__(
        self,
        exit_bits: int,
        conversation: Conversation | None,
        winners: Winners,
        visits: list[Visit] | None,
        with_every_end: bool,
        was_taken: WasTaken | None,
    ) -> None:
        super().__init__(winners, visits, with_every_end)
        self._exit_bits, self._was_taken = exit_bits, was_taken
        self._before = dict(conversation.connections) if conversation else {}
        self.connections: Connections | None = ()  # Of the switch at hand. None if not known.
        self.is_state_known = True  # At every `ct` so far.
        self._taken_departures = 0
        # After a `ct` that translates, the rule goes on to see the header as it was before.
        self._seen_and_translated: tuple[int, int] | None = None

    def look_up(
        self, lookup: Lookup, header: int, verify_port: int, verify_rule: int, hops: tuple[Hop, ...]
    ) -> Result:
        if lookup.is_entry:
            self.connections = self._before.get(lookup.port.switch, ())
        return super().look_up(lookup, header, verify_port, verify_rule, hops)

    def run(
        self,
        steps: Steps,
        lookup: Lookup,
        header: int,
        verify_port: int,
        verify_rule: int,
        hops: tuple[Hop, ...],
    ) -> Result:
        result: Result = []
        for step in steps:
            if isinstance(step, Tracking):
                result += self._track(step, Visit(lookup, header, verify_port, verify_rule, hops))
            elif isinstance(step, Output):
                leaving = self._as_sent(header) & (FRAME_BITS if step.onward else self._exit_bits)
                departure = Departure(*step, leaving, verify_port, verify_rule, hops)
                if self._was_taken and self._was_taken(departure):
                    self._taken_departures += 1
                result.append(departure)
            else:
                result += super().run((step,), lookup, header, verify_port, verify_rule, hops)
        return result

    def _each(self, alternatives: Sequence[T]) -> Iterator[T]:
        """Starts each from the same connections, and keeps the outcome if there is only one."""
        before, outcomes, taken_outcomes = self.connections, set(), set()
        for alternative in alternatives:
            self.connections, taken = before, self._taken_departures
            yield alternative
            outcomes.add(self.connections)
            if self._taken_departures > taken:
                taken_outcomes.add(self.connections)
        outcomes = taken_outcomes or outcomes
        self.connections = outcomes.pop() if len(outcomes) == 1 else None

    def _track(self, step: Tracking, packet: Visit) -> Result:
        sent, tracked = self._as_sent(packet.header), None
        if self.connections is not None and step.is_foreseeable:
            tracked = track(self.connections, step.action, sent)
        if not tracked:
            self.connections, self.is_state_known = None, False
            if sent != packet.header:
                self.unmodelled.append(NAT)
            return self.run(step.in_any_state, *packet)
        self.connections = tracked.connections
        outer, self._seen_and_translated = self._seen_and_translated, None
        result = self.run(step.tracked, *packet._replace(header=tracked.header))
        if (tracked.header ^ packet.header) & NAT_BITS:
            self._seen_and_translated = packet.header, tracked.header
        result += self.run(step.untracked, *packet)
        self._seen_and_translated = outer
        return result

    def _as_sent(self, header: int) -> int:
        """The header that the frame has: NAT's values stand where no action has written since."""
        if self._seen_and_translated:
            seen, translated = self._seen_and_translated
            for field in NAT_FIELDS:
                if not (header ^ seen) & field.mask:
                    header = header & ~field.mask | translated & field.mask
        return header


def pipeline_for_probes(
    forwarding: Forwarding,
    conversation: Conversation | None = None,
    winners: Winners = current_winners,
    visits: list[Visit] | None = None,
    with_every_end: bool = False,
    was_taken: WasTaken | None = None,
) -> Pipeline:
    """The pipeline that knows most of a probe in this network.

    `was_taken` says which departures were seen, and so what the switch chose.
    """
    traits = forwarding.traits
    if forwarding.is_testbed and (traits.tracking_switches or traits.writes_tunnel):
        arguments = conversation, winners, visits, with_every_end, was_taken
        return ProbePipeline(forwarding.reported_bits, *arguments)
    return Pipeline(winners, visits, with_every_end)
