"""The sub-problem: a point of the set at which no recourse keeps the limits at a given cost.

With the limits A y + B a + c <= 0 for deviations a, the least excess that a recourse y reaches is

    s(a) = min over y of max(A y + B a + c),   G y <= g,   lower <= y <= upper - D a

where G holds the DERs' polygons and the bound on the cost. By duality, with prices p on the limits,

    s(a) = max p (B a + c) - n g + l lower - m (upper - D a),   sum(p) = 1,   A'p + G'n - l + m = 0

s is convex, so it peaks at a corner of the set, where each move to a bound is made or not. Each
product of a move and its price is linearised. As the prices add up to one, its big M is the largest
entry in the move's column: it follows from the data, and cuts off no point.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ....feeders_dss.typing import Floats, Ints
from ....scenarios.assets.uncertainty_set import UncertaintySet
from ...solvers.arrays import Matrices
from ...solvers.errors import SolverError

_HEADROOM = 1.01
"""The factor by which a big M exceeds its largest product, so that reaching it is an error."""
_SCALE = 1e3
"""The factor that keeps the excesses well above the solver's tolerances."""
_SPECK = 1e-5
"""The smallest entry kept in a row. With smaller ones, HiGHS's presolve can cut off the optimum."""
_NEGLIGIBLE = 1e-9
"""The rounding error up to which a limit may pass another and still be left out."""
_MOVES, _PRODUCTS = 4, 5
"""The positions of the moves and of the products among the families of columns."""
_OPTIONS = {"mip_rel_gap": 1e-3, "mip_abs_gap": 1e-4}
"""The solver's gaps. A nearly worst point will do, as the search asks again; a proof has no gap."""


@dataclass(frozen=True, eq=False)
class DualSubproblem:
    """The matrices of the sub-problem, named after the equations at the head of this module."""

    set: UncertaintySet
    by_recourse: Floats
    """The matrix A: how each variable of the recourse moves each limit."""
    by_rise: Floats
    """The matrix B for rises: how each member at its high bound moves each limit."""
    by_fall: Floats
    """The matrix B for falls: how each member at its low bound moves each limit."""
    constants: Floats
    """The vector c: the constant term of each limit."""
    rules: Floats
    """The matrix G: the rows of the DERs' polygons and of the bound on the cost."""
    sides: Floats
    """The vector g: the right-hand sides of `rules`."""
    lower: Floats
    upper: Floats
    shrinks: Floats
    """The matrix D: how far each member at its low bound lowers each variable's upper bound."""


@dataclass(frozen=True, eq=False)
class ViolatingPoint:
    """A corner of the set, and the least excess that any recourse has there."""

    deviation: Floats
    excess: float
    big_m_share: float
    """How near the largest product came to its big M."""


