"""The registries with all that is built in, ahead of any user's, and a profile's use of them."""

from __future__ import annotations

import importlib
import pkgutil
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pazz.errors import InputError
from pazz.evaluation import faults, topologies
from pazz.evaluation.plan.timing import TIMING_KEYS
from pazz.extensions.built_in import DETECTORS, STRATEGIES
from pazz.extensions.registry import FAULT_TYPES, TOPOLOGIES, Plugin, load_plugins
from pazz.yaml_file import unknown

__all__ = ["FAULT_TYPES", "TOPOLOGIES", "load_plugins"]

REGISTRIES = {"strategies": STRATEGIES, "detectors": DETECTORS}  # By their sections of a profile.

for _package in (topologies, faults):
    for _module in pkgutil.iter_modules(_package.__path__):
        importlib.import_module(f"{_package.__name__}.{_module.name}")


def named_plugin(config: Mapping[str, Any], section: str, name: str) -> Plugin:
    """The strategy or detector of an entry in that section, or else of a registered name."""
    registry, entries = REGISTRIES[section], config.get(section, {})
    if name not in (known := [*entries, *registry.names()]):
        raise InputError(unknown(registry.what, name, known))
    options = dict(entries.get(name, {}))
    return replace(registry.plugin(options.pop("type", name), options), name=name)


def fault_timing(entry: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of a fault's entry that time it. Its type may have options of those names."""
    keys = (key for key in TIMING_KEYS if key in entry)
    return {key: entry[key] for key in keys if not FAULT_TYPES.takes(entry["type"], key)}


def fault_options(entry: Mapping[str, Any]) -> dict[str, Any]:
    ours = ("type", "share", *fault_timing(entry))
    return {key: value for key, value in entry.items() if key not in ours}
