"""The map of PAZZ's speed-up over the faults' place and width and the sweep area's size."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from pazz.evaluation.plot.estimates import Bound, speed_up, speed_up_bound
from pazz.evaluation.plot.style import legend_below, line, log_scale, marker, panels

_ALL_ADDRESSES = 2**32
_LOSES, _EVEN, _AS_IN_PAPER, _WINS = "#F5B88F", "#F2F2F2", "#8FD6BE", "#9CCBEA"
_SIGNS = {Bound.EXACT: "", Bound.AT_LEAST: "≥ ", Bound.AT_MOST: "≤ "}

CAPTION = (
    " In the map, orange is where PAZZ is slower, green is the paper's 2 to 3, and blue is more."
    " In closed form, the speed-up for a fault in the sweep area is all addresses over those in"
    " that area, or over the probes if they are more. So 2 to 3 needs a third to a half of all"
    " addresses in the sweep area. Outside it, the speed-up is the share of the probes that leave"
    " that area."
)


def speed_up_map(faults: pd.DataFrame) -> Figure:
    """Older results have neither the sweep area's size nor the flows, and get the map alone."""
    has_sizes = "flows" in faults
    figure, axes = panels(["measured", "in closed form"] if has_sizes else ["measured"], 4.2)
    _draw_map(axes[0], faults)
    if has_sizes:
        _draw_closed_form(axes[1], faults)
    return figure


def _draw_map(axes: Axes, faults: pd.DataFrame) -> None:
    cells = dict(list(faults.groupby(["name", "length", "sweep_addresses"], sort=False)))
    areas = list(faults["name"].unique())
    places = sorted({key[:2] for key in cells}, key=lambda place: (areas.index(place[0]), place[1]))
    sizes = sorted({key[2] for key in cells})
    for y, place in enumerate(places):
        for x, size in enumerate(sizes):
            cell = cells.get((*place, size))
            text, colour = ("no room", "white") if cell is None else _text_and_colour(cell)
            axes.add_patch(Rectangle((x, y), 1, 1, facecolor=colour, edgecolor="white", lw=2))
            axes.text(x + 0.5, y + 0.5, text, ha="center", va="center", size=8)
    axes.set_xticks(np.arange(len(sizes)) + 0.5, [_size_text(size) for size in sizes])
    labels = [f"{area} /{length:g}" for area, length in places]
    axes.set_yticks(np.arange(len(places)) + 0.5, labels)
    axes.set(xlim=(0, len(sizes)), ylim=(len(places), 0), xlabel="addresses in the sweep area")
    axes.grid(False)


def _text_and_colour(cell: pd.DataFrame) -> tuple[str, str]:
    ratio, bound = speed_up(cell, "exhaustive").value, speed_up_bound(cell, "exhaustive")
    if bound is Bound.NONE:
        return "both\nmiss some", "white"
    colour = _EVEN
    if ratio < 1 and bound is not Bound.AT_LEAST:
        colour = _LOSES
    elif ratio > 3 and bound is not Bound.AT_MOST:
        colour = _WINS
    elif ratio >= 2 and bound is Bound.EXACT:
        colour = _AS_IN_PAPER
    return _SIGNS[bound] + (f"{ratio:.2g}" if ratio < 10 else f"{ratio:.0f}"), colour


def _size_text(addresses: float) -> str:
    if not addresses:
        return "as generated"
    return f"{addresses:,.0f}" if addresses < 1e6 else f"{addresses / _ALL_ADDRESSES:.0%}\nof all"


def _draw_closed_form(axes: Axes, faults: pd.DataFrame) -> None:
    probes, sizes = faults["flows"].max(), np.geomspace(1000, _ALL_ADDRESSES, 2000)
    outside = 1 - sizes / probes
    curves = {
        "sweep": _ALL_ADDRESSES / np.maximum(sizes, probes),
        "residual": np.where(outside > 0, outside, np.nan),
    }
    for index, (area, curve) in enumerate(curves.items()):
        axes.plot(sizes, curve, label=f"faults in the {area} area", **line(index))
        for (_, size), cell in faults[faults["name"] == area].groupby(
            ["length", "sweep_addresses"]
        ):
            if speed_up_bound(cell, "exhaustive") is Bound.EXACT:
                ratio = speed_up(cell, "exhaustive").value
                axes.plot(size, ratio, marker(index), color=line(index)["color"])
    axes.plot([], [], "o", color="grey", label="measured, where both found all")
    axes.axhspan(2, 3, color=_AS_IN_PAPER, label="the paper's 2 to 3")
    axes.axhline(1, color="black", linewidth=0.8)
    log_scale(axes, "x")
    log_scale(axes, "y")
    axes.set_xticks([1e3, 1e6, 1e9], ["thousand", "million", "billion"])
    axes.set(xlabel="addresses in the sweep area", ylabel="PAZZ's speed-up", ylim=(0.05, None))
    legend_below(axes)
