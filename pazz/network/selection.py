"""Which rules an OpenFlow modification or deletion applies to."""

from __future__ import annotations

from typing import NamedTuple

from pazz.network.action_syntax import to_port
from pazz.network.model import Action, Rule, Verb, flattened


class Selection(NamedTuple):
    like: Rule
    is_strict: bool  # The same priority and match, rather than any match inside this one.
    in_any_table: bool
    cookie: int = 0
    cookie_mask: int = 0
    out_port: int | None = None
    out_group: int | None = None

    def holds(self, rule: Rule) -> bool:
        like = self.like
        if self.is_strict:
            fits = (rule.priority, rule.value, rule.mask) == (like.priority, like.value, like.mask)
        else:
            fits = rule.mask & like.mask == like.mask and like.match.covers(rule.value)
        return (
            fits
            and (self.in_any_table or rule.table == like.table)
            and not (rule.cookie ^ self.cookie) & self.cookie_mask
            and (self.out_port is None or _has(rule, to_port(self.out_port)))
            and (self.out_group is None or _has(rule, Action(Verb.GROUP, self.out_group)))
        )


def with_actions_of(rule: Rule, other: Rule) -> Rule:
    """The rule with another's actions.

    A modification keeps the match, and so the part of it that is outside the model.
    """
    opaque = tuple(action for action in rule.actions if action.verb is Verb.OPAQUE_MATCH)
    actions = tuple(action for action in other.actions if action.verb is not Verb.OPAQUE_MATCH)
    return rule._replace(actions=opaque + actions)


def _has(rule: Rule, wanted: Action) -> bool:
    return any(
        action.verb is wanted.verb and action.target == wanted.target
        for action in flattened(rule.actions)
    )
