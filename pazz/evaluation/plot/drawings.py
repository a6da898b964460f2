"""Each topology with its paths."""

from __future__ import annotations

import warnings
from collections.abc import Iterator

from pazz.api.drawing import MAX_SWITCHES, Link, draw
from pazz.errors import PazzWarning
from pazz.evaluation.plot.results import Results
from pazz.evaluation.plot.style import Picture


def topologies(results: Results) -> Iterator[Picture]:
    for name, switches in results.table("switches").groupby("topology", sort=False):
        if len(switches) > MAX_SWITCHES:
            cause = f"{name} is not drawn, as it has more than {MAX_SWITCHES} switches"
            warnings.warn(cause, PazzWarning, stacklevel=2)
            continue
        rows = results.table("links", topology=name)[list(Link._fields)]
        links = [Link(*row) for row in rows.itertuples(index=False)]
        by_name = switches.set_index("switch")
        placed = by_name[["x", "y"]].dropna()
        positions = {switch: (x, y) for switch, x, y in placed.itertuples()}
        figure = draw(list(by_name.index), links, dict(by_name["ports"].dropna()), (), positions)
        caption = (
            "Arrows mark the links that expected paths take from the entry ports (in)"
            " to the exit port (out). Small numbers are ports."
        )
        yield Picture(f"topology-{name}", caption, figure)
