"""Each topology with its paths."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator

import pandas as pd

from pazz.api.drawing import MAX_SWITCHES, Link, draw
from pazz.errors import PazzWarning
from pazz.evaluation.plot.results import Missing, Results
from pazz.evaluation.plot.style import Picture


def topologies(results: Results) -> Iterator[Picture]:
    for name, switches in results.table("switches").groupby("topology", sort=False):
        if len(switches) > MAX_SWITCHES:
            cause = f"{name} is not drawn, as it has more than {MAX_SWITCHES} switches"
            warnings.warn(cause, PazzWarning, stacklevel=2)
            continue
        links, pairs = _links(results.table("links", topology=name)), {}
        with contextlib.suppress(Missing):
            by_source = results.table("pair_links", topology=name).groupby("source", sort=False)
            pairs = {source: _links(rows) for source, rows in by_source}
            links = [link for link in links if not (link.forward or link.backward)]
        by_name = switches.set_index("switch")
        placed = by_name[["x", "y"]].dropna()
        positions = {switch: (x, y) for switch, x, y in placed.itertuples()}
        figure = draw(
            list(by_name.index), links, dict(by_name["ports"].dropna()), (), positions, pairs
        )
        caption = (
            "Arrows mark the links that expected paths take from the entry ports (in)"
            " to the exit port (out). One line stands for all cables between two switches."
        )
        yield Picture(f"topology-{name}", caption, figure)


def _links(cables: pd.DataFrame) -> list[Link]:
    """One link for all cables between two switches, without port numbers."""
    ends = [cables[end].str.partition(":")[0] + ":" for end in ("near", "far")]
    used = cables.groupby(ends, sort=False)[["forward", "backward"]].any()
    return [
        Link(near, far, forward, backward) for (near, far), forward, backward in used.itertuples()
    ]
