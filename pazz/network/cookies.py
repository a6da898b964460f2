"""Cookies for the rules that have none, so that Verify_Rule tells a switch's rules apart."""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Set

from pazz.network.model import Rule
from pazz.network.tags import rule_digest

_DIGESTS = 1 << 16


def with_cookie(dpid: int, rule: Rule, taken: Set[int]) -> Rule:
    """`rule` with a cookie whose digest is not in `taken`, as long as one is left.

    The cookie follows from the rule's key, so editing a table leaves the other cookies in place.
    """
    if rule.cookie:
        return rule
    table, priority, value, mask, actions, _ = rule
    seed = _seed(rule)
    # A rule that replaces this one behind the controller's back most likely has cookie 0.
    replacement = rule_digest(dpid, rule)
    # A CRC-16 maps the low 16 bits one to one, so an odd stride tries every digest once.
    high, stride = (seed >> 16 | 1 << 16) << 16, seed >> 15 | 1
    for attempt in range(_DIGESTS):
        cookie = high | (seed + attempt * stride) % _DIGESTS
        candidate = Rule(table, priority, value, mask, actions, cookie)
        digest = rule_digest(dpid, candidate)
        if digest != replacement and (digest not in taken or len(taken) >= _DIGESTS - 1):
            break
    return candidate


def without_made_up_cookie(rule: Rule) -> Rule:
    """The rule as its author wrote it."""
    is_made_up = rule.cookie >> 16 == _seed(rule) >> 16 | 1 << 16
    return rule._replace(cookie=0) if is_made_up else rule


def _seed(rule: Rule) -> int:
    return zlib.crc32(b"%x,%x,%x,%x" % rule.key)


def with_cookies(dpid: int, rules: Iterable[Rule]) -> tuple[Rule, ...]:
    """A switch's rules by table and falling priority, each with a cookie."""
    ordered = sorted(rules, key=lambda rule: (rule.table, -rule.priority, rule.value, rule.mask))
    taken = {rule_digest(dpid, rule) for rule in ordered if rule.cookie}
    for index, rule in enumerate(ordered):
        ordered[index] = with_cookie(dpid, rule, taken)
        taken.add(rule_digest(dpid, ordered[index]))
    return tuple(ordered)
