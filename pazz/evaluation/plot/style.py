"""What all figures share."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from matplotlib.transforms import ScaledTranslation

from pazz.evaluation.plot.estimates import Estimate
from pazz.evaluation.plot.results import Results

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
DASHES = ("-", "--", "-.", ":")
MARKERS = "osD^vPX"
STRATEGIES = {"pazz": "PAZZ", "exhaustive": "exhaustive random", "aggregates": "known aggregates"}
TIME_LABEL = "seconds at the paper's rates\n(packets sent / rate)"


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


def detection_cdf(axes: Axes, faults: pd.DataFrame, label: str, index: int) -> None:
    """Faults never found stay in the denominator, so the curve ends below 1, at a cross."""
    found = np.sort(faults.loc[faults["outcome"] == "detected", "seconds"].to_numpy())
    unseen = faults.loc[faults["outcome"] != "detected"]
    counts = [f"{len(found)}/{len(faults)} found"]
    counts += [f"{n} {outcome}" for outcome, n in unseen["outcome"].value_counts().items()]
    end = faults["seconds"].max()
    times = [found[0] if len(found) else end / 100, *found, end]
    shares = np.array([0, *range(1, len(found) + 1), len(found)]) / len(faults)
    axes.step(times, shares, where="post", label=f"{label} ({', '.join(counts)})", **line(index))
    if len(unseen):
        axes.plot(end, shares[-1], "x", color=line(index)["color"], markersize=7, clip_on=False)
    log_scale(axes, "x")
    axes.set(xlabel=TIME_LABEL, ylabel="share of injected faults found", ylim=(0, 1.02))
    legend_below(axes)


def mark_paper(axes: Axes, x: Sequence[float], y: Sequence[float], label: str, index: int) -> None:
    """Numbers that the paper's text gives."""
    colour = line(index)["color"]
    axes.plot(x, y, "*", color=colour, markersize=10, clip_on=False, label=f"the paper's {label}")


def legend_below(axes: Axes) -> None:
    inches = 0.45 + 0.15 * axes.get_xlabel().count("\n")
    below = axes.transAxes + ScaledTranslation(0, -inches, axes.figure.dpi_scale_trans)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=below, frameon=False)
