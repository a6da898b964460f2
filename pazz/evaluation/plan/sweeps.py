"""Sweeps: settings that a profile gives as lists of numbers, each value a point to run."""

from __future__ import annotations

import copy
from collections.abc import Collection, Iterator, Mapping
from itertools import product
from typing import Any

MAX_POINTS = 256

Point = dict[str, float]  # A value for each swept setting, by its dotted key.


def is_list_of_numbers(value: Any) -> bool:
    is_list = isinstance(value, list) and bool(value)
    return is_list and all(type(item) in (int, float) for item in value)


def at_point(config: dict[str, Any], point: Mapping[str, float]) -> dict[str, Any]:
    """The settings with the values of a point in them."""
    config = copy.deepcopy(config) if point else config
    for key, value in point.items():
        *parents, last = key.split(".")
        holder = config
        for parent in parents:
            holder = holder[parent]
        holder[last] = value
    return config


def points(
    config: Mapping[str, Any], experiment: str, topology: str | None, reads: Collection[str]
) -> Iterator[Point]:
    """Each mix of the swept values that bear on a job, the first values first.

    `reads` are the general settings that its experiment looks at.
    """
    own = (f"experiments.{experiment}", f"topologies.{topology}", *reads)
    sweeps = {
        key: values
        for key, values in config.get("sweeps", {}).items()
        if any(f"{key}.".startswith(f"{prefix}.") for prefix in own)
    }
    for values in product(*sweeps.values()):
        yield dict(zip(sweeps, values, strict=True))


def of_network(point: Point, experiments: Collection[str]) -> Point:
    """The part of a point that shapes the network. A topology's `experiments` do not."""

    def shapes_network(key: str) -> bool:
        section, *rest = key.split(".")
        return section == "topologies" and rest[1] not in experiments

    return {key: value for key, value in point.items() if shapes_network(key)}


def suffix(config: Mapping[str, Any], point: Point) -> str:
    """What tells a point's files from those of the others. The first point has none."""
    places = [config["sweeps"][key].index(value) + 1 for key, value in point.items()]
    return "" if set(places) <= {1} else f"--at-{'-'.join(map(str, places))}"
