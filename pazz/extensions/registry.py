"""Each kind of extension by name. The built-in ones register as a user's file does."""

from __future__ import annotations

import inspect
import re
import sys
import traceback
import types
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import cloudpickle

from pazz.errors import InputError, PazzError
from pazz.yaml_file import unknown

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

SENDS = ("nothing", "production", "probes", "packet-outs")  # Each allows those before it.
SEES = ("exits", "tags", "hops", "packet-ins", "dumps")

_PLUGIN = "pazz_plugin:"
_MEANS = "pazz_means"  # The attribute in which a detector's function keeps them.
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,39}")
_NUMBER_TYPE = re.compile(r"(<class ')?(int|float)('>)?( \| (int|float|None))*")


class Means(NamedTuple):
    """What a detector may send, and what it may see."""

    sends: str
    sees: frozenset[str]


@dataclass(frozen=True)
class Plugin:
    """A strategy or a detector with its options, under the name that results give it."""

    name: str
    function: Callable[..., Any]
    options: Mapping[str, Any]
    filename: str = ""  # A function loses this on its way into a testbed.

    @property
    def hears_results(self) -> bool:
        return _hears_results(self.function)

    @property
    def is_users(self) -> bool:
        return self.function.__module__.startswith(_PLUGIN)

    @property
    def means(self) -> Means:
        means: Means = getattr(self.function, _MEANS)
        return means

    def run(self, checked: Callable[[Any], T], *args: Any, **given: Any) -> Iterator[T]:
        """What it yields or returns, one by one. An error names its file and line."""
        filename = self.filename or _file_of(self.function)
        with _blaming(filename, _file_of(self.function)):
            items = self.function(*args, **given, **self.options)
            if isinstance(items, str) or items is None:
                raise InputError(f"{self.name} must yield its results, or return a list of them")
            for item in items:
                try:
                    yield checked(item)
                except InputError as error:
                    is_yielded = inspect.isgeneratorfunction(self.function)
                    line = items.gi_frame.f_lineno if is_yielded else None
                    raise InputError(error.cause, filename, line) from None


class Registry:
    def __init__(self, what: str, reserved: str) -> None:
        """A user's file may take a built-in name that is not `reserved`, as it may be the older."""
        self.what, self._reserved = what, reserved.split()
        self._functions: dict[str, Callable[..., Any]] = {}

    def register(self, name: str) -> Callable[[F], F]:
        if not isinstance(name, str):
            raise InputError(f'give the {self.what} a name, as in @decorator("name")')

        def add(function: F) -> F:
            known = self._functions.setdefault(name, function)
            gives_way = name not in self._reserved and not known.__module__.startswith(_PLUGIN)
            if known.__module__ != function.__module__ and not gives_way:
                raise InputError(f"there is already a {self.what} named {name!r}")
            self._functions[name] = function
            return function

        return add

    def names(self) -> list[str]:
        return sorted(self._functions)

    def check(self, name: str, /, *args: Any, **options: Any) -> None:
        """Refuses an unknown name, or arguments that its function does not take."""
        try:
            inspect.signature(self._function(name)).bind(*args, **options)
        except TypeError as error:
            raise InputError(f"{self.what} {name!r}: {error}") from None

    def call(self, name: str, /, *args: Any, **options: Any) -> Any:
        function = self._function(name)
        with _blaming(_file_of(function)):
            return function(*args, **options)

    def is_users(self, name: str) -> bool:
        return self._function(name).__module__.startswith(_PLUGIN)

    def takes(self, name: str, option: str) -> bool:
        parameters = inspect.signature(self._function(name)).parameters
        kinds = {parameter.kind for parameter in parameters.values()}
        return option in parameters or inspect.Parameter.VAR_KEYWORD in kinds

    def takes_number(self, name: str, option: str) -> bool:
        """Whether an option's annotation says that it is a number, or else its default does."""
        if not (parameter := inspect.signature(self._function(name)).parameters.get(option)):
            return False
        if parameter.annotation is not parameter.empty:
            return bool(_NUMBER_TYPE.fullmatch(str(parameter.annotation)))
        return type(parameter.default) in (int, float)

    def _function(self, name: str) -> Callable[..., Any]:
        if name not in self._functions:
            raise InputError(unknown(self.what, name, self.names()))
        return self._functions[name]


