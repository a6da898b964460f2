"""Topologies and fault types by name. The built-in ones register as a user's file does."""

from __future__ import annotations

import inspect
import sys
import traceback
import types
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

from pazz.errors import InputError, PazzError
from pazz.yaml_file import unknown

F = TypeVar("F", bound=Callable[..., Any])

_PLUGIN = "pazz_plugin:"


class Registry:
    def __init__(self, what: str, reserved: str) -> None:
        """A user's file may take a built-in name that is not `reserved`, as it may be the older."""
        self._what, self._reserved = what, reserved.split()
        self._functions: dict[str, Callable[..., Any]] = {}

    def register(self, name: str) -> Callable[[F], F]:
        if not isinstance(name, str):
            raise InputError(f'give the {self._what} a name, as in @decorator("name")')

        def add(function: F) -> F:
            known = self._functions.setdefault(name, function)
            gives_way = name not in self._reserved and not known.__module__.startswith(_PLUGIN)
            if known.__module__ != function.__module__ and not gives_way:
                raise InputError(f"there is already a {self._what} named {name!r}")
            self._functions[name] = function
            return function

        return add

    def names(self) -> list[str]:
        return sorted(self._functions)

    def check(self, name: str, *args: Any, **options: Any) -> None:
        if name not in self.names():
            raise InputError(unknown(self._what, name, self.names()))
        try:
            inspect.signature(self._functions[name]).bind(*args, **options)
        except TypeError as error:
            raise InputError(f"{self._what} {name!r}: {error}") from None

    def call(self, name: str, /, *args: Any, **options: Any) -> Any:
        if name not in self._functions:
            self.check(name, *args, **options)
        function = self._functions[name]
        with _blaming(function.__code__.co_filename):
            return function(*args, **options)


TOPOLOGIES = Registry("topology", "grid fat-tree graphml")
FAULT_TYPES = Registry(
    "fault type",
    "hidden-rule hidden-detour uncovered-prefix mid-path match-flip action-flip swapped-priorities"
    " missing-rule blackhole miswired-link lossy-link",
)


def topology(name: str) -> Callable[[F], F]:
    """Register a function that takes its options from the config and returns a `Layout`."""
    return TOPOLOGIES.register(name)


def fault_type(name: str) -> Callable[[F], F]:
    """Register a function that takes a `Site` and its options, and returns a `Fault` or None."""
    return FAULT_TYPES.register(name)


def load_plugins(sources: Mapping[str, str]) -> None:
    """Run users' Python files, given by name and text."""
    for filename, source in sources.items():
        module = types.ModuleType(_PLUGIN + filename)
        sys.modules[module.__name__] = module  # Dataclasses look their module up there.
        with _blaming(filename):
            exec(compile(source, filename, "exec"), module.__dict__)


@contextmanager
def _blaming(filename: str) -> Iterator[None]:
    """Turn whatever an extension raises into an error that names its file and line."""
    try:
        yield
    except SyntaxError as error:
        raise InputError(error.msg, error.filename, error.lineno) from None
    except Exception as error:
        if isinstance(error, InputError) and error.path:
            raise
        frames = traceback.extract_tb(error.__traceback__)
        line = next(
            (frame.lineno for frame in reversed(frames) if frame.filename == filename), None
        )
        cause = str(error) if isinstance(error, PazzError) else f"{type(error).__name__}: {error}"
        raise InputError(cause, filename, line) from None
