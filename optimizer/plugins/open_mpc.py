"""`mpc` with its MILP open: to a user's hook, to the solver's options, and to export."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any

import pyomo.core as pyo

from ...feeders_dss.errors import InputError
from ..driver.context import Context
from ..models.look_ahead import Horizon
from ..models.milp import Milp
from ..problem import RestorationProblem, Situation
from ..solvers.session import HIGHS, open_session
from ..strategies.mpc import Mpc
from ..strategy import Check, Decision, Outlook, Setup
from .errors import blamed
from .model_file import FORMATS, write_model
from .normal_pull import settings_off_normal, switches_off_normal
from .open_model import Model, extend
from .open_stocks import OwnStocks


@dataclass(frozen=True)
class OpenMpc:
    """The strategy `mpc`, with your own variables, constraints and costs in its MILP.

        def no_tie(model):
            for period in model.periods:
                model.add_constraint(period.closed["line.tie"] == 0)

        gridmend.run("tiny", strategy=OpenMpc(no_tie))

    Every plan still passes the AC check. It works wherever a strategy does, in studies too.

    Attributes:
        hook: A function that gets a `Model` and adds to it. It is called for each MILP that is
            built, so several times in a decision. With a hook, the MILP alone chooses the plan.
        solver_options: Options of `controller.solver` by its own names, such as
            `{"mip_rel_gap": 0.01}` for HiGHS.
        export: A file that ends in .lp or .mps, for the model that each decision's plan came
            from. `{step}` in its name stands for the step. The look-ahead, if there is one,
            goes beside it with `-horizon` in its name. Files of those names are replaced.
    """

    hook: Callable[[Model], None] | None = None
    _: KW_ONLY
    solver_options: Mapping[str, Any] | None = None
    export: str | Path | None = None

    def __post_init__(self) -> None:
        if self.hook is not None and not callable(self.hook):
            raise InputError(f"hook is {self.hook!r}. Give a function of the model.")
        if not isinstance(self.solver_options or {}, Mapping):
            raise InputError('solver_options must be a mapping, such as {"mip_rel_gap": 0.01}.')
        if self.export is not None and Path(self.export).suffix.lower() not in FORMATS:
            raise InputError(f'export is "{self.export}". Name a file that ends in .lp or .mps.')

    def __call__(self, setup: Setup) -> Mpc:
        """The strategy for one run."""
        return _Opened(setup, self)

    def require_options(self, solver: str) -> None:
        """Raises InputError for an option that this `solver` is known to refuse."""
        session = open_session(solver, pyo.ConcreteModel())
        for name, value in (self.solver_options or {}).items():
            if (solver, name) == (HIGHS, "threads") and value != 1:
                raise InputError(
                    "solver_options: HiGHS has one number of threads for the whole process, and "
                    "gridmend's other models use 1. To use more cores, give a study `workers`."
                )
            try:
                session.set_option(name, value)
            except (ValueError, TypeError):
                message = f"solver_options: {solver} has no option {name} that can be {value!r}."
                raise InputError(message) from None


class _FirstStock(Exception):
    """The hook has declared a stock for the first time, so the decision starts again."""


class _Opened(Mpc):
    """The `Mpc` of one run of an `OpenMpc`, which hands each MILP to the hook and the export."""

    def __init__(self, setup: Setup, given: OpenMpc) -> None:
        super().__init__(setup, extend=self._open, constrained=given.hook is not None)
        self._given, self._stocks = given, OwnStocks()
        self._built: list[Milp] = []
        """The models of the present decision, if one is to be exported."""
        if self.constrained:
            self._horizon = _Returning(setup, setup.horizon_steps, self._open, every_switch=True)
            self._horizon.history = self._history

    def decide(self, situation: Situation, outlook: Outlook, check: Check | None) -> Decision:
        self._built = []
        decision = super().decide(situation, outlook, check)
        built, self._built = self._built, []
        if not built:
            return decision
        path = Path(str(self._given.export).replace("{step}", str(situation.step)))
        for horizon in (milp for milp in built if len(milp.period_models) > 1):
            write_model(horizon, path.with_stem(f"{path.stem}-horizon"))
        if not (moves := [milp for milp in built if len(milp.period_models) == 1]):
            return decision
        planned = (
            milp for milp in moves if milp.period_models[0].correction is decision.correction
        )
        write_model(next(planned, moves[0]), path)
        return replace(decision, facts={**decision.facts, "model_file": str(path)})

    def plan(self, context: Context) -> None:
        """Looks further ahead for a hook with a stock, which shows only once it is called."""
        self._stocks.forget_plan()
        if self._horizon.has_other_stock and self.setup.horizon_steps > 1:
            self._horizon.steps = self._rationing.steps(context.problem, context.outlook)
        try:
            super().plan(context)
        except _FirstStock:
            self._horizon.has_other_stock, self._built = True, []
            self.plan(context)

    def _open(self, milp: Milp) -> None:
        given, problem = self._given, milp.problem
        for name, value in (given.solver_options or {}).items():
            milp.session.set_option(name, value)
        if given.export is not None:
            self._built.append(milp)
        if given.hook is None:
            return
        returning = _is_sound(problem)  # the driver's own return would not ask the hook
        for period_model in milp.period_models:
            milp.cost += switches_off_normal(period_model, returning) / len(milp.period_models)
            if returning:
                milp.effort += settings_off_normal(period_model)
        name = getattr(given.hook, "__name__", type(given.hook).__name__)
        with blamed(f'the hook "{name}" failed in step {problem.situation.step}'):
            extend(milp, self.setup, given.hook, self._stocks)
        if self._stocks.declared and not self._horizon.has_other_stock:
            raise _FirstStock


class _Returning(Horizon):
    """The look-ahead that ignores operating times once the feeder is sound again.

    The model of slow switching never interrupts a load, and so could not return to normal.
    """

    def worth_min(self, problem: RestorationProblem, outlook: Outlook) -> Any:
        return None if _is_sound(problem) else super().worth_min(problem, outlook)


def _is_sound(problem: RestorationProblem) -> bool:
    """Whether nothing is damaged, and no black start is under way."""
    period = problem.situation.period
    return not period.damage.names and period.protection_alone is not None
