"""Solves a Pyomo model again and again as its bounds, rows and objective change."""

from __future__ import annotations

import logging
import time
from typing import Any, Protocol

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from ..feeders_dss.errors import InputError, did_you_mean

HIGHS = "highs"


class SolverError(RuntimeError):
    """The solver gave neither a solution nor a proof that there is none."""


class Clock:
    """The time that is left for one decision."""

    def __init__(self, seconds: float) -> None:
        self._end = time.perf_counter() + seconds
        self.ran_out = False
        """Whether a solve was cut short, so that its result depends on the machine."""

    def share(self, share: float) -> float:
        """That share of the seconds that are left."""
        left = self._end - time.perf_counter()
        if left <= 0:
            self.ran_out = True
            raise SolverError("the time limit was reached")
        return share * left


class Session(Protocol):
    def solve(self, objective: Any, gap: float, clock: Clock, share: float = 0.7) -> bool:
        """Minimises to within an absolute `gap` and loads the values; False if infeasible.

        Between calls, constraints may be added and the bounds of variables changed.
        """


def open_session(solver: str, model: pyo.ConcreteModel) -> Session:
    return _Highs(model) if solver == HIGHS else _AnySolver(solver, model)


def require_solver(solver: str) -> None:
    """Raises InputError unless Pyomo can run this solver."""
    if solver == HIGHS:
        return
    known = sorted(pyo.SolverFactory)
    if solver not in known:
        hint = did_you_mean(solver, known)
        raise InputError(f'controller.solver: Pyomo knows no solver "{solver}".{hint}')
    logging.disable(logging.WARNING)
    try:
        available = pyo.SolverFactory(solver).available(exception_flag=False)
    finally:
        logging.disable(logging.NOTSET)
    if not available:
        raise InputError(
            f'controller.solver: "{solver}" is not installed or has no licence. Install it, or '
            f'use "{HIGHS}".'
        )


class _Highs:
    """Hands HiGHS the rows in bulk, and later only what has changed."""

    def __init__(self, model: pyo.ConcreteModel) -> None:
        self._model = model
        self._highs = highspy.Highs()
        for option, value in _HIGHS_OPTIONS.items():
            self._highs.setOptionValue(option, value)
        self._variables: list[Any] = []
        self._column: dict[int, int] = {}
        self._rows_sent: dict[int, int] = {}

    def solve(self, objective: Any, gap: float, clock: Clock, share: float = 0.7) -> bool:
        highs = self._highs
        self._send_rows()
        cost = generate_standard_repn(objective, quadratic=False)
        costs = np.zeros(len(self._variables))
        costs[[self._column[id(v)] for v in cost.linear_vars]] = cost.linear_coefs
        bounds = np.array([v.bounds for v in self._variables], float).reshape(-1, 2)
        lower, upper = (
            np.nan_to_num(bounds[:, 0], nan=-np.inf),
            np.nan_to_num(bounds[:, 1], nan=np.inf),
        )
        whole = np.array([v.is_integer() for v in self._variables], bool) & (lower < upper)
        count, columns = len(costs), np.arange(len(costs), dtype=np.int32)
        highs.changeColsCost(count, columns, costs)
        highs.changeColsBounds(count, columns, lower, upper)
        highs.changeColsIntegrality(count, columns, whole.astype(np.uint8))
        highs.clearSolver()
        self._send_start(whole, lower, upper)
        highs.setOptionValue("mip_abs_gap", gap)
        highs.setOptionValue(
            "time_limit", clock.share(share) + (0 if whole.any() else highs.getRunTime())
        )
        highs.run()

        status, statuses = highs.getModelStatus(), highspy.HighsModelStatus
        if status in (statuses.kInfeasible, statuses.kUnboundedOrInfeasible):
            return False
        if status != statuses.kOptimal:
            clock.ran_out |= status == statuses.kTimeLimit
            if highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
                raise SolverError(f"HiGHS stopped: {highs.modelStatusToString(status).lower()}")
        for variable, value in zip(self._variables, highs.getSolution().col_value, strict=True):
            variable.set_value(value, skip_validation=True)
        return True

    def _send_start(self, whole: Any, lower: Any, upper: Any) -> None:
        """The present values of the integer variables are a first guess."""
        values = np.array([v.value for v in self._variables], float)
        known = np.flatnonzero(whole & ~np.isnan(values))
        if len(known):
            guess = np.clip(values.round(), lower, upper)[known]
            self._highs.setSolution(len(known), known.astype(np.int32), guess)

    def _send_rows(self) -> None:
        new = [v for v in self._model.component_data_objects(pyo.Var) if id(v) not in self._column]
        self._column.update((id(v), k) for k, v in enumerate(new, len(self._variables)))
        self._variables += new
        self._highs.addVars(len(new), np.zeros(len(new)), np.zeros(len(new)))
        lower, upper, starts, values = [], [], [], []
        columns: list[int] = []
        for component in self._model.component_objects(pyo.Constraint):
            rows = list(component.values())
            for row in rows[self._rows_sent.get(id(component), 0) :]:
                low, body, high = row.to_bounded_expression(evaluate_bounds=True)
                terms = generate_standard_repn(body, quadratic=False)
                lower.append(-np.inf if low is None else low - terms.constant)
                upper.append(np.inf if high is None else high - terms.constant)
                starts.append(len(columns))
                columns += [self._column[id(v)] for v in terms.linear_vars]
                values += terms.linear_coefs
            self._rows_sent[id(component)] = len(rows)
        status = self._highs.addRows(
            len(lower),
            np.array(lower, float),
            np.array(upper, float),
            len(values),
            np.array(starts, np.int32),
            np.array(columns, np.int32),
            np.array(values, float),
        )
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the model")


_HIGHS_OPTIONS = {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0}


class _AnySolver:
    """Through Pyomo's own interface, at the solver's default gap."""

    def __init__(self, solver: str, model: pyo.ConcreteModel) -> None:
        self._solver, self._model = pyo.SolverFactory(solver), model

    def solve(self, objective: Any, gap: float, clock: Clock, share: float = 0.7) -> bool:
        model, ends = self._model, pyo.TerminationCondition
        model.del_component("objective")
        model.objective = pyo.Objective(expr=objective)
        seconds = max(1, round(clock.share(share)))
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
        return True
