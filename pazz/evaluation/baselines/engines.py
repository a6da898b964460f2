"""The reachability engines that are compared, behind one interface."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import Protocol

from pazz.controlplane.header_space import VARIABLE_BITS
from pazz.controlplane.paths import Step
from pazz.controlplane.plane import ControlPlane
from pazz.evaluation.baselines.hsa import HeaderSpaceAnalysis
from pazz.evaluation.baselines.plain_loop import compile_rule_by_rule
from pazz.evaluation.baselines.stanford_hsa import StanfordHsa
from pazz.network.model import Network, Port


class Engine(Protocol):
    def reachable(self, source: Port, destination: Port) -> Callable[[int], bool]:
        """Work out which headers get there. The result says if one header is among them."""

    def paths(self, source: Port, destination: Port) -> Iterator[tuple[Step, ...]]: ...


class _OnBdds:
    def __init__(self, plane: ControlPlane) -> None:
        self._plane = plane

    def reachable(self, source: Port, destination: Port) -> Callable[[int], bool]:
        headers = self._plane.reachable(source, destination)
        return lambda header: headers.eval(
            (variable, bool(header >> bit & 1)) for variable, bit in enumerate(VARIABLE_BITS)
        )

    def paths(self, source: Port, destination: Port) -> Iterator[tuple[Step, ...]]:
        return self._plane.paths(source, destination)


def load_engine(name: str) -> Callable[[Network], Engine]:
    """Imports happen here, so that they are no part of a measurement."""
    if name == "pyeda":
        from pazz.evaluation.baselines.pyeda_space import PyedaSpace

        return lambda network: _OnBdds(ControlPlane(network, PyedaSpace()))
    engines: dict[str, Callable[[Network], Engine]] = {
        "pazz": lambda network: _OnBdds(ControlPlane(network)),
        "plain-loop": lambda network: _OnBdds(ControlPlane(network, compiler=compile_rule_by_rule)),
        "hsa": HeaderSpaceAnalysis,
        "stanford-hsa": StanfordHsa,
        "hsa-indexed": partial(HeaderSpaceAnalysis, is_indexed=True),
    }
    return engines[name]


def is_installed(name: str) -> bool:
    return name != "pyeda" or find_spec("pyeda") is not None
