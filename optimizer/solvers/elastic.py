"""A small dense linear program whose rows may be broken at a price, rounded by diving."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...feeders_dss.typing import Bools, Floats
from .engine import STATUS, Highs

_BROKEN = 1e6
"""The price of a row that is broken by one. It outweighs any move."""
_NEAR = 3e3
"""The price of a row that is within its back-off: staying 0.001 inside is worth three steps."""
_BATCH = 12
"""The number of rows that are added at once. More would mostly be rows that never bind."""
_WHOLE = 1e-6
"""HiGHS's own tolerance for a whole number."""


def least_move(
    value: Floats,
    slope: Floats,
    slope_error: float,
    back_off: float,
    bounds: tuple[Floats, Floats],
    price: Floats,
    whole: Bools,
) -> Floats | None:
    """The x within its bounds that comes nearest to value + slope x <= -back_off at least price.

        minimise    price |x| + _NEAR sum(near) + _BROKEN sum(broken)
        subject to  value + slope x + slope_error |slope| |x| - near - broken <= -back_off
                    0 <= near <= 0.9 back_off

    Each entry that must be `whole` is then fixed, in turn, at the better of its two neighbours.
    Returns None if the slopes are not finite, or if HiGHS finds no optimum.
    """
    if not np.isfinite(slope).all():
        return None
    count, (low, high) = slope.shape[1], bounds
    error = slope_error * np.abs(slope)
    both_ways = np.hstack([error + slope, error - slope])
    highs = Highs({"presolve": "off"})
    _add_columns(highs, np.tile(price, 2), np.maximum(np.concatenate([high, -low]), 0.0))
    added = np.zeros(len(value), bool)

    def add_broken_rows(x: Floats) -> bool:
        """Adds the most broken rows, and says whether there were any. Few rows ever bind."""
        over = np.where(added, 0.0, value + back_off + slope @ x + error @ np.abs(x))
        rows = np.argsort(-over, kind="stable")[: min(_BATCH, np.count_nonzero(over > 1e-7))]
        if size := len(rows):
            added[rows], earlier = True, highs.getNumCol() - 2 * count
            _add_columns(
                highs, np.repeat([_NEAR, _BROKEN], size), np.repeat([0.9 * back_off, np.inf], size)
            )
            slack = -np.eye(size)
            matrix = sparse.csr_array(
                np.hstack([both_ways[rows], np.zeros((size, earlier)), slack, slack])
            )
            starts, columns = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
            limits = np.full(size, -np.inf), -back_off - value[rows]
            highs.addRows(size, *limits, matrix.nnz, starts, columns, matrix.data)
        return bool(size)

    def solved(k: int | None = None, at: float = 0.0) -> tuple[float, Floats]:
        if k is not None:
            highs.changeColBounds(k, max(at, 0.0), max(at, 0.0))
            highs.changeColBounds(count + k, max(-at, 0.0), max(-at, 0.0))
        if highs.run() != STATUS.kOptimal:
            return np.inf, np.zeros(count)
        parts = np.array(highs.getSolution().col_value)
        return highs.getObjectiveValue(), parts[:count] - parts[count : 2 * count]

    cost, x = 0.0, np.zeros(count)
    while np.isfinite(cost):
        off = np.abs(x - x.round()) * whole
        if add_broken_rows(x):
            cost, x = solved()
        elif off.max() > _WHOLE:
            k = int(np.argmax(off))
            far, near = sorted((np.floor(x[k]), np.ceil(x[k])), key=lambda at: -abs(at - x[k]))
            other_cost, (cost, x) = solved(k, far)[0], solved(k, near)
            if other_cost < cost:
                cost, x = solved(k, far)
        else:
            return np.where(whole, x.round(), x)
    return None


def _add_columns(highs: Highs, costs: Floats, upper: Floats) -> None:
    first = highs.getNumCol()
    highs.addVars(len(costs), np.zeros(len(costs)), upper)
    highs.changeColsCost(len(costs), np.arange(first, first + len(costs), dtype=np.int32), costs)
