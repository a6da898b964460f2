"""What all figures share."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import count
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.container import BarContainer
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from matplotlib.transforms import ScaledTranslation

from pazz.evaluation.plot.estimates import Estimate
from pazz.evaluation.plot.results import Results

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
DASHES = ("-", "--", "-.", ":")
MARKERS = "osD^vPX"
UNLOOPED = "exhaustive-unlooped"
STRATEGIES = {
    "pazz": "PAZZ",
    "exhaustive": "exhaustive random",
    UNLOOPED: "exhaustive, no loop",
    "aggregates": "known aggregates",
}
# These keep their colour in every figure, and it is the paper's where that names one.
_OWN_STYLES = {"grid4": 1, "grid9": 2, "grid16": 0, "fat-tree": 3} | {
    "pazz": 0,
    "exhaustive": 1,
    "aggregates": 2,
    UNLOOPED: 4,
}
TIME_LABEL = "seconds at the paper's rates\n(packets sent / rate)"
_NARROW_INCHES = 3.8


class Picture(NamedTuple):
    name: str
    caption: str
    figure: Figure


class Table(NamedTuple):
    name: str
    caption: str
    rows: pd.DataFrame
    readable: pd.DataFrame | None = None  # For the report and LaTeX, if not the CSV file's rows.


Maker = Callable[[Results], Iterator[Picture | Table]]


def use_style() -> None:
    settings: dict[str, Any] = {"pdf.fonttype": 42, "legend.fontsize": 8, "text.parse_math": False}
    settings["savefig.bbox"] = "tight"
    sns.set_theme("paper", "whitegrid", sns.color_palette(COLOURS), rc=settings)


def strategy_label(name: str) -> str:
    return STRATEGIES.get(name, name)


def style_indexes(names: Iterable[str]) -> dict[str, int]:
    """For each name, the index of its colour, dashes and marker."""
    names = list(dict.fromkeys(names))
    taken = {_OWN_STYLES[name] for name in names if name in _OWN_STYLES}
    free = (index for index in count() if index not in taken)
    return {name: _OWN_STYLES[name] if name in _OWN_STYLES else next(free) for name in names}


def line(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def marker(index: int) -> str:
    return MARKERS[index % len(MARKERS)]


def panels(titles: Sequence[str], height: float = 3.2, **shared: Any) -> tuple[Figure, list[Axes]]:
    figure = Figure((max(3.7 * len(titles), 5.5), height), layout="constrained")
    axes = list(figure.subplots(1, len(titles), squeeze=False, **shared)[0])
    for panel, title in zip(axes, titles, strict=True):
        panel.set_title(title)
    return figure, axes


def stack_panels(figure: Figure) -> None:
    """Puts a figure's panels one below the other, for a narrow screen."""
    grid = figure.add_gridspec(len(figure.axes), 1)
    for row, axes in enumerate(figure.axes):
        axes.set_subplotspec(grid[row])
        axes.tick_params(labelleft=True)
        axes.yaxis.label.set_visible(True)
    figure.set_size_inches(_NARROW_INCHES, figure.get_figheight() * len(figure.axes))


def log_scale(axes: Axes, which: str) -> None:
    """Makes an axis logarithmic, with plain numbers: users' names rule out maths in labels."""
    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    axis.set_major_locator(LogLocator(numticks=7))  # More plain numbers would overlap.
    axis.set_major_formatter(lambda value, _: f"{value:,.10g}")
    axis.set_minor_formatter("")


def interval_plot(
    axes: Axes, x: Sequence[float], estimates: Sequence[Estimate], label: str, index: int
) -> None:
    value, low, high = np.array(estimates).T
    errors = np.clip([value - low, high - value], 0, None)
    axes.errorbar(x, value, errors, marker=marker(index), capsize=3, label=label, **line(index))


def share_bars(axes: Axes, percents: pd.DataFrame, label: str, colours: Sequence[str]) -> None:
    """A group of bars for each row. Each has its number, or 0 would pass for missing data."""
    percents.iloc[::-1].plot.barh(ax=axes, xlabel=label, ylabel="", width=0.8, color=list(colours))
    for bars in axes.containers:
        axes.bar_label(cast(BarContainer, bars), fmt="%.0f", padding=2, size=6)
    axes.set_xlim(0, 112)
    legend_below(axes)


def mark_paper(axes: Axes, x: Sequence[float], y: Sequence[float], label: str, index: int) -> None:
    """Numbers that the paper's text gives."""
    colour = line(index)["color"]
    axes.plot(x, y, "*", color=colour, markersize=10, clip_on=False, label=f"the paper's {label}")


def legend_below(axes: Axes) -> None:
    inches = 0.45 + 0.15 * axes.get_xlabel().count("\n")
    below = axes.transAxes + ScaledTranslation(0, -inches, axes.figure.dpi_scale_trans)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=below, frameon=False)