class PluginRegistry(Registry):
    """Strategies or detectors. Each function gets `arguments` values from PAZZ, then options."""

    def __init__(self, what: str, reserved: str, arguments: int) -> None:
        super().__init__(what, reserved)
        self._arguments = arguments

    def register(self, name: str) -> Callable[[F], F]:
        add = super().register(name)
        if not _NAME.fullmatch(name):
            raise InputError(f"{name[:60]!r} is no name: use up to 40 letters, digits, _ and -")
        return add

    def plugin(self, name: str, options: Mapping[str, Any] | None = None) -> Plugin:
        function, options = self._function(name), options or {}
        given = {"results": None} if self is STRATEGIES and _hears_results(function) else {}
        if given.keys() & options.keys():
            raise InputError(f"{self.what} {name!r}: PAZZ gives it `results`, so no option can")
        self.check(name, *[None] * self._arguments, **given, **options)
        return Plugin(name, function, options, _file_of(function))

    def name_of(self, function: Callable[..., Any]) -> str:
        for name, known in self._functions.items():
            if known is function:
                return name
        raise InputError(f'put @pazz.{self.what}("name") above the function')


TOPOLOGIES = Registry("topology", "grid fat-tree graphml")
FAULT_TYPES = Registry(
    "fault type",
    "hidden-rule hidden-detour uncovered-prefix mid-path match-flip action-flip swapped-priorities"
    " missing-rule blackhole miswired-link lossy-link",
)
STRATEGIES = PluginRegistry("strategy", "pazz exhaustive aggregates guided", arguments=2)
DETECTORS = PluginRegistry("detector", "atpg veridp monocle dumps paper", arguments=1)


def topology(name: str) -> Callable[[F], F]:
    """Register a function that takes its options from the config and returns a `Layout`."""
    return TOPOLOGIES.register(name)


def fault_type(name: str) -> Callable[[F], F]:
    """Register a function that takes a `Site` and its options, and returns a `Fault` or None."""
    return FAULT_TYPES.register(name)


def strategy(name: str) -> Callable[[F], F]:
    """Register a function that takes a `Corpus`, a `Random` and its options, and yields headers."""
    if name in ("probing", "paper"):  # `pazz trial --strategy` has these for its own two ways.
        raise InputError(f"there is already a strategy named {name!r}")
    return STRATEGIES.register(name)


def detector(
    name: str, sends: str = "probes", sees: Collection[str] = ("exits",)
) -> Callable[[F], F]:
    """Register a function that takes a `Lab` and its options, and yields findings."""
    if name == "probing":  # That is our own, in the results of a comparison.
        raise InputError(f"there is already a detector named {name!r}")
    register = DETECTORS.register(name)
    means = Means(sends, frozenset([sees] if isinstance(sees, str) else sees))
    if sends not in SENDS:
        raise InputError(unknown("value of sends", str(sends), SENDS))
    if strange := means.sees.difference(SEES):
        raise InputError(unknown("value of sees", str(min(strange)), SEES))

    def add(function: F) -> F:
        setattr(function, _MEANS, means)
        return register(function)

    return add


def load_plugins(sources: Mapping[str, str]) -> None:
    """Run users' Python files, given by name and text."""
    for filename, source in sources.items():
        module = types.ModuleType(_PLUGIN + filename)
        sys.modules[module.__name__] = module  # Dataclasses look their module up there.
        cloudpickle.register_pickle_by_value(module)
        with _blaming(filename):
            exec(compile(source, filename, "exec"), module.__dict__)


def _hears_results(function: Callable[..., Any]) -> bool:
    return "results" in inspect.signature(function).parameters


def _file_of(function: Callable[..., Any]) -> str:
    code = getattr(inspect.unwrap(function), "__code__", None)
    return code.co_filename if code else repr(function)


@contextmanager
def _blaming(filename: str, name_in_code: str | None = None) -> Iterator[None]:
    """Turn whatever an extension raises into an error that names its file and line."""
    try:
        yield
    except SyntaxError as error:
        raise InputError(error.msg, error.filename, error.lineno) from None
    except (Exception, SystemExit) as error:
        if isinstance(error, InputError) and error.path:
            raise
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if frame.filename in (filename, name_in_code)]
        line = own[-1].lineno if own else None
        cause = str(error) if isinstance(error, PazzError) else f"{type(error).__name__}: {error}"
        raise InputError(cause, filename, line) from None
