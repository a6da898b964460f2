"""What a list of actions does, up to the next table lookup.

`translator.py` works it out once, as a tree of steps that holds for any header. Single packets
(`pipeline.py`) and header sets (`nodes.py`) both take these steps.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

from pazz.network import fields as f
from pazz.network.conntrack import Conntrack
from pazz.network.fields import Match
from pazz.network.model import Actions, Port
from pazz.network.rewrite import Rewrite
from pazz.network.table import FlowTable
from pazz.network.tags import port_bits


class Output(NamedTuple):
    port: Port
    onward: Lookup | None  # The first lookup behind a link. None at an edge.


class PacketIn(NamedTuple):
    port: Port


class Reentry(NamedTuple):
    """A table is entered again with the same packet: a loop inside the switch."""

    table: int


class Unmodelled(NamedTuple):
    cause: str
    exits: Steps = ()  # If all is known but the header with which the packet leaves by these.


@dataclass(frozen=True, eq=False)
class OneOf:
    """The switch chooses, as among the buckets of a select group."""

    alternatives: tuple[Steps, ...]
    group: int | None = None  # A select group whose shares can be foreseen,
    weights: tuple[tuple[int, int], ...] = ()  # with each bucket's alternative and weight.


@dataclass(frozen=True, eq=False)
class Edited:
    """The steps are taken by a changed copy of the packet."""

    rewrite: Rewrite
    steps: Steps


@dataclass(frozen=True, eq=False)
class Cases:
    """The packet takes the steps of the first match that it is in."""

    cases: tuple[tuple[Match, Steps], ...]


@dataclass(frozen=True, eq=False)
class Tracking:
    """A `ct` action. Only a probe's state can be foreseen; see `probe_pipeline.py`."""

    action: Conntrack
    in_any_state: Steps
    is_foreseeable: bool
    tracked: Steps  # For the copy that goes to the action's table, with its state in its header.
    untracked: Steps  # For the packet itself, which goes on to the next action.


Steps = tuple[
    "Output | PacketIn | Lookup | Reentry | Unmodelled | OneOf | Edited | Cases | Tracking", ...
]

# The tables whose rules are still running, outermost first, with the actions each has left.
# `~table` stands for one that was entered before the packet last changed.
Callers = tuple[tuple[int, Actions], ...]


class Context(NamedTuple):
    """What a switch holds about a packet, and the actions so far decide whatever its header."""

    in_port: int
    action_set: Actions = ()
    open_bits: int = f.OPAQUE.mask | f.CONJ_ID.mask | f.PKT_MARK.mask  # State decides these.
    is_edited: bool = False
    is_in_bucket: bool = False  # Or in the action set.
    is_cloned: bool = False
    has_odd_vlan: bool = False  # It may have two tags, or VLAN bits and no tag.
    has_tunnel: bool = False
    is_followed: bool = False  # Actions outside its bucket follow, and will meet what NAT did.


def leaves(steps: Steps) -> Iterator[Output | PacketIn | Lookup | Reentry | Unmodelled]:
    """All that some header and some choice lead to."""
    pending, seen = list(reversed(steps)), set()
    while pending:
        if (step := pending.pop()) in seen:
            continue
        seen.add(step)
        if isinstance(step, OneOf):
            pending += reversed(list(chain(*step.alternatives)))
        elif isinstance(step, Cases):
            pending += reversed([inner_step for _, inner in step.cases for inner_step in inner])
        elif isinstance(step, Edited):
            pending += reversed(step.steps)
        elif isinstance(step, Tracking):
            pending += reversed(step.in_any_state)
        else:
            yield step


class Moves(NamedTuple):
    """All that may follow from one rule, or one miss, before the next rule is matched."""

    outputs: tuple[int, ...]  # Every port of this switch that the packet may leave by.
    exits: tuple[Port, ...]
    lookups: tuple[Lookup, ...]


class Lookup:
    """A packet's place in the network: about to be matched in one table."""

    __slots__ = (
        "_moves", "_steps", "_translate", "callers", "context", "dpid", "is_entry", "open_bits",
        "port", "port_bits", "port_value", "resumes", "rules", "table",
    )  # fmt: skip

    def __init__(
        self,
        translate: Callable[[Port, Callers, Context], Steps],
        rules: FlowTable,
        dpid: int,
        port: Port,
        table: int,
        callers: Callers,
        context: Context,
        as_port: int,
    ) -> None:
        self._translate = translate
        self.port = port
        self.table = table
        self.callers = callers
        self.context = context
        self.open_bits = context.open_bits
        self.rules = rules
        self.dpid = dpid
        self.port_value = f.IN_PORT.at(as_port)
        self.port_bits = 0 if table else port_bits(self.dpid, context.in_port)
        self.is_entry = not callers
        # After a miss, the rule that resubmitted here goes on with its remaining actions.
        self.resumes = any(actions for _, actions in callers) or bool(context.action_set)
        self.forget()

    def forget(self) -> None:
        self._steps: dict[Actions, Steps] = {}
        self._moves: dict[Actions, Moves] = {}

    def steps(self, actions: Actions) -> Steps:
        """What follows a rule with these actions. A miss acts like a rule with none."""
        if (steps := self._steps.get(actions)) is None:
            stack = *self.callers, (self.table, actions)
            steps = self._translate(self.port, stack, self.context)
            self._steps[actions] = steps
        return steps

    def after(self, actions: Actions) -> Moves:
        """The ends of the steps, whatever the header."""
        if (moves := self._moves.get(actions)) is None:
            ends = list(leaves(self.steps(actions)))
            outputs = sorted(
                (end for end in ends if isinstance(end, Output)), key=lambda output: output.port
            )
            lookups = (end for end in ends if isinstance(end, Lookup))
            moves = self._moves[actions] = Moves(
                tuple(output.port.number for output in outputs),
                tuple(output.port for output in outputs if not output.onward),
                (*lookups, *(output.onward for output in outputs if output.onward)),
            )
        return moves
