"""Which actions the rules alone do not decide."""

from __future__ import annotations

from pazz.network.match_syntax import split_setting, terms
from pazz.network.model import Action, Actions, Verb, flattened

NAT = "ct with nat"
_BY_STATE = (Verb.NORMAL, Verb.CONNTRACK, Verb.LEARN, Verb.OPEN, Verb.OPAQUE_MATCH)


def inexact_causes(actions: Actions) -> dict[str, bool]:
    """Each cause, and whether all its outcomes are modelled."""
    return {
        cause_of(action): not (action.verb is Verb.UNMODELLED or has_nat(action))
        for action in flattened(actions)
        if action.verb in _BY_STATE or action.verb is Verb.UNMODELLED
    }


def cause_of(action: Action) -> str:
    if action.verb is Verb.OPAQUE_MATCH:
        return f"a match on {split_setting(terms(action.text)[0])[0]}"
    name, argument = split_setting(action.text)
    if name in ("set_field", "load", "move"):
        return f"{name} to {argument.partition('->')[2].partition('[')[0]}"
    return NAT if has_nat(action) else name


def has_nat(action: Action) -> bool:
    return action.verb is Verb.CONNTRACK and action.operand[0].nat is not None
