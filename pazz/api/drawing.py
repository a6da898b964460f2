"""Placing and drawing switches, links and findings."""

from __future__ import annotations

import statistics
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch, Patch

from pazz.errors import InputError

MAX_SWITCHES = 500
MAX_PAIRS = 3  # So many can have a colour each.

_PATH, _FAULT, _EDGE, _IDLE = "#0072B2", "#D55E00", "#00704F", "#B0B0B0"
_PAIR_COLOURS = (_PATH, "#009E73", "#CC3311")
_FINDINGS_LISTED = 12
_GAP_INCHES, _MAX_SIDE_INCHES = 0.95, 30

Point = tuple[float, float]


class Link(NamedTuple):
    near: str  # Both ends as `switch:port`.
    far: str
    forward: bool  # An expected path goes from `near` to `far`.
    backward: bool


class Mark(NamedTuple):
    """A finding, as far as a picture shows it."""

    text: str
    switch: str | None
    link: frozenset[str]


class _Box(NamedTuple):
    centre: complex
    width: float
    height: float
    patch: Patch

    def past(self, link: complex) -> float:
        """The share of a link that this box and an arrow's head take up."""
        inside = 0.5 / max(abs(link.real) / self.width, abs(link.imag) / self.height)
        return min(inside + 0.23 / abs(link), 0.42)


def draw(
    switches: Sequence[str],
    links: Sequence[Link],
    notes: Mapping[str, str],
    marks: Sequence[Mark] = (),
    positions: Mapping[str, Point] | None = None,
    pairs: Mapping[str, Sequence[Link]] | None = None,
) -> Figure:
    """Draws the switches, links and paths.

    Without usable `positions`, the switch of the first note stands on the left. `pairs` has further
    links to draw, in a colour for each source.
    """
    if len(switches) > MAX_SWITCHES:
        raise InputError(f"a picture shows at most {MAX_SWITCHES} switches")
    if not (positions and positions.keys() == set(switches) and _is_spread(positions)):
        positions = _arranged(switches, links, list(notes))
    places = _in_inches(positions, max(_width(name, notes.get(name, "")) for name in switches))
    width, height = np.max(list(places.values()), axis=0)
    listed = [f"{number}. {mark.text}" for number, mark in enumerate(marks[:_FINDINGS_LISTED], 1)]
    if len(marks) > len(listed):
        listed.append(f"and {len(marks) - len(listed):,} more")
    side, below = max(0.9, (6.5 - width) / 2), 1.2 + 0.17 * len(listed)
    with rc_context({"text.parse_math": False}):
        figure = Figure((width + 2 * side, height + below + 0.7))
        axes = figure.add_axes(
            (0, 0, 1, 1), xlim=(-side, width + side), ylim=(-below, height + 0.7)
        )
        axes.set_axis_off()
        boxes = {}
        for switch in switches:
            numbers = [str(n) for n, mark in enumerate(marks, 1) if mark.switch == switch]
            boxes[switch] = _draw_switch(
                axes, switch, places[switch], notes.get(switch, ""), numbers
            )
        coloured = [(link, _PATH) for link in links]
        keys = {} if pairs else {"expected path": _PATH}
        for (source, its_links), colour in zip((pairs or {}).items(), _PAIR_COLOURS, strict=False):
            coloured += [(link, colour) for link in its_links]
            keys[f"paths from {source}"] = colour
        _draw_links(axes, coloured, boxes, marks)
        _draw_legend(axes, (0.15 - side, -0.7), keys, bool(marks))
        axes.text(0.25 - side, -1.1, "\n".join(listed), size=8, va="top", color=_FAULT)
    return figure


def _switch(end: str) -> str:
    return end.partition(":")[0]


def _arranged(switches: Sequence[str], links: Sequence[Link], ends: list[str]) -> dict[str, Point]:
    graph = nx.Graph()
    graph.add_nodes_from(switches)
    graph.add_edges_from((_switch(link.near), _switch(link.far)) for link in links)
    hops = dict(nx.shortest_path_length(graph))
    apart = 1 + max(max(row.values()) for row in hops.values())  # Of unconnected switches.
    distances = {
        switch: {other: hops[switch].get(other, apart) for other in graph} for switch in graph
    }
    start = nx.spring_layout(graph, seed=1) if len(graph) < 500 else None
    found = nx.kamada_kawai_layout(graph, distances, start)
    points = {name: complex(*found[name]) for name in switches}
    first = points[(ends or switches)[0]]
    across = (
        max((points[name] - first for name in (ends if len(ends) > 1 else switches)), key=abs) or 1
    )
    return {name: ((p / across).real, (p / across).imag) for name, p in points.items()}


def _gaps(positions: Mapping[str, Point]) -> list[float]:
    """From each switch to the nearest other."""
    points = [complex(*point) for point in positions.values()]
    return [min(sorted(abs(point - other) for other in points)[1:], default=1) for point in points]


