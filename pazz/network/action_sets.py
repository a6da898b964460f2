"""The order in which an action set, or a group's bucket, runs its actions."""

from __future__ import annotations

from functools import reduce
from operator import or_

from pazz.network.model import Action, Actions, Verb

_ONCE = (Verb.POP_VLAN, Verb.PUSH_VLAN, Verb.DEC_TTL)
_EACH = (Verb.EDIT, Verb.SET_IN_PORT, Verb.OPEN, Verb.UNMODELLED)
_OUTPUTS = (Verb.OUTPUT, Verb.IN_PORT, Verb.CONTROLLER, Verb.FLOOD, Verb.NORMAL)
_FINAL_RANKS = {Verb.CONNTRACK: 1, Verb.TABLE: 2, **dict.fromkeys(_OUTPUTS, 3), Verb.GROUP: 4}
# Open vSwitch leaves these out of an action set, or does not allow them there.
_LEFT_OUT = (
    Verb.OUTPUT_FIELD, Verb.CLONE, Verb.WRITE_ACTIONS, Verb.CLEAR_ACTIONS, Verb.EXIT,
    Verb.CONJUNCTION, Verb.LEARN, Verb.NOTHING, Verb.OPAQUE_MATCH,
)  # fmt: skip


def in_set_order(actions: Actions) -> Actions:
    """The actions that run, in order. Of those that send the packet on only one runs, and
    without any, nothing does."""
    actions = tuple(action for action in actions if action.verb not in _LEFT_OUT)
    if not (finals := final_actions(actions)):
        return tuple(action for action in actions if action.verb is Verb.UNMODELLED)
    once = {action.verb: action for action in actions}
    return (
        *(once[verb] for verb in _ONCE if verb in once),
        *(action for action in actions if action.verb in _EACH),
        max(reversed(finals), key=lambda final: _FINAL_RANKS[final.verb]),
    )


def without_repeats(actions: Actions) -> Actions:
    """Keeps only the last of equal actions, unless a later one reads what an earlier wrote."""
    kept, read = list[Action](), 0
    for action in reversed(actions):
        written = action.operand[0].written if action.verb is Verb.EDIT else -1
        if action not in kept or (action.verb in _EACH and written & read):
            kept.append(action)
            if action.verb is Verb.EDIT:
                rewrite, needs = action.operand
                read = reduce(or_, (match.mask for match in needs), read | rewrite.moved)
    return tuple(reversed(kept))


def final_actions(actions: Actions) -> list[Action]:
    return [
        action
        for action in actions
        if action.verb in _FINAL_RANKS and not action.text.startswith("enqueue")
    ]
