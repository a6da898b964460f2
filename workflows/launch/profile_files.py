"""The files that make up a profile. A change in any is a new plan, and a VM needs them all."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import yaml

from launch import ROOT


def profile_files(name: str) -> list[Path]:
    """The profile, those it extends and the files they name, relative to the working directory."""
    found: list[Path] = []
    folder = Path()
    while True:
        shipped = ROOT / "configs" / "profiles" / f"{name}.yaml"
        is_shipped = "/" not in name and shipped.is_file()
        path = Path(os.path.relpath(shipped if is_shipped else folder / name))
        if not path.is_file() or path in found:
            return found
        found.append(path)
        folder = path.parent
        try:
            settings = yaml.safe_load(path.read_bytes()) or {}
            named = (Path(os.path.relpath(folder / file)) for file in _named_files(settings))
            found += [file for file in named if file.is_file()]
            name = str(settings.get("extends", "base"))
        except (yaml.YAMLError, OSError, ValueError, AttributeError, TypeError, RecursionError):
            return found  # `pazz step plan` says what is wrong with it.


def _named_files(settings: dict[str, Any]) -> list[str]:
    lists = [settings.get("plugins"), settings.get("routes")]
    recipes = (settings.get("topologies") or {}).values()
    return [
        *(name for names in lists if isinstance(names, list) for name in names),
        *(recipe["file"] for recipe in recipes if recipe and "file" in recipe),
    ]
