"""The headers of a cached flow that would show it to be too wide.

A cached flow is right only if all its headers take one way through the tables. So the model looks
along the way of one header for the rules that would take some of the others.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import lru_cache

from pazz.audit.cached_flows import KEY_BITS, Key
from pazz.audit.tables import HeldTables
from pazz.audit.traces import Trace
from pazz.network import fields as f
from pazz.network.fields import Match
from pazz.network.model import Actions, Rule, Verb, flattened

_REGISTERS = f.REGISTERS.mask | f.METADATA.mask
_WRITTEN_BY = {
    Verb.PUSH_VLAN: f.VLAN_TCI.mask,
    Verb.POP_VLAN: f.VLAN_TCI.mask,
    Verb.DEC_TTL: f.NW_TTL.mask,
    Verb.SET_IN_PORT: f.IN_PORT.mask,
    Verb.GROUP: _REGISTERS,
}


def other_parts(key: Key, trace: Trace, tables: Mapping[str, HeldTables]) -> Iterator[Match]:
    """Matches that cut into the entry, each of which may leave the traced way somewhere."""
    trace, open_bits = trace.first_part(), KEY_BITS & ~key.match.mask
    steps = [step for step in trace.steps() if step.bridge in tables]
    met = [step.rule and tables[step.bridge].rules.get(step.rule.key) for step in steps]
    known, bridge = key.match.both(trace.in_port()).both(_first_registers(trace, met)), None
    for step, rule in zip(steps, met, strict=True):
        if bridge not in (None, step.bridge):  # Behind a patch port.
            known = known.without(~f.FRAME_BITS)
        bridge = step.bridge
        if rule:
            fixed = rule.match.without(open_bits | f.OPAQUE.mask | f.CONJ_ID.mask)
            known = known.without(fixed.mask).both(fixed)
            if needed := rule.mask & open_bits:  # Then some of the entry does not fit this rule.
                highest = 1 << needed.bit_length() - 1
                yield Match(~rule.value & highest, highest)
        table = tables[bridge].table(step.table)
        if table.bits & open_bits:
            for rival in table.contenders(*known, floor=rule.priority + 1 if rule else 0):
                if rival.mask & open_bits:
                    yield rival.match.without(~open_bits)
        known = _after(rule.actions, known) if rule else known


def _first_registers(trace: Trace, met: list[Rule | None]) -> Match:
    """After a recirculation, a trace shows the registers only as they are in the end."""
    if not trace.is_resumed:
        return Match(0, _REGISTERS)
    registers = Match(trace.final_registers(), _REGISTERS)
    for rule in filter(None, met):
        registers = registers.without(_written(rule.actions))
    return registers


def _after(actions: Actions, known: Match) -> Match:
    """What is still known of the packet in the tables that follow a rule."""
    for place, action in enumerate(actions):
        if action.verb is not Verb.EDIT or action.operand[1]:
            return known.without(_written(actions[place:]))
        known = action.operand[0].after(known)
    return known


@lru_cache(1 << 12)
def _written(actions: Actions) -> int:
    bits = 0
    for action in flattened(actions):
        if action.verb is Verb.EDIT:
            bits |= action.operand[0].written
        elif action.verb in (Verb.OPEN, Verb.UNMODELLED):
            bits |= action.operand[0]
        else:
            bits |= _WRITTEN_BY.get(action.verb, 0)
    return bits
