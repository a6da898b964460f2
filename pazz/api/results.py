"""`load_results`: the tidy CSV files of an evaluation, as DataFrames."""

from __future__ import annotations

import os
import re
from pathlib import Path

import pandas as pd

from pazz.errors import InputError
from pazz.yaml_file import unknown

# Users name these, and a name such as `1` stays text.
_NAMES = ("topology", "name", "switch", "commit", "value", "strategy", "detector", "profile")
# The mark that keeps a spreadsheet from running a cell.
_FORMULA_MARK = re.compile(r"^'(?=[-=+@\t\r])")


class ResultTables:
    """Each table of a run as an attribute, such as `.faults`. docs/data.md has their columns."""

    def __init__(self, tables: dict[str, pd.DataFrame]) -> None:
        self.tables = tables

    def __getattr__(self, name: str) -> pd.DataFrame:
        tables = vars(self).get("tables", {})
        if name not in tables:
            raise AttributeError(f"this run has no such table: {unknown('table', name, tables)}")
        return tables[name]

    def __dir__(self) -> list[str]:
        return ["tables", *self.tables]

    def __repr__(self) -> str:
        return "\n".join(f"{name}: {len(rows):,} rows" for name, rows in self.tables.items())


def load_results(folder: str | os.PathLike[str]) -> ResultTables:
    """Reads `figures/NAME` or `results/NAME`, or the folder of CSV files inside either."""
    for tidy in (Path(folder), Path(folder, "data"), Path(folder, "tidy")):
        if (tidy / "jobs.csv").is_file() and (tidy / "config.csv").is_file():
            return ResultTables({path.stem: _read(path) for path in sorted(tidy.glob("*.csv"))})
    raise InputError("holds no jobs.csv and config.csv, which `pazz step score` writes", folder)


def _read(path: Path) -> pd.DataFrame:
    try:
        rows = pd.read_csv(
            path, dtype=dict.fromkeys(_NAMES, str), keep_default_na=False, na_values=[""]
        )
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read it as CSV: {str(error).strip()}", path) from None
    return rows.replace(_FORMULA_MARK, "", regex=True)
