"""The registries with the built-in topologies and fault types in them, ahead of any user's."""

import importlib
import pkgutil

from pazz.evaluation import faults, topologies
from pazz.extensions.registry import FAULT_TYPES, TOPOLOGIES, load_plugins

__all__ = ["FAULT_TYPES", "TOPOLOGIES", "load_plugins"]

for _package in (topologies, faults):
    for _module in pkgutil.iter_modules(_package.__path__):
        importlib.import_module(f"{_package.__name__}.{_module.name}")
