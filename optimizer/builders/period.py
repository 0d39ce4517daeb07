"""One period of a model: its Pyomo block, and the data that the builders need for it."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ...feeders_dss.linear.lindistflow import Correction
from ...feeders_dss.operation.limits import Period
from ...feeders_dss.typing import Complexes, Ints
from ..problem import RestorationProblem


@dataclass(frozen=True, eq=False)
class Extra:
    """Further variables in the power flow, such as the surge of a cold load or a line's loss.

    Entry k adds `values[k] * variables[columns[k]]` to term `members[k]` of a family of
    `Reduction.terms`. Powers are in kVA. The variables must be zero where the feeder is dead.
    """

    family: str
    variables: list[Any]
    members: Ints
    columns: Ints
    values: Complexes


@dataclass(eq=False)
class PeriodBlock:
    """The model of one period: its Pyomo block, with the problem and the forecast behind it."""

    block: Any
    problem: RestorationProblem
    period: Period
    correction: Correction
    exact: bool
    """Whether taps and breakers must be whole, as in the present move.

    The look-ahead relaxes them.
    """
    previous: PeriodBlock | None = None
    load_groups: list[list[int]] = field(default_factory=list)
    """The loads behind each variable of `block.pickup`."""
    home_groups: list[list[int]] = field(default_factory=list)
    """The loads behind each variable of `block.homes_less` and `block.homes_more`."""
    extras: list[Extra] = field(default_factory=list)

    @cached_property
    def group_of(self) -> dict[int, int]:
        """The index in `load_groups` of each load that can be shed."""
        return {load: g for g, loads in enumerate(self.load_groups) for load in loads}
