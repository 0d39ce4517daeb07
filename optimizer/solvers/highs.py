"""A Pyomo model kept alive in HiGHS: rows go over in bulk, and later only what has changed."""

from __future__ import annotations

import weakref
from functools import partial
from typing import Any

import highspy
import numpy as np
import pyomo.core as pyo
from pyomo.repn import generate_standard_repn
from scipy import sparse

from ...feeders_dss.typing import Bools, Floats
from .deadline import SOLVE_SHARE, Clock
from .engine import INFEASIBLE, STATUS, UNDECIDED, Highs
from .errors import OutOfWork, SolverError
from .rows import RowBlock

_TUNING = {
    # These models are small and come with a good first guess. Looking for others costs more
    # than the search that it saves.
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 0,
}
_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4
"""HiGHS's default, the dual simplex, can fail to prove what the primal finds infeasible."""
_MANY_ROWS = 2500
"""With more rows, HiGHS completes a guess itself. From the basis of the relaxation, and without its
presolve, a few hundred iterations have taken twenty seconds."""
_GROWTH = 1.5
"""A step of the search takes time in about this power of the rows."""
_ROOT_STEPS = 20
"""Presolve and the root take as long as so many steps."""
_WARM_ITERATIONS = 1000
"""A warm start gets so many iterations, plus one for each row. A count, unlike a time, gives the
same plan on a busy machine."""


def _count_work(session: HighsSession, event: Any) -> None:
    """Books one step of the search, and interrupts the search once the work is used up."""
    clock = session._clock
    assert clock is not None
    clock.work_left -= session._rows**_GROWTH
    clock.work_ran_out |= clock.work_left <= 0
    event.interrupt(clock.work_left <= 0)


