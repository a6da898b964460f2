"""The tidy CSV files of one run."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pazz.api.results import load_results


class Results:
    """`table` gives the rows of a sweep's first point, so that no figure pools several."""

    def __init__(self, folder: Path) -> None:
        self.tables = load_results(folder).tables
        for name in self.tables.keys() & {"located", "searches"}:
            # Results of format 1 may lack the column: they had no other strategy.
            rows = self.tables[name]
            rows["strategy"] = (
                rows["strategy"].fillna("probing") if "strategy" in rows else "probing"
            )
        self.jobs = self.tables["jobs"]
        self.data: str = self.jobs["data"].iloc[0]
        settings = self.tables["config"][["key", "value"]].itertuples(index=False)
        self.sweeps: dict[str, list[float]] = {
            key.removeprefix("sweeps."): json.loads(values)
            for key, values in settings
            if key.startswith("sweeps.")
        }

    def table(self, name: str, /, **wanted: Any) -> pd.DataFrame:
        """The rows with these values. Raises `Missing` if the run made none."""
        rows = self.tables.get(name, pd.DataFrame())
        for key, values in self.sweeps.items():
            if key in rows:
                rows = rows[rows[key].isna() | np.isclose(rows[key], values[0], rtol=1e-9, atol=0)]
        for column, value in wanted.items():
            if not rows.empty:
                rows = rows[rows[column] == value]
        if rows.empty:
            raise Missing(name)
        return rows

    def setting(self, key: str) -> Any:
        return json.loads(self.table("config", key=key)["value"].iloc[0])


class Missing(LookupError):
    """The profile did not run the experiment that something needs."""
