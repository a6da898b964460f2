"""The JSON files that pass between the stages."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from pazz.errors import InputError
from pazz.evaluation.plan.plugins import load_plugins
from pazz.files import read_text, write_text

FORMAT = 1

Document = dict[str, Any]


def read_document(path: Path) -> Document:
    try:
        document = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON: {error.msg}", path, error.lineno) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"not a workflow file of format {FORMAT}", path)
    return document


def write_document(path: Path, **document: Any) -> None:
    write_text(path, json.dumps({"format": FORMAT, **document}, indent=1) + "\n")


def read_plan(path: Path) -> Document:
    plan = read_document(path)
    load_plugins(plan["config"]["plugins"])
    return plan
