"""Table I of the paper, which is its authors' classification and no measurement."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from pazz.evaluation.plot.results import Results
from pazz.evaluation.plot.style import Table
from pazz.locations import shipped
from pazz.yaml_file import read_yaml


def classification(_: Results) -> Iterator[Table]:
    tools = read_yaml(shipped("configs") / "related-work.yaml").plain()
    rows = pd.DataFrame([{"tool": name} | entry for name, entry in tools.items()]).fillna("")
    caption = (
        "As the PAZZ paper classifies it:"
        " whether each has a capability in full, in part or not at all. Nothing here is measured."
    )
    yield Table("related-work", caption, rows)
