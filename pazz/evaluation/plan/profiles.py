"""Profiles: YAML files that extend one another, checked against configs/schema.yaml."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NoReturn

import jsonschema

from pazz.errors import InputError
from pazz.evaluation.plan.plugins import FAULT_TYPES, TOPOLOGIES, load_plugins
from pazz.evaluation.translate.translation import builder_options
from pazz.files import read_text
from pazz.locations import shipped
from pazz.yaml_file import YamlValue, read_yaml, unknown

Config = dict[str, Any]


def load_profile(name: str) -> Config:
    """A shipped profile by name, or a user's by path. Its plugins are loaded, and kept as text."""
    layers = list(_layers(name, Path()))
    config: Config = {}
    for layer in reversed(layers):
        config = _merged(config, _settings(layer))
    recipes = read_yaml(shipped("configs") / "stanford-derived" / "recipes.yaml").plain()
    if isinstance(config.get("topologies"), dict):
        known = {name: recipes.get(name, {}) for name in config["topologies"]}
        config["topologies"] = _merged(known, config["topologies"])

    def fail(keys: Sequence[str | int], cause: str) -> NoReturn:
        # The layer that reaches deepest along `keys` is the one that set the value.
        places = (layer.nearest(keys) for layer in layers)
        max(places, key=lambda place: place[1])[0].fail(
            f"{'.'.join(map(str, keys))}: {cause}".lstrip(": ")
        )

    schema = read_yaml(shipped("configs") / "schema.yaml").plain()
    for error in jsonschema.Draft202012Validator(schema).iter_errors(config):
        keys = list(error.absolute_path)
        if error.validator in ("additionalProperties", "unevaluatedProperties"):
            keys += [key for key in error.instance if repr(key) in error.message][:1]
            fail(keys, "unknown key")
        if keys == ["routes"]:
            fail(keys, "expected stanford, synthetic or a list of files, as in [routes.txt]")
        fail(keys, error.message[:200])
    for key in ("plugins", "routes"):
        for index, path in enumerate(config[key] if isinstance(config[key], list) else ()):
            if not os.path.isfile(path):
                fail([key, index], f"there is no file {path}")
    config["plugins"] = {path: read_text(Path(path)) for path in config["plugins"]}
    load_plugins(config["plugins"])
    for keys, check in _references(config):
        try:
            check()
        except InputError as error:
            fail(keys, error.cause)
    return config


def fault_options(entry: Config) -> Config:
    return {key: value for key, value in entry.items() if key not in ("type", "share")}


def _references(config: Config) -> Iterator[tuple[list[str], Any]]:
    """Each place that names something, with a function that checks the name."""
    for name, recipe in config["topologies"].items():
        yield (
            ["topologies", name],
            lambda chosen=recipe: TOPOLOGIES.check(chosen["builder"], **builder_options(chosen)),
        )
    mixes = [(["faults"], config["faults"])]
    for name, recipe in config["topologies"].items():
        own = recipe.get("locating", {}).get("faults", {})
        mixes.append((["topologies", name, "locating", "faults"], own))
    for name, settings in config["experiments"].items():
        mixes.append((["experiments", name, "faults"], settings.get("faults", {})))
        if "topology" in settings:
            yield ["experiments", name, "topology"], lambda s=settings: _check_topology(config, s)
    for keys, mix in mixes:
        for name, entry in mix.items():
            yield (
                [*keys, name],
                lambda e=entry: FAULT_TYPES.check(e["type"], None, **fault_options(e)),
            )


def _check_topology(config: Config, settings: Config) -> None:
    if settings["topology"] not in config["topologies"]:
        raise InputError(unknown("topology", settings["topology"], config["topologies"]))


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