class HighsSession:
    """The `Session` of the default solver."""

    def __init__(self, model: pyo.ConcreteModel) -> None:
        self._model = model
        self._highs = Highs(_TUNING)
        self._highs.setOptionValue("mip_rel_gap", 0.0)
        self._variables: list[Any] = []
        self._column: dict[int, int] = {}
        self._own_options: dict[str, Any] = {}
        self._sent: dict[int, int] = {}
        self.bound = -np.inf
        self._clock: Clock | None = None
        self._highs.on_search_step(partial(_count_work, weakref.proxy(self)))

    def set_option(self, name: str, value: Any) -> None:
        """Sets an option of HiGHS, which overrides what this class would set for each solve."""
        try:
            self._highs.setOptionValue(name, value)
        except SolverError:
            raise ValueError(f"HiGHS has no option {name} that can be {value!r}") from None
        self._own_options[name] = value

    def solve(
        self,
        objective: Any,
        gap: float,
        clock: Clock,
        share: float = SOLVE_SHARE,
        nodes: int | None = None,
    ) -> bool:
        self._send_variables()
        self._send_rows()
        self._rows = self._highs.getNumRow()
        cost = generate_standard_repn(objective, quadratic=False)
        costs = np.zeros(len(self._variables))
        costs[[self._column[id(v)] for v in cost.linear_vars]] = cost.linear_coefs
        self._all = np.arange(len(costs), dtype=np.int32)
        self._highs.changeColsCost(len(costs), self._all, costs)
        bounds = np.array([v.bounds for v in self._variables], float)
        lower, upper = np.where(np.isnan(bounds), [-np.inf, np.inf], bounds).T
        whole = np.array([v.is_integer() for v in self._variables]) & (lower < upper)

        best = relaxed = self._run(lower, upper, clock, share)
        if relaxed is None:
            return False
        lowest = costs @ relaxed
        if whole.any() and self._rows > _MANY_ROWS:
            self._highs.setOptionValue("mip_abs_gap", gap)
            guess = np.clip(np.where(whole, self._present(relaxed).round(), relaxed), lower, upper)
            best = self._search(lower, upper, clock, share, whole, guess, nodes)
            lowest = max(lowest, self._highs.getInfo().mip_dual_bound)
        elif whole.any():
            best = self._completed_guess(relaxed, costs, gap, whole, lower, upper, clock)
            if best is None or costs @ (best - relaxed) > gap:
                self._highs.setOptionValue("mip_abs_gap", gap)
                best = self._search(lower, upper, clock, share, whole, best, nodes)
                lowest = max(lowest, self._highs.getInfo().mip_dual_bound)
        if best is None:
            return False
        self.bound = float(min(lowest, costs @ best) + cost.constant)
        for variable, value in zip(self._variables, best.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        return True

    def _search(
        self,
        lower: Floats,
        upper: Floats,
        clock: Clock,
        share: float,
        whole: Bools,
        start: Floats | None,
        nodes: int | None,
    ) -> Floats | None:
        """Branches and bounds. If the nodes run out before any solution, it goes on to one."""
        highs, self._clock = self._highs, clock
        clock.work_left -= _ROOT_STEPS * self._rows**_GROWTH
        highs.setOptionValue("mip_max_nodes", nodes or highspy.kHighsIInf)
        highs.setOptionValue("mip_max_improving_sols", highspy.kHighsIInf)
        try:
            return self._run(lower, upper, clock, share, whole, start)
        except SolverError:
            if highs.getModelStatus() != STATUS.kSolutionLimit:
                raise
        highs.setOptionValue("mip_max_nodes", highspy.kHighsIInf)
        highs.setOptionValue("mip_max_improving_sols", 1)
        return self._run(lower, upper, clock, share, whole)

    def _present(self, relaxed: Floats) -> Floats:
        """The values that the variables hold, and the relaxation's where they hold none."""
        present = np.array([v.value for v in self._variables], float)
        return np.where(np.isnan(present), relaxed, present)

    def _completed_guess(
        self,
        relaxed: Floats,
        costs: Floats,
        gap: float,
        whole: Bools,
        lower: Floats,
        upper: Floats,
        clock: Clock,
    ) -> Floats | None:
        """The best of the variables' present values and the relaxation, rounded in two ways.

        Within the gap of the relaxation it is proven, and no search is needed.
        """
        below = np.where(costs < 0, np.floor(relaxed + 1e-6), relaxed)  # takes no gain in part
        guesses = {}
        for values in (self._present(relaxed), relaxed, below):
            guess = np.clip(values.round(), lower, upper) + 0.0
            guesses[guess[whole].tobytes()] = guess
        best = None
        for guess in guesses.values():
            pinned = np.where(whole, guess, lower), np.where(whole, guess, upper)
            found = self._run(*pinned, clock, 0.5, patient=False)
            if found is not None and (best is None or costs @ found < costs @ best):
                best = found
            if best is not None and costs @ (best - relaxed) <= gap:
                break
        return best

    def _run(
        self,
        lower: Floats,
        upper: Floats,
        clock: Clock,
        share: float = 1.0,
        whole: Bools | None = None,
        start: Floats | None = None,
        patient: bool = True,
    ) -> Floats | None:
        """Solves within these bounds. If `patient`, a cold start follows a warm one that stalls."""
        highs, count = self._highs, len(lower)
        highs.changeColsBounds(count, self._all, lower, upper)
        integrality = np.zeros(count, np.uint8) if whole is None else whole.astype(np.uint8)
        highs.changeColsIntegrality(count, self._all, integrality)
        if start is not None:
            highs.setSolution(count, self._all, np.clip(start, lower, upper))
        seconds = clock.share(share)
        warm = whole is None and highs.getBasis().valid
        iterations = _WARM_ITERATIONS + highs.getNumRow() if warm else highspy.kHighsIInf
        self._run_for(seconds, whole is None, iterations)
        if warm and highs.getModelStatus() not in (STATUS.kOptimal, *INFEASIBLE):
            clock.ran_out |= highs.getModelStatus() == STATUS.kTimeLimit
            highs.clearSolver()
            if not patient:
                return None
            self._run_for(clock.share(share), linear=True)
        if whole is None and highs.getModelStatus() in UNDECIDED:
            highs.clearSolver()
            self._run_for(clock.share(share), linear=True, simplex=_PRIMAL_SIMPLEX)
        status = highs.getModelStatus()
        if status in INFEASIBLE:
            return None
        if status != STATUS.kOptimal:
            clock.ran_out |= status == STATUS.kTimeLimit
            found = highs.has_solution()
            if status == STATUS.kInterrupt and not found:
                raise OutOfWork("the limit of work was reached")
            if whole is None or not found:
                raise highs.stopped()
        return np.array(highs.getSolution().col_value)

    def _run_for(
        self,
        seconds: float,
        linear: bool,
        iterations: int = highspy.kHighsIInf,
        simplex: int = _DUAL_SIMPLEX,
    ) -> None:
        # HiGHS times a linear program from when the model was made, and a search from its start.
        highs, before = self._highs, self._highs.getRunTime()
        highs.setOptionValue("time_limit", seconds + before * linear)
        highs.setOptionValue("simplex_iteration_limit", iterations)
        highs.setOptionValue("simplex_strategy", simplex)
        for name, value in self._own_options.items():
            highs.setOptionValue(name, value)
        highs.run()

    def _unsent(self, kind: type) -> list[tuple[Any, int]]:
        """The components of a kind that have grown, each with the number of members sent."""
        grown = []
        for component in self._model.component_objects(kind):
            if (sent := self._sent.get(id(component), 0)) < len(component):
                grown.append((component, sent))
                self._sent[id(component)] = len(component)
        return grown

    def _send_variables(self) -> None:
        new = [v for family, sent in self._unsent(pyo.Var) for v in list(family.values())[sent:]]
        self._column.update((id(v), k) for k, v in enumerate(new, len(self._variables)))
        self._variables += new
        self._highs.addVars(len(new), np.zeros(len(new)), np.zeros(len(new)))

    def _send_rows(self) -> None:
        values, columns, lengths, lower, upper = ([] for _ in range(5))  # type: ignore[var-annotated]
        positions: dict[int, list[int]] = {}
        for component, sent in self._unsent(pyo.Constraint):
            if isinstance(component, RowBlock):
                data, indices, ends, low, high, variables = component.arrays
                if id(variables) not in positions:
                    positions[id(variables)] = [self._column[id(v)] for v in variables]
                values += data
                columns += map(positions[id(variables)].__getitem__, indices)
                lengths += np.diff(ends).tolist()
                lower += low
                upper += high
                continue
            for row in list(component.values())[sent:]:
                low, body, high = row.to_bounded_expression(evaluate_bounds=True)
                terms = generate_standard_repn(body, quadratic=False)
                values += terms.linear_coefs
                columns += [self._column[id(v)] for v in terms.linear_vars]
                lengths.append(len(terms.linear_vars))
                lower.append(None if low is None else low - terms.constant)
                upper.append(None if high is None else high - terms.constant)
        if not lengths:
            return
        matrix = sparse.csr_array(
            (np.array(values, float), np.array(columns, np.int32), np.cumsum([0, *lengths])),
            shape=(len(lengths), len(self._variables)),
        )
        matrix.sum_duplicates()
        bounds = np.array([lower, upper], float)
        bounds = np.where(np.isnan(bounds), [[-np.inf], [np.inf]], bounds)
        starts, indices = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        self._highs.addRows(len(lengths), *bounds, matrix.nnz, starts, indices, matrix.data)
