"""Linear constraints in bulk. As Pyomo expressions they would cost more to build than to solve."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from pyomo.core.base.matrix_constraint import MatrixConstraint
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from ..feeders_dss.arrays import Sparse
from ..feeders_dss.model import Floats

Terms = Iterable[tuple[float, Any]]
"""Pairs of a coefficient and a variable."""

_NEGLIGIBLE = 1e-8


class RowBlock(MatrixConstraint):
    """Pyomo's matrix constraint, with its arrays open to a solver that can take them whole."""

    def __init__(self, *arrays: Any) -> None:
        super().__init__(*arrays)
        self.arrays = arrays

    # Pyomo's own writers pass an order, which its matrix constraint does not accept.
    def keys(self, sort: Any = None) -> Any:
        return range(len(self))

    def values(self, sort: Any = None) -> Any:
        return (self[index] for index in self.keys())

    def items(self, sort: Any = None) -> Any:
        return enumerate(self.values())


class Rows:
    """Collects rows, and adds them to the block when the `with` ends."""

    def __init__(self, block: Any, name: str) -> None:
        self._block, self._name = block, name
        self._values: list[float] = []
        self._variables: list[Any] = []
        self._ends = [0]
        self._lower: list[float | None] = []
        self._upper: list[float | None] = []

    def __enter__(self) -> Rows:
        return self

    def __exit__(self, *_: object) -> None:
        if self._upper:
            columns = range(len(self._values))
            arrays = (self._values, columns, self._ends, self._lower, self._upper, self._variables)
            _attach(self._block, self._name, RowBlock(*arrays))

    def at_most(self, terms: Terms, bound: float = 0.0) -> None:
        self._add(terms, None, bound)

    def equal(self, terms: Terms, value: float = 0.0) -> None:
        self._add(terms, value, value)

    def _add(self, terms: Terms, lower: float | None, upper: float) -> None:
        for value, variable in terms:
            if abs(value) > _NEGLIGIBLE:
                self._values.append(value)
                self._variables.append(variable)
        self._ends.append(len(self._values))
        self._lower.append(lower)
        self._upper.append(upper)


def add_matrix(block: Any, name: str, matrix: Sparse, variables: list[Any], equal: bool) -> None:
    """matrix @ variables is zero, or at most zero."""
    matrix = _cleaned(matrix)
    ends = np.unique(matrix.indptr).tolist()
    if count := len(ends) - 1:
        lower = [0.0 if equal else None] * count
        arrays = (matrix.data.tolist(), matrix.indices.tolist(), ends, lower, [0.0] * count)
        _attach(block, name, RowBlock(*arrays, variables))


def terms_of(matrix: Sparse, variables: Sequence[Any]) -> list[list[tuple[float, Any]]]:
    """Each row of matrix @ variables."""
    matrix = _cleaned(matrix)
    terms = list(zip(matrix.data.tolist(), [variables[k] for k in matrix.indices], strict=True))
    return [terms[matrix.indptr[k] : matrix.indptr[k + 1]] for k in range(matrix.shape[0])]


def weighted(terms: Terms) -> Any:
    """The terms as a Pyomo expression."""
    return LinearExpression([MonomialTermExpression(term) for term in terms])


def values(variables: Iterable[Any]) -> Floats:
    return np.array([variable.value for variable in variables], float)


def _cleaned(matrix: Sparse) -> Sparse:
    matrix = matrix.tocsr(copy=True)
    matrix.data[np.abs(matrix.data) < _NEGLIGIBLE] = 0
    matrix.eliminate_zeros()
    return matrix


def _attach(block: Any, name: str, rows: RowBlock) -> None:
    number = len(block.component_map())
    block.add_component(f"{name}_{number}", rows)
