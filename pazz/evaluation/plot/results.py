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
        self._settings = dict(settings)
        self.sweeps: dict[str, list[float]] = {
            key.removeprefix("sweeps."): json.loads(values)
            for key, values in self._settings.items()
            if key.startswith("sweeps.")
        }
        if "faults" in self.tables:
            self._complete_faults(self.tables["faults"])
        if "statistics" in self.tables and "with_paths_seconds" not in self.tables["statistics"]:
            runs, sizes = self.tables["statistics"], self.tables["sizes"].groupby("topology")
            counting = runs["topology"].map(sizes["path_count_seconds"].first())
            runs["with_paths_seconds"] = runs["reachability_seconds"] + counting

    def _complete_faults(self, faults: pd.DataFrame) -> None:
        """Adds each fault's class and its stream's rate, and a column that older results lack."""
        is_midway = faults["midway"].eq(True) if "midway" in faults else faults["name"].isin(())
        faults["fault_class"] = faults["name"].mask(is_midway, faults["name"] + ", midway")
        production, fuzz = (
            json.loads(self._settings[f"traffic.{stream}.rate"])
            for stream in ("production", "fuzz")
        )
        faults["rate"] = np.where(faults["category"] == "Type-p", production, fuzz)
        if "sweep_addresses" not in faults:
            faults["sweep_addresses"] = 0

    def table(self, name: str, /, **wanted: Any) -> pd.DataFrame:
        """The rows with these values. Raises `Missing` if the run made none."""
        rows = self.tables.get(name, pd.DataFrame())
        for key, values in self.sweeps.items():
            if key in rows:
                rows = rows[rows[key].isna() | np.isclose(rows[key], values[0], rtol=1e-9, atol=0)]
        for column, value in wanted.items():
            if column not in rows:  # Older results lack it.
                raise Missing(name)
            if not rows.empty:
                rows = rows[rows[column] == value]
        if rows.empty:
            raise Missing(name)
        return rows

    def setting(self, key: str) -> Any:
        return json.loads(self.table("config", key=key)["value"].iloc[0])


class Missing(LookupError):
    """The profile did not run the experiment that something needs."""
