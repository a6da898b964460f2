"""Which rules an OpenFlow modification or deletion applies to."""

from __future__ import annotations

from typing import NamedTuple

from pazz.network.action_syntax import to_port
from pazz.network.model import Rule, Verb, flattened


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
            fits = rule[1:4] == like[1:4]
        else:
            fits = rule.mask & like.mask == like.mask and like.match.covers(rule.value)
        return (
            fits
            and (self.in_any_table or rule.table == like.table)
            and not (rule.cookie ^ self.cookie) & self.cookie_mask
            and (self.out_port is None or _has(rule, *to_port(self.out_port)[:2]))
            and (self.out_group is None or _has(rule, Verb.GROUP, self.out_group))
        )


def with_actions_of(rule: Rule, other: Rule) -> Rule:
    """A modification keeps the match, and so the part of it that is outside the model."""
    opaque = tuple(one for one in rule.actions if one.verb is Verb.OPAQUE_MATCH)
    actions = tuple(one for one in other.actions if one.verb is not Verb.OPAQUE_MATCH)
    return rule._replace(actions=opaque + actions)


def _has(rule: Rule, verb: Verb, target: int) -> bool:
    return any(one[:2] == (verb, target) for one in flattened(rule.actions))