def _is_spread(positions: Mapping[str, Point]) -> bool:
    """Whether the positions lie far enough apart to be drawn.

    On a map, the switches of one city would cover each other.
    """
    return min(gaps := _gaps(positions)) > 0.4 * statistics.median(gaps)


def _in_inches(positions: Mapping[str, Point], widest: float) -> dict[str, Point]:
    points = np.array(list(positions.values()), float)
    points -= points.min(axis=0)
    gap = statistics.median(_gaps(positions)) or 1
    scale = min((widest + _GAP_INCHES) / gap, _MAX_SIDE_INCHES / (points.max() or 1))
    return {name: (x, y) for name, (x, y) in zip(positions, points * scale, strict=True)}


def _font_size(name: str) -> int:
    return 9 if len(name) < 8 else 7


def _width(name: str, note: str) -> float:
    return max(0.2, len(name) * _font_size(name) / 110, len(note) * 0.056) + 0.14


def _draw_switch(axes: Axes, name: str, at: Point, note: str, findings: list[str]) -> _Box:
    (x, y), width, height = at, _width(name, note), 0.4 if note else 0.26
    style: dict[str, Any] = {"fc": "white", "ec": "black", "lw": 1}
    if findings:
        style = {"fc": "#FBE0CC", "ec": _FAULT, "lw": 2.5}
        numbers = ", ".join(findings[:4])
        if len(findings) > 4:
            numbers += ", ..."
        _label(axes, (x, y + height / 2 + 0.1), numbers, size=8, c=_FAULT, weight="bold")
    corner, shape = (x - width / 2, y - height / 2), "round,pad=0,rounding_size=0.07"
    axes.add_artist(patch := FancyBboxPatch(corner, width, height, shape, zorder=3, **style))
    _label(axes, (x, y + 0.07 if note else y), name, size=_font_size(name), c="black")
    _label(axes, (x, y - 0.1), note, size=6.5, c=_EDGE)
    return _Box(complex(x, y), width, height, patch)


def _draw_links(
    axes: Axes, links: Sequence[tuple[Link, str]], boxes: Mapping[str, _Box], marks: Sequence[Mark]
) -> None:
    drawn: Counter[tuple[str, ...]] = Counter()
    for link, colour in links:
        ends, heads = zip(
            *sorted([(link.near, link.backward), (link.far, link.forward)]), strict=True
        )
        drawn[pair := tuple(map(_switch, ends))] += 1
        first, second = (boxes[switch] for switch in pair)
        near_end, other = first.centre, second.centre
        bend = 0.25 * (drawn[pair] // 2) * (-1) ** drawn[pair]  # Parallel links bow apart.
        if near_end == other:  # A cable between two ports of one switch.
            near_end, other, bend = near_end - 0.1, other + 0.1, -5.0 - drawn[pair]
        is_faulty = any(mark.link == set(ends) for mark in marks)
        arrow = FancyArrowPatch(
            (near_end.real, near_end.imag),
            (other.real, other.imag),
            arrowstyle="<|" * heads[0] + "-" + "|>" * heads[1],
            connectionstyle=f"arc3,rad={bend}",
            color=_FAULT if is_faulty else colour if any(heads) else _IDLE,
            linewidth=3 if is_faulty else 1.6 if any(heads) else 0.8,
            mutation_scale=12,
            patchA=first.patch,
            patchB=second.patch,
            zorder=1 + any(heads),
        )
        axes.add_artist(arrow)
        control = (near_end + other) / 2 - 1j * bend * (other - near_end)
        shares = first.past(other - near_end), 1 - second.past(other - near_end)
        for end, t in zip(ends, shares, strict=True):
            at = (1 - t) ** 2 * near_end + 2 * t * (1 - t) * control + t**2 * other
            box = {"boxstyle": "square,pad=0.05", "fc": "white", "ec": "none"}
            _label(axes, (at.real, at.imag), end.partition(":")[2], size=6, c="#555", bbox=box)


def _label(axes: Axes, at: Point, text: str, **style: Any) -> None:
    axes.text(*at, text, ha="center", va="center", zorder=4, **style)


def _draw_legend(axes: Axes, at: Point, paths: Mapping[str, str], has_findings: bool) -> None:
    keys = [*((text, colour, 1.6) for text, colour in paths.items()), ("other link", _IDLE, 0.8)]
    if has_findings:
        keys.append(("finding", _FAULT, 3))
    axes.legend(
        handles=[
            Line2D([], [], color=colour, lw=width, label=text) for text, colour, width in keys
        ],
        loc="upper left",
        bbox_to_anchor=at,
        bbox_transform=axes.transData,
        ncols=len(keys),
        frameon=False,
        fontsize=8,
    )
