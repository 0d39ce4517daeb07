"""Solves a small program that is given as arrays. A sub-problem needs thousands of these."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ...feeders_dss.typing import Bools, Floats
from .engine import INFEASIBLE, STATUS, Highs

_TUNING = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
}
_FEW_ENTRIES, _ROWS_AT_ONCE = 200_000, 30
"""A larger matrix goes in so many rows at a time, since few of its rows ever bind."""
_KEPT = 1e-7
"""HiGHS's own tolerance for a row."""


@dataclass(frozen=True, eq=False)
class Matrices:
    """Minimise costs @ x, with least <= rows @ x <= most and lower <= x <= upper."""

    costs: Floats
    rows: Any
    least: Floats
    most: Floats
    lower: Floats
    upper: Floats
    whole: Bools | None = None

    def solve(self, **options: float | bool | str) -> Floats | None:
        """Returns x, or None if there is none. At a limit in `options`, x is the best so far."""
        highs, rows, count = Highs(_TUNING), sparse.csr_array(self.rows), len(self.costs)
        for option, value in options.items():
            highs.setOptionValue(option, value)
        columns = np.arange(count, dtype=np.int32)
        highs.addVars(count, self.lower, self.upper)
        highs.changeColsCost(count, columns, self.costs)
        if self.whole is not None:
            highs.changeColsIntegrality(count, columns, self.whole.astype(np.uint8))
        starts, indices = rows.indptr[:-1].astype(np.int32), rows.indices.astype(np.int32)
        highs.addRows(len(self.most), self.least, self.most, rows.nnz, starts, indices, rows.data)
        if (status := highs.run()) in INFEASIBLE:
            return None
        if status != STATUS.kOptimal and not highs.has_solution():
            raise highs.stopped()
        return np.array(highs.getSolution().col_value)

    def solve_lazily(self, **options: float | bool | str) -> Floats | None:
        """Solves a program with dense rows, and adds a long list only as solutions break them."""
        if self.rows.size <= _FEW_ENTRIES:
            return self.solve(**options)
        used, x = np.zeros(len(self.most), bool), None
        while True:
            value = self.rows @ (self.lower if x is None else x)
            excess = np.where(used, -np.inf, np.maximum(value - self.most, self.least - value))
            if x is not None and excess.max() <= _KEPT:
                return x
            worst = np.argsort(-excess, kind="stable")[:_ROWS_AT_ONCE]
            used[worst[excess[worst] > _KEPT]] = True
            part = replace(self, rows=self.rows[used], least=self.least[used], most=self.most[used])
            if (x := part.solve(**options)) is None:
                return None
