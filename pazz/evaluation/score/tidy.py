"""From the jobs' results to tidy CSV files, from which alone the figures are drawn."""

from __future__ import annotations

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from pazz.evaluation.plan.documents import read_document
from pazz.evaluation.plan.jobs import Tables
from pazz.files import replacing


def score(results: Iterable[Path], output: Path) -> None:
    tables: Tables = {"jobs": []}
    left_out: set[str] = set()
    for result in map(read_document, results):
        labels = result["job"] | {"data": result["data"]}
        about = {key: result[key] for key in ("profile", "seed", "commit", "host", "wall_seconds")}
        tables["jobs"].append(labels | about | result["calibration"])
        for name, rows in result["tables"].items():
            tables.setdefault(name, []).extend(labels | row for row in rows)
        settings = _flattened(result["config"] | {"plugins": list(result["config"]["plugins"])})
        tables["config"] = [{"key": key, "value": value} for key, value in settings]
        left_out.update(result.get("left_out", ()))
    left_out -= {job["topology"] for job in tables["jobs"]}
    tables["left_out"] = [{"topology": name} for name in sorted(left_out)]
    with replacing(output) as draft:
        draft.mkdir()
        for name, rows in tables.items():
            if rows:
                write_csv(pd.DataFrame(rows), draft / f"{name}.csv")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    table.map(_as_text).to_csv(path, index=False, float_format="%.10g")


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell


def _flattened(settings: dict[str, Any], prefix: str = "") -> Iterable[tuple[str, str]]:
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, json.dumps(value)
