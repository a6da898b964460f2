"""The tidy CSV files of one run."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import pandas as pd

from pazz.errors import InputError


class Results:
    def __init__(self, folder: Path) -> None:
        names = {"topology": str, "name": str, "switch": str, "commit": str, "value": str}
        self.tables = {
            path.stem: pd.read_csv(path, dtype=names) for path in sorted(folder.glob("*.csv"))
        }
        if not {"jobs", "config"} <= self.tables.keys():
            raise InputError(
                "holds no jobs.csv and config.csv, which `pazz step score` writes", folder
            )
        self.jobs = self.tables["jobs"]
        self.data: str = self.jobs["data"].iloc[0]

    def table(self, name: str, /, **wanted: Any) -> pd.DataFrame:
        """The rows with these values. Raises `Missing` if the run made none."""
        rows = self.tables.get(name, pd.DataFrame())
        for column, value in wanted.items():
            if not rows.empty:
                rows = rows[rows[column] == value]
        if rows.empty:
            raise Missing(name)
        return rows

    def setting(self, key: str) -> Any:
        return json.loads(self.table("config", key=key)["value"].iloc[0].lstrip("'"))


class Missing(LookupError):
    """The profile did not run the experiment that something needs."""
