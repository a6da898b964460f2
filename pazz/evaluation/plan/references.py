"""The places in a profile that name a topology, a fault type, a strategy or a detector."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from pazz.errors import InputError
from pazz.evaluation.plan.plugins import (
    FAULT_TYPES,
    REGISTRIES,
    TOPOLOGIES,
    fault_options,
    fault_timing,
    named_plugin,
)
from pazz.evaluation.plan.sweeps import is_list_of_numbers
from pazz.evaluation.plan.timing import Timing
from pazz.evaluation.translate.translation import OWN_EXPERIMENTS, builder_options
from pazz.extensions.registry import Registry
from pazz.yaml_file import unknown

Config = dict[str, Any]
Keys = list[str]


def checks(config: Config) -> Iterator[tuple[Keys, Callable[[], object]]]:
    """Each place that names something, with a function that checks the name and its options."""
    for name, recipe in config["topologies"].items():
        options = builder_options(recipe)
        yield ["topologies", name], partial(TOPOLOGIES.check, recipe["builder"], **options)
    for keys, entry in _fault_entries(config):
        yield keys, partial(_check_fault, entry)
    for section in REGISTRIES:
        for name in config.get(section, {}):
            yield [section, name], partial(_check_entry, config, section, name)
    for experiment, settings in config["experiments"].items():
        if "topology" in settings:
            yield (
                ["experiments", experiment, "topology"],
                partial(_check_topology, config, settings),
            )
        for section in REGISTRIES:
            for name in settings.get(section, ()):
                yield (
                    ["experiments", experiment, section],
                    partial(named_plugin, config, section, name),
                )


def swept_options(config: Config) -> Iterator[tuple[Keys, list[float]]]:
    """The options that take a number, and have been given a list of them."""
    uses: list[tuple[Keys, Registry, str, Config]] = [
        (["topologies", name], TOPOLOGIES, recipe["builder"], builder_options(recipe))
        for name, recipe in config["topologies"].items()
    ]
    uses += [(keys, FAULT_TYPES, entry["type"], entry) for keys, entry in _fault_entries(config)]
    uses += [
        ([section, name], registry, entry.get("type", name), entry)
        for section, registry in REGISTRIES.items()
        for name, entry in config.get(section, {}).items()
    ]
    for keys, registry, kind, options in uses:
        if kind not in registry.names():
            continue
        timing = fault_timing(options) if registry is FAULT_TYPES else {}
        for option, value in options.items():
            if is_list_of_numbers(value) and (
                option in timing or registry.takes_number(kind, option)
            ):
                yield [*keys, option], value


def _fault_entries(config: Config) -> Iterator[tuple[Keys, Config]]:
    holders: list[tuple[Keys, Config]] = [([], config)]
    holders += [(["experiments", name], held) for name, held in config["experiments"].items()]
    holders += [
        (["topologies", name, experiment], recipe.get(experiment, {}))
        for name, recipe in config["topologies"].items()
        for experiment in OWN_EXPERIMENTS
    ]
    for keys, holder in holders:
        for name, entry in holder.get("faults", {}).items():
            yield [*keys, "faults", name], entry


def _check_fault(entry: Config) -> None:
    FAULT_TYPES.check(entry["type"], None, **fault_options(entry))
    timing = fault_timing(entry)
    if "duration" not in timing and "period" in timing:  # The type may give the duration.
        timing = timing | {"duration": timing["period"], "period": None}
    Timing(**timing)


def _check_entry(config: Config, section: str, name: str) -> None:
    """Results go by names, so an entry may not pass for what is built in or registered."""
    plugin, registry = named_plugin(config, section, name), REGISTRIES[section]
    is_taken = name in (*registry.names(), "probing")
    if is_taken and config[section][name].get("type", name) != plugin.name:
        raise InputError(f"there is already a {registry.what} named {name!r}")


def _check_topology(config: Config, settings: Config) -> None:
    if settings["topology"] not in config["topologies"]:
        raise InputError(unknown("topology", settings["topology"], config["topologies"]))
