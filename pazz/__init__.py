"""PAZZ finds the places where an SDN's switches do not do what the controller believes."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from pazz.errors import InputError, PazzError, PazzWarning

if TYPE_CHECKING:
    from pazz.api.captures import assert_consistent, check
    from pazz.api.differences import diff
    from pazz.api.expectations import expect, reach
    from pazz.api.matrix import reach_matrix
    from pazz.api.results import load_results
    from pazz.api.validation import validate
    from pazz.extensions.built_in import detector, strategy
    from pazz.extensions.corpus import Corpus
    from pazz.extensions.headers import Header
    from pazz.extensions.lab import Lab
    from pazz.extensions.layout import Layout
    from pazz.extensions.registry import fault_type, topology
    from pazz.extensions.site import Fault, Site
    from pazz.network.folder import load_network
    from pazz.tester.findings import Finding
    from pazz.trial.arguments import run_trial

__version__ = "0.1.0"
__all__ = [
    "Corpus",
    "Fault",
    "Finding",
    "Header",
    "InputError",
    "Lab",
    "Layout",
    "PazzError",
    "PazzWarning",
    "Site",
    "assert_consistent",
    "check",
    "detector",
    "diff",
    "expect",
    "fault_type",
    "load_network",
    "load_results",
    "reach",
    "reach_matrix",
    "run_trial",
    "strategy",
    "topology",
    "validate",
]

# Imported on first use: set-up runs parts of this package before its dependencies exist.
_MODULES = {
    "Corpus": "extensions.corpus",
    "Fault": "extensions.site",
    "Finding": "tester.findings",
    "Header": "extensions.headers",
    "Lab": "extensions.lab",
    "Layout": "extensions.layout",
    "Site": "extensions.site",
    "assert_consistent": "api.captures",
    "check": "api.captures",
    "detector": "extensions.built_in",
    "diff": "api.differences",
    "expect": "api.expectations",
    "fault_type": "extensions.registry",
    "load_network": "network.folder",
    "load_results": "api.results",
    "reach": "api.expectations",
    "reach_matrix": "api.matrix",
    "run_trial": "trial.arguments",
    "strategy": "extensions.built_in",
    "topology": "extensions.registry",
    "validate": "api.validation",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
