"""The matrix of all pairs as a heat map."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axis import Axis
from matplotlib.figure import Figure

_PORTS_NAMED, _SWITCHES_NAMED = 40, 80
_ADDRESS_BITS = 32


def draw_matrix(
    sources: Sequence[str],
    exits: Sequence[str],
    reachable: Sequence[Sequence[bool]],
    destinations: Sequence[Sequence[int]],
) -> Figure:
    counts = np.array(destinations, float)
    bits = np.ma.masked_where(~np.array(reachable), np.log2(np.maximum(counts, 0.5)))
    colours = colormaps["viridis"].with_extremes(bad="white", under="#D55E00")
    height, width = (min(2.5 + 0.3 * len(ports), 9) for ports in (sources, exits))
    with rc_context({"text.parse_math": False}):
        figure = Figure((max(width + 1.5, 6), height + 0.5))
        axes = figure.add_subplot(xlabel="exit port", ylabel="entry port")
        image = axes.imshow(
            bits, colours, vmin=0, vmax=_ADDRESS_BITS, interpolation="none", aspect="auto"
        )
        axes.set_title("White: nothing gets through. Orange: only headers other than IPv4.", size=8)
        axes.grid(False)
        _name_ports(axes.xaxis, exits, 90)
        _name_ports(axes.yaxis, sources, 0)
        scale = figure.colorbar(image, label="IPv4 destinations that get through")
        ticks = range(0, _ADDRESS_BITS + 1, 8)
        scale.set_ticks(ticks, labels=[f"{1 << tick:,}" for tick in ticks], size=7)
    return figure


def _name_ports(axis: Axis, ports: Sequence[str], rotation: int) -> None:
    """Labels an axis with its ports.

    Among many ports, each run of one switch's is named at its middle, the longest first.
    """
    ticks: list[tuple[float, str]] = list(enumerate(ports))
    if len(ports) > _PORTS_NAMED:
        by_switch = groupby(ticks, lambda tick: tick[1].partition(":")[0])
        runs = [([place for place, _ in run], switch) for switch, run in by_switch]
        ticks = []
        for places, switch in sorted(runs, key=lambda run: -len(run[0])):
            middle = sum(places) / len(places)
            if all(abs(middle - at) > len(ports) / _SWITCHES_NAMED for at, _ in ticks):
                ticks.append((middle, switch))
    axis.set_ticks([at for at, _ in ticks], [name for _, name in ticks], size=6, rotation=rotation)
