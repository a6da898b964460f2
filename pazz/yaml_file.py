"""YAML whose every value remembers its line, so that errors can name it."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import yaml

from pazz.errors import InputError
from pazz.files import read_text

MAX_BYTES = 16 << 20
MAX_DEPTH = 32
MAX_VALUES = 1_000_000

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)  # Ten times as fast, where there is one.
_EXPONENT = re.compile(r"[0-9.]+[eE][-+]?[0-9]+")
_INTEGER = re.compile(r"0|[1-9][0-9]{0,30}|0[xX][0-9a-fA-F]{1,32}")


@dataclass(frozen=True)
class YamlValue:
    path: Path
    node: yaml.Node

    def fail(self, cause: str) -> NoReturn:
        raise InputError(cause, self.path, self.node.start_mark.line + 1)

    def entries(self) -> list[tuple[YamlValue, YamlValue]]:
        if self._is_null():
            return []
        if not isinstance(self.node, yaml.MappingNode):
            self.fail("expected a mapping (`key: value` lines)")
        pairs = [(YamlValue(self.path, k), YamlValue(self.path, v)) for k, v in self.node.value]
        seen = set()
        for key, _ in pairs:
            if key.text() in seen:
                key.fail(f"the key {key.text()!r} appears twice")
            seen.add(key.text())
        merged: dict[str, tuple[YamlValue, YamlValue]] = {}
        for key, value in pairs:
            if key.node.tag.endswith(":merge"):
                sources = value.items() if isinstance(value.node, yaml.SequenceNode) else [value]
                for source in reversed(sources):
                    merged |= {pair[0].text(): pair for pair in source.entries()}
        own = {k.text(): (k, v) for k, v in pairs if not k.node.tag.endswith(":merge")}
        return list((merged | own).values())

    def fields(
        self, required: Collection[str], optional: Collection[str] = ()
    ) -> dict[str, YamlValue]:
        known = [*required, *optional]
        found = {}
        for key, value in self.entries():
            if key.text() not in known:
                key.fail(unknown("key", key.text(), known))
            found[key.text()] = value
        for name in required:
            if name not in found:
                self.fail(f"the key {name!r} is missing")
        return found

    def items(self) -> list[YamlValue]:
        if self._is_null():
            return []
        if not isinstance(self.node, yaml.SequenceNode):
            self.fail("expected a list")
        return [YamlValue(self.path, node) for node in self.node.value]

    def text(self) -> str:
        """The value as written: YAML 1.1 would make `no` false and `1:2` the number 62."""
        if not isinstance(self.node, yaml.ScalarNode):
            self.fail("expected a single value, not a list or mapping")
        return str(self.node.value)

    def integer(self) -> int:
        if not _INTEGER.fullmatch(self.text()):
            self.fail(f"expected a number such as 26 or 0x1a, not {self.text()!r}")
        return int(self.text(), 0)

    def plain(self) -> Any:
        """The value as plain dictionaries, lists and scalars."""
        if isinstance(self.node, yaml.MappingNode):
            return {key.text(): value.plain() for key, value in self.entries()}
        if isinstance(self.node, yaml.SequenceNode):
            return [item.plain() for item in self.items()]
        return self._scalar()

    def _scalar(self) -> Any:
        """Reads a scalar as YAML 1.1 does, but for its traps.

        `1e6` is a number, and `010` and `1:2` are none.
        """
        text, kind = self.text(), self.node.tag.rpartition(":")[2]
        if kind == "null" and not text:
            self.fail("the value is missing; write `{}` for the defaults, or `null` to remove it")
        if kind == "int" and re.match("[-+]?0[0-9_]", text):
            self.fail(f"YAML would read {text[:60]} as octal; leave out the leading 0")
        is_exponent = _EXPONENT.fullmatch(text) and not getattr(self.node, "style", None)
        if not is_exponent and (kind not in ("null", "bool", "int", "float") or ":" in text):
            return text
        try:
            value = float(text) if is_exponent else yaml.SafeLoader("").construct_object(self.node)
            # int() also refuses infinity and NaN, which would slip past a schema's bounds.
            return int(value) if isinstance(value, float) and value == int(value) else value
        except (ValueError, LookupError, OverflowError):
            self.fail(f"{text[:60]!r} is not a usable value")

    def nearest(self, keys: Iterable[str | int]) -> tuple[YamlValue, int]:
        """The value under `keys`, or the deepest one on the way there, and its depth."""
        here, depth = self, 0
        for key in keys:
            below: dict[str | int, YamlValue] = {}
            if isinstance(here.node, yaml.MappingNode):
                below = {name.text(): value for name, value in here.entries()}
            elif isinstance(here.node, yaml.SequenceNode):
                below = dict(enumerate(here.items()))
            if key not in below:
                break
            here, depth = below[key], depth + 1
        return here, depth

    def _is_null(self) -> bool:
        return self.node.tag.endswith(":null")


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    """The message for a name that is not among `known`."""
    names = list(known)
    if close := difflib.get_close_matches(name[:100], names, 1, 0.75):
        return f"unknown {what} {name[:100]!r}; did you mean {close[0]!r}?"
    listed = ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
    return f"unknown {what} {name[:100]!r}; expected one of: {listed}"


def read_yaml(path: Path) -> YamlValue:
    text = read_text(path, MAX_BYTES)
    try:
        _check_size(text, path)
        node = yaml.compose(text, _LOADER)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else None
        shown = text.split("\n")[:line][-1][:60]
        hint = f" in {shown!r}" if shown else ""
        if "\t" in shown:
            hint += "; indent with spaces"
        raise InputError(f"not valid YAML: {error.problem}{hint}", path, line) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"not valid YAML: {error.reason}", path, line) from None
    if node is None:
        raise InputError("the file is empty", path, 1)
    return YamlValue(path, node)


def _check_size(text: str, path: Path) -> None:
    """Measure the document with its aliases expanded, before anything is built from it."""
    values = 0
    open_values: list[tuple[str | None, int]] = []
    anchored: dict[str | None, int] = {}
    for event in yaml.parse(text, _LOADER):
        if isinstance(event, yaml.CollectionStartEvent):
            open_values.append((event.anchor, values))
            anchored[event.anchor] = MAX_VALUES  # An alias to an open value is endless.
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = open_values.pop()
            anchored[anchor] = values - before
        values += anchored.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if len(open_values) > MAX_DEPTH or values > MAX_VALUES:
            cause = f"past the limit of {MAX_DEPTH} levels or {MAX_VALUES:,} values"
            raise InputError(cause, path, event.start_mark.line + 1 if event.start_mark else None)
