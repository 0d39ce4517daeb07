"""Solves a large sparse system for a few of its unknowns, in a time that does not grow with it.

With A = L U, a current that is injected at one node reaches only the rows of L on the way from that
node to the root of the elimination tree, and a voltage needs only the rows of U on such a way. On a
feeder these are about the nodes between a bus and its source. All other rows can be left out, and
the result is exact.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu, spsolve_triangular

from ..typing import Complexes, Ints
from .arrays import Sparse

_FEW_ROWS = 1500
"""The size of a matrix below which it is quicker to solve for all unknowns."""


class Factors:
    """The LU factors of a square sparse matrix."""

    def __init__(self, matrix: Sparse) -> None:
        # A feeder has no dense blocks, so panels of columns would only cost time and memory.
        self._lu = splu(matrix, relax=1, panel_size=1)
        self.rank: Ints = np.asarray(self._lu.perm_c, int)
        """The place of each unknown in the elimination. Neighbours there share their work."""

    def solve(self, known: Complexes) -> Complexes:
        return np.asarray(self._lu.solve(known))

    def solve_among(self, among: Ints, known: Complexes) -> Complexes:
        """The unknowns `among`, for columns that are `known` in those rows and zero elsewhere."""
        if len(self.rank) < _FEW_ROWS:
            whole = np.zeros((len(self.rank), known.shape[1]), complex)
            whole[among] = known
            return self.solve(whole)[among]
        rows, unknowns = self._row_rank[among], self.rank[among]
        kept = self._needed([*rows.tolist(), *unknowns.tolist()])
        lower, upper = (_part(factor, kept) for factor in self._factors)
        values = np.zeros((len(kept), known.shape[1]), complex, order="F")
        values[np.searchsorted(kept, rows)] = known
        values = spsolve_triangular(lower.T, values, lower=True, unit_diagonal=True)
        values = spsolve_triangular(upper, values, lower=False)
        return np.asarray(values[np.searchsorted(kept, unknowns)])

    @cached_property
    def _row_rank(self) -> Ints:
        return np.asarray(self._lu.perm_r, int)

    @cached_property
    def _factors(self) -> tuple[Sparse, Sparse]:
        """L transposed, and U. Each row of either names the later rows that it needs."""
        return sparse.csr_array(self._lu.L.T), sparse.csr_array(self._lu.U)

    @cached_property
    def _later(self) -> tuple[memoryview, memoryview]:
        """Where the later rows that each row needs start, and those rows."""
        lower, upper = self._factors
        pattern = sparse.triu(abs(lower) + abs(upper), 1, "csr")
        return pattern.indptr.data, pattern.indices.data

    def _needed(self, rows: list[int]) -> Ints:
        """These rows of the factors, with all that they need, in order."""
        starts, later = self._later
        found = set(rows)
        for row in (reached := list(found)):
            for other in later[starts[row] : starts[row + 1]]:
                if other not in found:
                    found.add(other)
                    reached.append(other)
        return np.sort(reached)


def _part(factor: Sparse, kept: Ints) -> Sparse:
    """These rows and columns of a factor, whose rows have no entry in any other column."""
    rows = factor[kept]
    rows.eliminate_zeros()
    columns = np.searchsorted(kept, rows.indices).astype(rows.indptr.dtype)
    return sparse.csr_array((rows.data, columns, rows.indptr), shape=(len(kept),) * 2)
