"""The registries with the built-in strategies and detectors in them, ahead of any user's."""

import importlib
import pkgutil

from pazz.extensions import detectors, strategies  # noqa: F401 (importing registers them)
from pazz.extensions.registry import DETECTORS, STRATEGIES, detector, load_plugins, strategy

__all__ = ["DETECTORS", "STRATEGIES", "detector", "load_plugins", "strategy"]

for _module in pkgutil.iter_modules(detectors.__path__):
    importlib.import_module(f"{detectors.__name__}.{_module.name}")
