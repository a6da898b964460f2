"""Profiles: YAML files that extend one another, checked against configs/schema.yaml."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NoReturn

import jsonschema

from pazz.errors import InputError
from pazz.evaluation.plan import references
from pazz.evaluation.plan.plugins import load_plugins
from pazz.evaluation.plan.sweeps import MAX_POINTS, at_point, is_list_of_numbers
from pazz.files import read_text
from pazz.locations import shipped
from pazz.yaml_file import YamlValue, read_yaml, unknown

Config = dict[str, Any]


class _Layers(list[YamlValue]):
    """A profile's file, and then those that it extends."""

    def fail(self, keys: Sequence[str | int], cause: str) -> NoReturn:
        # The layer that reaches deepest along `keys` is the one that set the value.
        place, _ = max((layer.nearest(keys) for layer in self), key=lambda place: place[1])
        place.fail(f"{'.'.join(map(str, keys))}: {cause}".lstrip(": "))


def load_profile(name: str) -> Config:
    """A shipped profile by name, or a user's by path. Its plugins are loaded, and kept as text.

    A swept setting has its first value, and all of them under `sweeps`.
    """
    layers = _Layers(_layers(name, Path()))
    config: Config = {}
    for layer in reversed(layers):
        config = _merged(config, _settings(layer))
    recipes = read_yaml(shipped("configs") / "stanford-derived" / "recipes.yaml").plain()
    if isinstance(config.get("topologies"), dict):
        known = {name: recipes.get(name, {}) for name in config["topologies"]}
        config["topologies"] = _merged(known, config["topologies"])
    sweeps = dict(_swept_settings(config))
    config = at_point(config, {key: values[0] for key, values in sweeps.items()})
    _check_schema(config, layers)
    for key in ("plugins", "routes"):
        for index, path in enumerate(config[key] if isinstance(config[key], list) else ()):
            if not os.path.isfile(path):
                layers.fail([key, index], f"there is no file {path}")
    plugins = {path: read_text(Path(path)) for path in config["plugins"]}
    load_plugins(plugins)
    sweeps |= {".".join(keys): values for keys, values in references.swept_options(config)}
    config = at_point(config, {key: values[0] for key, values in sweeps.items()})
    _check_references(config, layers)
    _check_sweeps(config, sweeps, layers)
    return config | {"plugins": plugins} | ({"sweeps": sweeps} if sweeps else {})


@cache
def _validator() -> Any:
    return jsonschema.Draft202012Validator(read_yaml(shipped("configs") / "schema.yaml").plain())


def _swept_settings(config: Config) -> Iterator[tuple[str, list[float]]]:
    """The lists of numbers that stand where the schema wants one number."""
    for error in _validator().iter_errors(config):
        keys = list(error.absolute_path)
        wants_number = error.validator == "type" and error.validator_value in ("integer", "number")
        has_plain_keys = all(isinstance(key, str) and "." not in key for key in keys)
        is_sweep = wants_number and has_plain_keys and is_list_of_numbers(error.instance)
        if is_sweep and keys[-1] not in ("repetitions", "seed"):
            yield ".".join(keys), error.instance


def _check_schema(config: Config, layers: _Layers) -> None:
    for error in _validator().iter_errors(config):
        keys = list(error.absolute_path)
        if error.validator in ("additionalProperties", "unevaluatedProperties"):
            keys += [key for key in error.instance if repr(key) in error.message][:1]
            layers.fail(keys, "unknown key")
        if keys == ["routes"]:
            layers.fail(keys, "expected stanford, synthetic or a list of files, as in [routes.txt]")
        layers.fail(keys, error.message[:200])


def _check_references(config: Config, layers: _Layers) -> None:
    for keys, check in references.checks(config):
        try:
            check()
        except InputError as error:
            layers.fail(keys, error.cause)


def _check_sweeps(config: Config, sweeps: dict[str, list[float]], layers: _Layers) -> None:
    for key, values in sweeps.items():
        if math.prod(map(len, sweeps.values())) > MAX_POINTS:
            layers.fail(key.split("."), f"the sweeps pass the limit of {MAX_POINTS} points")
        if len(set(values)) < len(values):
            layers.fail(key.split("."), "a value of the sweep appears twice")
        for value in values[1:]:
            _check_schema(changed := at_point(config, {key: value}), layers)
            _check_references(changed, layers)


def _layers(name: str, folder: Path) -> Iterator[YamlValue]:
    """The profile, then the one it extends, and so on."""
    profiles = {
        path.stem: path for path in sorted((shipped("configs") / "profiles").glob("*.yaml"))
    }
    seen: set[Path] = set()
    parents: list[YamlValue] = []
    while True:
        path = profiles.get(name) or folder / name
        if not os.path.isfile(path):
            cause = (
                f"there is no file {path}" if path.suffix else unknown("profile", name, profiles)
            )
            if parents:
                parents[0].fail(cause)
            raise InputError(cause)
        layer = read_yaml(path)
        if path.resolve() in seen:
            layer.fail("the profile extends itself")
        seen.add(path.resolve())
        yield layer
        if path == profiles["base"]:
            return
        parents = [value for key, value in layer.entries() if key.text() == "extends"]
        name, folder = parents[0].text() if parents else "base", path.parent


def _settings(layer: YamlValue) -> Config:
    """A layer's values, with its file names made relative to the working directory."""

    def resolved(name: Any) -> Any:
        return os.path.relpath(layer.path.parent / name) if isinstance(name, str) else name

    settings = {key.text(): value.plain() for key, value in layer.entries()}
    settings.pop("extends", None)
    for key in ("plugins", "routes"):
        if isinstance(settings.get(key), list):
            settings[key] = list(map(resolved, settings[key]))
    for recipe in (
        settings["topologies"].values() if isinstance(settings.get("topologies"), dict) else ()
    ):
        if isinstance(recipe, dict) and "file" in recipe:
            recipe["file"] = resolved(recipe["file"])
    return settings


def _merged(base: Config, changes: Config) -> Config:
    """Mappings merge key by key, null removes a key, and anything else replaces."""
    merged = dict(base)
    for key, value in changes.items():
        if value is None:
            merged.pop(key, None)
        elif isinstance(value, dict):
            merged[key] = _merged(base[key] if isinstance(base.get(key), dict) else {}, value)
        else:
            merged[key] = value
    return merged
