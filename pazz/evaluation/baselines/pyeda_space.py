"""Header sets on PyEDA's pure-Python BDDs: an independent check of OxiDD, and a baseline."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, cast

from pyeda.boolalg import bdd

from pazz.controlplane.header_space import VARIABLE_BITS, HeaderSet, HeaderSpace


@dataclass(frozen=True)
class _Function:
    """A PyEDA function under the names of OxiDD's operations."""

    inner: Any

    def __and__(self, other: _Function) -> _Function:
        return _Function(self.inner & other.inner)

    def __or__(self, other: _Function) -> _Function:
        return _Function(self.inner | other.inner)

    def __invert__(self) -> _Function:
        return _Function(~self.inner)

    def imp_strict(self, other: _Function) -> _Function:
        return _Function(bdd.ite(self.inner, 0, other.inner))

    def ite(self, then: _Function, otherwise: _Function) -> _Function:
        return _Function(bdd.ite(self.inner, then.inner, otherwise.inner))

    def eval(self, values: Iterable[tuple[int, bool]]) -> bool:
        point = {bdd.bddvar("header", variable): value for variable, value in values}
        return bool(self.inner.restrict(point).is_one())

    def satisfiable(self) -> bool:
        return not self.inner.is_zero()


class PyedaSpace(HeaderSpace):
    """Header sets as PyEDA's BDDs.

    Enough for reachability and paths. It neither counts headers nor gives examples.
    """

    def _start_engine(self) -> tuple[HeaderSet, HeaderSet, list[HeaderSet]]:
        variables = [bdd.bddvar("header", index) for index in range(len(VARIABLE_BITS))]
        nothing, everything, *sets = (
            cast(HeaderSet, _Function(node)) for node in (bdd.BDDZERO, bdd.BDDONE, *variables)
        )
        return nothing, everything, sets

    def tidy(self) -> None:
        """Does nothing, as Python frees PyEDA's nodes."""

    def ignoring(self, headers: HeaderSet, bits: int) -> HeaderSet:
        """One variable at a time: given several, PyEDA tries every assignment of them."""
        result = cast(_Function, headers).inner
        used = {node.root for node in result.bfs()}
        for bit, variable in zip(VARIABLE_BITS, self.variables, strict=True):
            if bits >> bit & 1 and (inner := cast(_Function, variable).inner).uniqid in used:
                result = result.smoothing(inner)
        return cast(HeaderSet, _Function(result))
