"""Solves a small program that is given as arrays. A sub-problem needs thousands of these."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from ...feeders_dss.typing import Bools, Floats
from .errors import SolverError

_OPTIONS: dict[str, float | bool | str] = {
    "output_flag": False,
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
_STATUS = highspy.HighsModelStatus
_INFEASIBLE = (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible)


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
        """None if it is infeasible. If a limit in `options` stops it, the best so far."""
        highs, rows, count = highspy.Highs(), sparse.csr_array(self.rows), len(self.costs)
        for option, value in (_OPTIONS | options).items():
            highs.setOptionValue(option, value)
        columns = np.arange(count, dtype=np.int32)
        highs.addVars(count, self.lower, self.upper)
        highs.changeColsCost(count, columns, self.costs)
        if self.whole is not None:
            highs.changeColsIntegrality(count, columns, self.whole.astype(np.uint8))
        starts, indices = rows.indptr[:-1].astype(np.int32), rows.indices.astype(np.int32)
        highs.addRows(len(self.most), self.least, self.most, rows.nnz, starts, indices, rows.data)
        highs.run()
        status = highs.getModelStatus()
        if status in _INFEASIBLE:
            return None
        found = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
        if status != _STATUS.kOptimal and not found:
            raise SolverError(f"HiGHS stopped: {highs.modelStatusToString(status).lower()}")
        return np.array(highs.getSolution().col_value)

    def solve_lazily(self, **options: float | bool | str) -> Floats | None:
        """The same for dense rows, of which a long list goes in only as solutions break them."""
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
