"""Linear constraints in bulk. As Pyomo expressions they would cost more to build than to solve."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from pyomo.core.base.matrix_constraint import MatrixConstraint
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from ...feeders_dss.grid.arrays import Sparse
from ...feeders_dss.typing import Floats

Terms = Iterable[tuple[float, Any]]
"""Pairs of a coefficient and a variable."""

_NEGLIGIBLE = 1e-8
"""Smaller coefficients are rounding errors, and only spoil the scaling."""
_TINY = 5e-5
"""Coefficients up to this size are dropped while a row's error stays within its allowance."""


class RowBlock(MatrixConstraint):
    """Pyomo's matrix constraint, with its arrays open to a solver that can take them whole."""

    def __init__(self, *arrays: Any) -> None:
        super().__init__(*arrays)
        self.arrays = arrays

    def expressions(self) -> Iterator[tuple[float | None, Any, float | None]]:
        """Each row as its lower bound, body and upper bound."""
        data, indices, ends, lower, upper, variables = self.arrays
        for k, (start, end) in enumerate(pairwise(ends)):
            terms = ((data[n], variables[indices[n]]) for n in range(start, end))
            yield lower[k], weighted(terms), upper[k]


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


def add_matrix(
    block: Any, name: str, matrix: Sparse, variables: list[Any], equal: bool, error: float = 2e-6
) -> None:
    """Adds the rows matrix @ variables == 0, or <= 0. Tiny terms go, up to `error` in each row."""
    matrix = _without_tiny(_cleaned(matrix), error)
    ends = np.unique(matrix.indptr).tolist()
    if count := len(ends) - 1:
        lower = [0.0 if equal else None] * count
        arrays = (matrix.data.tolist(), matrix.indices.tolist(), ends, lower, [0.0] * count)
        _attach(block, name, RowBlock(*arrays, variables))


def terms_of(matrix: Sparse, variables: Sequence[Any]) -> list[list[tuple[float, Any]]]:
    """Lists the terms of each row of matrix @ variables."""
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


def _without_tiny(matrix: Sparse, error: float) -> Sparse:
    """Drops tiny terms, such as a switch's own losses, with which HiGHS can call a worse solution
    optimal."""
    size = np.abs(matrix.data)
    tiny = np.flatnonzero(size < min(error, _TINY))
    if len(tiny):
        rows = np.searchsorted(matrix.indptr, tiny, side="right")
        order = np.lexsort((size[tiny], rows))
        tiny, rows, total = tiny[order], rows[order], size[tiny[order]].cumsum()
        before = (total - size[tiny])[np.searchsorted(rows, rows)]
        matrix.data[tiny[total - before <= error]] = 0
        matrix.eliminate_zeros()
    return matrix


def _attach(block: Any, name: str, rows: RowBlock) -> None:
    block.row_blocks = getattr(block, "row_blocks", 0) + 1
    block.add_component(f"{name}_{block.row_blocks}", rows)
