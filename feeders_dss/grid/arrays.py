"""Small helpers for sparse matrices."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise, starmap
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..typing import Complexes, Floats, Ints

Sparse = Any
"""A `scipy.sparse.csr_array`."""


class Ranges:
    """Ranges of these sizes that follow each other from 0."""

    def __init__(self, sizes: Ints) -> None:
        self._stops = np.cumsum(sizes)
        self.starts = self._stops - sizes

    def __getitem__(self, index: int) -> range:
        return range(self.starts.item(index), self._stops.item(index))

    def __iter__(self) -> Iterator[range]:
        return starmap(range, pairwise([0, *self._stops.tolist()]))

    def stacked(self, indices: Ints) -> Ints:
        """A row for each of these ranges, which have one size."""
        return np.asarray(self.starts[indices, None] + np.arange(len(self[indices[0]])))


class Blocks:
    """Collects dense blocks of a sparse matrix."""

    def __init__(self, rows: int, columns: int) -> None:
        self.shape = (rows, columns)
        self._rows: list[int] = []
        self._columns: list[int] = []
        self._values: list[complex] = []
        self._stacks: list[tuple[Ints, Ints, Any]] = []

    def add(self, rows: Sequence[int], columns: Sequence[int], block: Any) -> None:
        self._rows += [row for row in rows for _ in columns]
        self._columns += list(columns) * len(rows)
        self._values += np.ravel(block).tolist()

    def add_many(self, rows: Ints, columns: Ints, blocks: Any) -> None:
        """Block k goes to `rows[k]` and `columns[k]`."""
        rows, columns = np.broadcast_arrays(rows[:, :, None], columns[:, None, :])
        self._stacks.append((rows.ravel(), columns.ravel(), np.ravel(blocks)))

    def matrix(self) -> Sparse:
        single = np.array(self._rows, int), np.array(self._columns, int), np.array(self._values)
        rows, columns, values = map(np.concatenate, zip(single, *self._stacks, strict=True))
        matrix = sparse.csr_array((values, (rows, columns)), shape=self.shape)
        matrix.eliminate_zeros()
        return matrix


def scatter(rows: Ints, size: int, values: Any = 1.0) -> Sparse:
    """The matrix whose column k holds `values[k]` in row `rows[k]`."""
    data = np.broadcast_to(values, len(rows))
    return sparse.csr_array((data, (rows, np.arange(len(rows)))), shape=(size, len(rows)))


def diagonal(values: Any) -> Sparse:
    return scatter(np.arange(len(values)), len(values), np.asarray(values) * 1.0)


def along_paths(step: Sparse) -> Sparse:
    """I + step + step^2 + ..., for a matrix that moves one step through a forest."""
    total = diagonal(np.ones(step.shape[0]))
    while step.nnz:
        total = total + step @ total
        step = step @ step
    return sparse.csr_array(total)


def solve_sparse(matrix: Sparse, known: Complexes | Floats) -> Complexes:
    """Least squares stands in where a back-fed transformer leaves no regular system."""
    if not len(known):
        return np.zeros(matrix.shape[1], matrix.dtype)
    if matrix.shape[0] == matrix.shape[1]:
        with suppress(RuntimeError):  # singular
            return splu(sparse.csc_array(matrix)).solve(known)
    normal = matrix.conj().T @ matrix + 1e-12 * diagonal(np.ones(matrix.shape[1]))
    return splu(sparse.csc_array(normal)).solve(matrix.conj().T @ known)
