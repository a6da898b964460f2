"""The order in which an action set, or a group's bucket, runs its actions."""

from __future__ import annotations

from pazz.network.model import Action, Actions, Verb

_ONCE = (Verb.POP_VLAN, Verb.PUSH_VLAN, Verb.DEC_TTL)
_EACH = (Verb.EDIT, Verb.SET_IN_PORT, Verb.OPEN, Verb.UNMODELLED)
_OUTPUTS = (Verb.OUTPUT, Verb.IN_PORT, Verb.CONTROLLER, Verb.FLOOD, Verb.NORMAL)
_FINAL_RANKS = {Verb.CONNTRACK: 1, Verb.TABLE: 2, **dict.fromkeys(_OUTPUTS, 3), Verb.GROUP: 4}


def in_set_order(actions: Actions) -> Actions:
    """Of the actions that send the packet on, only one runs. Without any, nothing does."""
    if not (finals := final_actions(actions)):
        return tuple(one for one in actions if one.verb is Verb.UNMODELLED)
    once = {one.verb: one for one in actions}
    return (
        *(once[verb] for verb in _ONCE if verb in once),
        *(one for one in actions if one.verb in _EACH),
        max(reversed(finals), key=lambda one: _FINAL_RANKS[one.verb]),
    )


def final_actions(actions: Actions) -> list[Action]:
    return [one for one in actions if one.verb in _FINAL_RANKS and one.text[:7] != "enqueue"]