def find_breach(sub: DualSubproblem, least: float, seconds: float) -> ViolatingPoint | None:
    """The point with the largest excess; None proves that none has more than `least`."""
    rows = _rows_that_matter(sub, least)
    if not len(rows):
        return None
    limits, size = _SCALE * sub.by_recourse[rows], sub.set.size
    on_limits = _SCALE * np.hstack([sub.by_rise[rows], sub.by_fall[rows]])
    on_bounds = np.hstack([0 * sub.shrinks, sub.shrinks])
    # More of a variable is worth no more than what it does for the limit that it helps most.
    highest = on_limits.max(axis=0).clip(0) + (-limits).max(axis=0).clip(0) @ on_bounds
    moves = np.flatnonzero(highest > _SPECK)
    on_limits, on_bounds, member = on_limits[:, moves], on_bounds[:, moves], moves % max(size, 1)
    above, below = _HEADROOM * highest[moves], _HEADROOM * (-on_limits).max(axis=0).clip(0)

    count, variables = len(moves), len(sub.lower)
    each, own = sparse.eye_array(count), sparse.eye_array(variables)
    constants = _SCALE * sub.constants[rows]
    gains = [constants, -sub.sides, sub.lower, -sub.upper, np.zeros(count), np.ones(count)]
    twice = np.flatnonzero(np.bincount(member, minlength=size) > 1)
    groups = np.vstack([[m[member] for m, _ in sub.set.budgets], member == twice[:, None]])
    budgets = np.append([budget for _, budget in sub.set.budgets], np.ones(len(twice)))
    # Where no budget binds, every corner has each member at one of its bounds.
    bound = [m for m, budget in sub.set.budgets if budget < len(np.unique(member[m[member]]))]
    needed = np.append(
        np.zeros(len(sub.set.budgets)), ~np.any([0 * twice, *(m[twice] for m in bound)], axis=0)
    )
    is_load = (member < len(sub.set.loads))[None, :]
    utmost = _SCALE * _utmost(sub, rows)
    # The columns are p, n, l, m, the moves, and their products.
    blocks: list[tuple[list[Any], Any, Any]] = [
        ([np.ones((1, len(rows))), None, None, None, None, None], 1.0, 1.0),
        ([limits.T, sub.rules.T, -own, own, None, None], 0.0, 0.0),
        ([None, None, None, None, -sparse.diags_array(above), each], -np.inf, 0.0),
        (
            [-on_limits.T, None, None, -on_bounds.T, sparse.diags_array(below), each],
            -np.inf,
            below,
        ),
        ([None, None, None, None, groups, None], needed, budgets),
        # No mixture of limits suffers more than each would alone. These two only tighten.
        ([-on_limits.T.clip(0), None, None, -on_bounds.T, None, each], -np.inf, 0.0),
        ([-utmost[None, :], None, None, None, None, is_load], -np.inf, 0.0),
        ([gain[None, :] for gain in gains], _SCALE * least, np.inf),
    ]
    parts = [[b if b is None else _without_specks(b) for b in row] for row, *_ in blocks]
    heights = [next(b for b in row if b is not None).shape[0] for row in parts]
    floors, ceilings = (
        np.concatenate([np.broadcast_to(end, n) for end, n in zip(ends, heights, strict=True)])
        for ends in list(zip(*blocks, strict=True))[1:]
    )
    family = np.repeat(np.arange(len(gains)), [len(gain) for gain in gains])
    whole, objective = family == _MOVES, np.concatenate(gains)
    found = Matrices(
        -objective,
        sparse.block_array(parts),
        floors,
        ceilings,
        0 * objective,
        np.where(whole, 1, np.inf),
        whole,
    ).solve(time_limit=seconds, **_OPTIONS)
    if found is None:
        return None

    made = found[whole] > 0.5
    share = float((found[family == _PRODUCTS] / above).max(initial=0.0))
    if share > 1 - 1e-6:
        raise SolverError("a big M of the sub-problem binds, so its worst case cannot be trusted")
    deviation = np.zeros(size)
    deviation[member[made]] = np.where(moves[made] < size, 1.0, -1.0)
    return ViolatingPoint(deviation, float(objective @ found) / _SCALE, share)


def _without_specks(block: Any) -> sparse.coo_array:
    block = sparse.coo_array(block * 1.0)
    block.data[np.abs(block.data) < _SPECK] = 0.0
    block.eliminate_zeros()
    return block


def _utmost(sub: DualSubproblem, rows: Ints) -> Floats:
    """The most that the loads' deviations can add to each of these limits."""
    rise, fall = sub.by_rise[rows], sub.by_fall[rows]
    worst = sub.set.farthest(rise, fall)
    return np.asarray((rise * (worst > 0) + fall * (worst < 0)).sum(axis=1))


def _rows_that_matter(sub: DualSubproblem, least: float) -> Ints:
    """The limits that can be exceeded by `least`, without those that another always exceeds."""

    def peak(limits: Floats, rise: Floats, fall: Floats) -> Floats:
        by_recourse = np.maximum(limits * sub.lower, limits * sub.upper).sum(axis=1)
        return by_recourse + np.maximum(rise, fall).clip(0).sum(axis=1)

    parts = (sub.by_recourse, sub.by_rise, sub.by_fall)
    highest = peak(*parts) + sub.constants
    left, kept = np.flatnonzero(highest > least), []
    left = left[np.argsort(-highest[left], kind="stable")]
    while len(left):
        first, left = left[0], left[1:]
        kept.append(first)
        lead = peak(*(part[left] - part[first] for part in parts))
        left = left[lead + sub.constants[left] - sub.constants[first] > _NEGLIGIBLE]
    return np.array(kept, int)
