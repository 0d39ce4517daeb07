"""One period of a model: its Pyomo block, and the data that the builders need for it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from ...feeders_dss.arrays import Sparse
from ...feeders_dss.limits import Period
from ...feeders_dss.linear import Correction
from ...feeders_dss.model import Floats
from ..problem import Problem

_NEGLIGIBLE = 1e-8


@dataclass(eq=False)
class Slot:
    block: Any
    problem: Problem
    period: Period
    correction: Correction
    exact: bool
    """True for the move to be made now. For looking ahead, taps and breakers may be fractions."""
    previous: Slot | None = None
    load_groups: list[Any] = field(default_factory=list)
    """The loads behind each variable of `block.pickup`."""


def weighted(terms: Iterable[tuple[float, Any]]) -> Any:
    """The sum of coefficient times variable; several times quicker to build than with operators."""
    return LinearExpression([MonomialTermExpression(term) for term in terms])


def rows(matrix: Sparse, variables: Sequence[Any]) -> list[Any]:
    """matrix @ variables, as one expression a row."""
    matrix = matrix.tocsr()
    matrix.data[np.abs(matrix.data) < _NEGLIGIBLE] = 0
    matrix.eliminate_zeros()
    terms = list(zip(matrix.data.tolist(), [variables[k] for k in matrix.indices], strict=True))
    ends = matrix.indptr.tolist()
    return [weighted(terms[start:end]) for start, end in pairwise(ends)]


def values(variables: Iterable[Any]) -> Floats:
    return np.array([variable.value for variable in variables], float)
