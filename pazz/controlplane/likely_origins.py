"""Quick guesses at the header with which a sample entered, by undoing the rules' rewrites.

The search in `origins.py` tries each rule of a table, which takes too long where a thousand rules
each write another address. The pipeline tests every guess, so a wrong one does no harm.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import islice

from pazz.controlplane.forwarding import Forwarding
from pazz.network.fields import FRAME_BITS, NW_TTL, Match
from pazz.network.model import Actions, Group, Verb, flattened
from pazz.network.rewrite import UNCHANGED, Rewrite

_MAX_GUESSES = 12
_MAX_ALIKE = 4  # Rules that write the same values.
_BITS = FRAME_BITS & ~NW_TTL.mask


class Unrewriting:
    """Knows, for the values that a rule writes, which ones its match says they were before."""

    def __init__(self, forwarding: Forwarding) -> None:
        self._before: dict[int, dict[int, list[Match]]] = {}  # By the written bits and values.
        for switch, groups in forwarding.groups.items():
            written: dict[Actions, list[Match]] = {}
            for rule in forwarding.rules(switch):
                if rule.actions not in written:
                    written[rule.actions] = list(_constants_written(rule.actions, groups))
                for value, mask in written[rule.actions]:
                    if (before := rule.match.without(~mask)).mask:
                        alike = self._before.setdefault(mask, {}).setdefault(value, [])
                        if before not in alike and len(alike) < _MAX_ALIKE:
                            alike.append(before)

    def guesses(self, header: int) -> Iterator[int]:
        """The header with one rewrite undone, then with two, and so on."""
        return islice(self._undone(header), _MAX_GUESSES)

    def _undone(self, header: int) -> Iterator[int]:
        found = [header]
        for later in found:
            for mask, by_value in self._before.items():
                for before in by_value.get(later & mask, ()):
                    if (earlier := later & ~before.mask | before.value) not in found:
                        found.append(earlier)
                        yield earlier


def _constants_written(actions: Actions, groups: Mapping[int, Group]) -> Iterator[Match]:
    """The constants that the actions write, by themselves and with each bucket of a group."""
    rewrite = _edits(actions)
    buckets = (
        bucket
        for action in flattened(actions)
        if action.verb is Verb.GROUP and action.target in groups
        for bucket in groups[action.target].buckets
    )
    for whole in (rewrite, *(rewrite.then(_edits(bucket.actions)) for bucket in buckets)):
        if (constants := whole.after(Match()).without(~_BITS)).mask:
            yield constants


def _edits(actions: Actions) -> Rewrite:
    rewrite = UNCHANGED
    for action in flattened(actions):
        if action.verb is Verb.EDIT:
            rewrite = rewrite.then(action.operand[0])
    return rewrite
