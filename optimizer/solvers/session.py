"""Solves a Pyomo model again and again as its bounds, rows and objective change."""

from __future__ import annotations

import logging
import math
from typing import Any, Protocol

import pyomo.core as pyo
from pyomo.opt import TerminationCondition

from ...feeders_dss.errors import InputError, did_you_mean
from .deadline import SOLVE_SHARE, Clock
from .errors import SolverError
from .highs import HighsSession
from .rows import RowBlock

HIGHS = "highs"
_GAP_OPTIONS = {
    "cbc": ("ratioGap", "allowableGap"),
    "cplex": ("mip_tolerances_mipgap", "mip_tolerances_absmipgap"),
    "gurobi": ("MIPGap", "MIPGapAbs"),
    "highs": ("mip_rel_gap", "mip_abs_gap"),
    "scip": ("limits/gap", "limits/absgap"),
    "xpress": ("miprelstop", "mipabsstop"),
}
"""What each family of solvers calls its relative and its absolute gap."""
_ROUNDING = 1e-9
"""A bound may miss the objective by this share through a solver's own tolerances."""


class Session(Protocol):
    """A solver that stays attached to one model."""

    bound: float
    """No solution has a lower objective than this, as of the last solve that found one."""

    def set_option(self, name: str, value: Any) -> None:
        """Sets an option of the solver. Raises ValueError if it is known to refuse that."""

    def solve(
        self,
        objective: Any,
        gap: float,
        clock: Clock,
        share: float = SOLVE_SHARE,
        nodes: int | None = None,
    ) -> bool:
        """Minimises to within an absolute `gap` and loads the values; False if infeasible.

        With a solution in hand, a search may stop after `nodes` nodes, if the solver can.
        Between calls, constraints may be added and the bounds of variables changed.
        """


def open_session(solver: str, model: pyo.ConcreteModel) -> Session:
    return HighsSession(model) if solver == HIGHS else _AnySolver(solver, model)


def require_solver(solver: str) -> None:
    """Raises InputError unless Pyomo can run this solver."""
    if solver == HIGHS:
        return
    from pyomo.environ import SolverFactory  # it loads the interfaces of all solvers

    known = sorted(SolverFactory)
    if solver not in known:
        hint = did_you_mean(solver, known)
        raise InputError(f'controller.solver: Pyomo knows no solver "{solver}".{hint}')
    logging.disable(logging.WARNING)
    try:
        available = SolverFactory(solver).available(exception_flag=False)
    finally:
        logging.disable(logging.NOTSET)
    if not available:
        raise InputError(
            f'controller.solver: "{solver}" is not installed or has no licence. Install it, or '
            f'use "{HIGHS}".'
        )


class _AnySolver:
    """The `Session` of any other solver, through Pyomo's own interface.

    The gap is passed on where the solver's options for it are known. In any case, a solve whose
    bound does not prove the gap counts as cut short, so that no plan is called proven for it.
    """

    def __init__(self, solver: str, model: pyo.ConcreteModel) -> None:
        from pyomo.environ import SolverFactory

        self._solver, self._model = SolverFactory(solver), model
        self.bound = -math.inf
        self._gap_options = next(
            (_GAP_OPTIONS[w] for w in solver.split("_") if w in _GAP_OPTIONS), ()
        )
        self._own_options: dict[str, Any] = {}
        model.spelt_out = pyo.ConstraintList()

    def set_option(self, name: str, value: Any) -> None:
        self._own_options[name] = value

    def _spell_out_rows(self) -> None:
        """Writes matrix constraints as expressions, since not every interface reads them."""
        for rows in list(self._model.component_objects(pyo.Constraint)):
            if isinstance(rows, RowBlock):
                for row in rows.expressions():
                    self._model.spelt_out.add(row)
                rows.parent_block().del_component(rows)

    def solve(
        self,
        objective: Any,
        gap: float,
        clock: Clock,
        share: float = SOLVE_SHARE,
        nodes: int | None = None,
    ) -> bool:
        model, ends = self._model, TerminationCondition
        self._spell_out_rows()
        model.del_component("objective")
        model.objective = pyo.Objective(expr=objective)
        seconds = max(1, round(clock.share(share)))
        gaps = dict(zip(self._gap_options, (0.0, min(gap, 1e20)), strict=False))
        self._solver.options.update(gaps | self._own_options)
        try:
            if hasattr(self._solver, "set_instance"):
                self._solver.set_instance(model)
            results = self._solver.solve(model, load_solutions=False, timelimit=seconds)
        except Exception as error:  # each solver's interface raises errors of its own
            raise SolverError(f"the solver failed: {error}") from error
        end = results.solver.termination_condition
        if end in (ends.infeasible, ends.infeasibleOrUnbounded):
            return False
        clock.ran_out |= end == ends.maxTimeLimit
        if not len(results.solution):
            raise SolverError(f"the solver stopped: {end}")
        model.solutions.load_from(results)
        for variable in model.component_data_objects(pyo.Var):
            if variable.value is None:  # it stands in no row
                variable.set_value(max(0, variable.lb or 0), skip_validation=True)
        cost, lowest = pyo.value(objective), results.problem.lower_bound
        self.bound = -math.inf if lowest is None else float(lowest)
        if end == ends.optimal and not self._has_choices():
            self.bound = cost
        if end != ends.maxTimeLimit and cost - self.bound > gap + _ROUNDING * max(abs(cost), 1.0):
            clock.work_ran_out = True
        return True

    def _has_choices(self) -> bool:
        """Whether a whole number is still free. Without one, an optimum is its own bound."""
        variables = self._model.component_data_objects(pyo.Var)
        return any(v.is_integer() and (v.lb is None or v.lb != v.ub) for v in variables)
