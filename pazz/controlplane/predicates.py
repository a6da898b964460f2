"""Rule predicates: which headers a table sends to each list of actions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from itertools import islice

from pazz.controlplane.header_space import HeaderSet, HeaderSpace, minus
from pazz.controlplane.nodes import Guard, View
from pazz.network.fields import IN_PORT, OPAQUE, Match
from pazz.network.model import Actions, Rule
from pazz.network.table import FlowTable

# Rules with the same actions share one predicate. Misses count as rules without actions.
Predicates = dict[Actions, HeaderSet]
Compiler = Callable[[HeaderSpace, Iterable[Rule]], Predicates]

# The rules of one priority: for each mask, the actions of each value.
_Level = dict[int, dict[int, Actions]]
_Layer = tuple[Predicates, HeaderSet]  # What some rules match, and what they hide.

_IN_PORT = IN_PORT.mask
_LEVELS_SEARCHED = 64
_MANY_LEVELS = 200
_FEW_ACTIONS = 6  # Trying each is then quicker than searching the table.


def priority_levels(
    space: HeaderSpace, rules: Iterable[Rule]
) -> Iterator[tuple[int, Predicates, HeaderSet]]:
    """For each priority, falling: the headers that its rules match, before any is hidden, and
    those that they hide. An opaque rule hides none, since it may fail to match."""
    levels: dict[int, dict[tuple[Actions, int], list[int]]] = {}
    for _, priority, value, mask, actions, _ in rules:
        levels.setdefault(priority, {}).setdefault((actions, mask), []).append(value)
    for priority in sorted(levels, reverse=True):
        matched: Predicates = {}
        hiding = space.nothing
        for (actions, mask), values in levels[priority].items():
            headers = space.matching_any(values, mask)
            matched[actions] = matched.get(actions, space.nothing) | headers
            if not mask & OPAQUE.mask:
                hiding |= headers
        yield priority, matched, hiding


def _levels(rules: Iterable[Rule]) -> dict[int, _Level]:
    levels: dict[int, _Level] = {}
    for _, priority, value, mask, actions, _ in rules:
        try:
            levels[priority][mask][value] = actions
        except KeyError:
            levels.setdefault(priority, {})[mask] = {value: actions}
    return levels


def _matched(
    space: HeaderSpace, levels: dict[int, _Level]
) -> Iterator[tuple[int, Predicates, HeaderSet]]:
    for priority in sorted(levels, reverse=True):
        matched: Predicates = {}
        for mask, rules in levels[priority].items():
            values: dict[Actions, list[int]] = {}
            for value, actions in rules.items():
                values.setdefault(actions, []).append(value)
            for actions, alike in values.items():
                headers = space.matching_any(alike, mask)
                matched[actions] = matched[actions] | headers if actions in matched else headers
        yield priority, matched, space.union(matched.values())


def _without_redundant(levels: dict[int, _Level]) -> dict[int, _Level]:
    """Leave out rules that act as the rule beneath them does, as most nested routes do."""
    kept: dict[int, _Level] = {}
    for priority in sorted(levels):
        level = levels[priority]
        if len(level) == 1:  # Otherwise its rules may tie.
            ((mask, rules),) = level.items()
            rules = _needed(rules, mask, islice(reversed(kept.values()), _LEVELS_SEARCHED))
            level = {mask: rules} if rules else {}
        if level:
            kept[priority] = level
    return kept


def _needed(rules: dict[int, Actions], mask: int, beneath: Iterable[_Level]) -> dict[int, Actions]:
    """The rules that are not known to lie inside one with the same actions, with none between."""
    needed, undecided = {}, list(rules)
    for level in beneath:
        (wider, lower), *others = level.items()
        if others or wider & mask != wider or not undecided:
            break
        outside = []
        for value in undecided:
            if (key := value & wider) not in lower:
                outside.append(value)
            elif lower[key] != rules[value]:
                needed[value] = rules[value]
        undecided = outside
    return needed | {value: rules[value] for value in undecided}


def compile_rules(space: HeaderSpace, rules: Iterable[Rule]) -> Predicates:
    """One subtraction for each priority and list of actions, rather than one for each rule.

    Rules of equal priority do not hide each other, so their predicates may overlap.
    """
    levels = _without_redundant(_levels(rules))
    if len(levels) > _MANY_LEVELS:
        return _by_halves(space, _matched(space, levels))
    return _visible(space, _matched(space, levels))


def _visible(space: HeaderSpace, levels: Iterable[tuple[int, Predicates, HeaderSet]]) -> Predicates:
    predicates: Predicates = {}
    hidden = space.nothing
    for _, matched, hiding in levels:
        for actions, headers in matched.items():
            if (visible := minus(headers, hidden)).satisfiable():
                predicates[actions] = predicates.get(actions, space.nothing) | visible
        if (hidden := hidden | hiding) == space.everything:
            break
    if (missed := ~hidden).satisfiable():
        predicates[()] = predicates.get((), space.nothing) | missed
    return predicates


def _by_halves(
    space: HeaderSpace, levels: Iterable[tuple[int, Predicates, HeaderSet]]
) -> Predicates:
    """`_visible` for an access list, which has a priority for each entry.

    Neighbours are joined first, so that large sets meet only at the end. What is dropped is the
    rest, apart from ties, and is not carried along.
    """
    layers = []
    for _, matched, hiding in levels:
        dropped = matched.pop((), space.nothing)
        if (tied := dropped & space.union(matched.values())).satisfiable():
            matched[()] = tied
        layers.append((matched, hiding))
    while len(layers) > 1:
        pairs = zip(layers[::2], layers[1::2], strict=False)
        odd_one = layers[-1:] if len(layers) % 2 else []
        layers = [*(_joined(space, upper, lower) for upper, lower in pairs), *odd_one]
        space.tidy()
    ((predicates, _),) = layers
    predicates[()] = predicates.get((), space.nothing) | ~space.union(predicates.values())
    return {actions: headers for actions, headers in predicates.items() if headers.satisfiable()}


def _joined(space: HeaderSpace, upper: _Layer, lower: _Layer) -> _Layer:
    (above, hiding), (below, hiding_below) = upper, lower
    predicates = above | {
        actions: hiding.ite(above.get(actions, space.nothing), headers)
        for actions, headers in below.items()
    }
    return predicates, hiding | hiding_below


class PredicateCache:
    """The predicates of every table that a packet has reached, kept up to date."""

    def __init__(self, space: HeaderSpace, compiler: Compiler = compile_rules) -> None:
        self.space = space
        self._compiler = compiler
        self._views: dict[FlowTable, dict[View, Predicates]] = {}
        self._seen_rewritten: set[FlowTable] = set()
        self._guards: dict[Guard, HeaderSet] = {}

    def at(self, view: View) -> Predicates:
        views = self._views.setdefault(view.table, {})
        if view not in views:
            views[view] = self._compile(view, view.rules())
            if view.rewrite:
                self._seen_rewritten.add(view.table)
            self.space.tidy()
        return views[view]

    def split(
        self, view: View, headers: HeaderSet, with_misses: bool, match: Match
    ) -> list[tuple[Actions, HeaderSet]]:
        """`headers` by the actions that they meet. A match around them narrows the search."""
        predicates = self.at(view)
        candidates: Iterable[Actions] = predicates
        if match.mask and len(predicates) > _FEW_ACTIONS and not view.rewrite:
            value, mask = view.known(*match)
            rules = view.table.contenders(value, mask)
            if len(rules) == 1 and not rules[0].mask & ~mask:
                return [(rules[0].actions, headers)]
            if len(rules) < len(predicates):
                possible = dict.fromkeys([(), *[rule.actions for rule in rules]])
                candidates = [actions for actions in possible if actions in predicates]
        return [
            (actions, matched)
            for actions in candidates
            if (actions or with_misses) and (matched := headers & predicates[actions]).satisfiable()
        ]

    def within(self, guard: Guard) -> HeaderSet:
        if (headers := self._guards.get(guard)) is None:
            headers = self.space.everything
            for matches, is_inside in guard:
                some = self.space.union(self.space.matching(*match) for match in matches)
                headers = headers & some if is_inside else minus(headers, some)
            headers = self._guards[guard] = minus(headers, self.space.later_fragments_with_ports)
        return headers

    def is_seen_rewritten(self, table: FlowTable) -> bool:
        """Whether rewritten packets meet this table.

        Such views cannot be refreshed, only forgotten.
        """
        return table in self._seen_rewritten

    def refresh(self, table: FlowTable, match: Match, gone: Rule | None) -> HeaderSet:
        """Recompute a table within `match`. Returns a set around the headers that moved."""
        moved = nothing = self.space.nothing
        if not (views := self._views.get(table)):
            return moved
        region = self.space.matching(*match)
        for view, predicates in views.items():
            if match.value & _IN_PORT != view.port_value & match.mask:
                if not view.port_value:  # Its users move on to views of their own.
                    moved = region
                continue
            inside = match.value | view.port_value, match.mask | _IN_PORT
            if len(predicates) <= _FEW_ACTIONS:
                fresh = self._inside(view, inside[1], table.contenders(*inside))
                affected = predicates.keys() | fresh.keys()
            else:  # Only the actions of overlapping rules, hidden ones too, can have had a part.
                fresh = self._inside(view, inside[1], rules := table.contenders(*inside, floor=0))
                affected = {(), gone.actions if gone else (), *[rule.actions for rule in rules]}
            for actions in affected:
                old = predicates.get(actions, nothing)
                if (new := region.ite(fresh.get(actions, nothing), old)) == old:
                    continue
                if len(fresh) == 1:  # Then mostly all of it has moved.
                    moved = region
                elif moved != region:
                    moved |= new ^ old
                if new.satisfiable():
                    predicates[actions] = new
                else:
                    del predicates[actions]
        return moved

    def forget(self, table: FlowTable) -> None:
        self._views.pop(table, None)
        self._seen_rewritten.discard(table)

    def _inside(self, view: View, mask: int, rules: list[Rule]) -> Predicates:
        """Predicates that are right inside the match that `rules` overlap, and nowhere else."""
        if len(rules) > 1:
            floor = max([rule.priority for rule in rules if not rule.mask & ~mask], default=0)
            rules = [rule for rule in rules if rule.priority >= floor]
        if any(rule.mask & ~mask for rule in rules):
            return self._compile(view, rules)
        return dict.fromkeys([rule.actions for rule in rules] or [()], self.space.everything)

    def _compile(self, view: View, rules: Iterable[Rule]) -> Predicates:
        if view.rewrite or view.table.has_twins:  # Rules may then be opaque, or share a key.
            return _visible(self.space, priority_levels(self.space, rules))
        return self._compiler(self.space, rules)
