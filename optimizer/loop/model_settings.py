"""The linear model, anchored in AC, as a source of settings for the states on the way to a plan."""

from __future__ import annotations

from functools import cache, partial

from ...feeders_dss.operation.solution import Solution
from ...scenarios.schema.controller import ControllerSettings
from ..ac_feedback import AcFeedback, ActiveLimits
from ..models.first_move import FirstMove, build_first_move
from ..models.look_ahead import Future
from ..problem import RestorationProblem
from ..solvers.deadline import Clock
from ..strategy import Check
from ..switching.order import Policy
from .ac_loop import AcLoop


def first_feedback(
    problem: RestorationProblem,
    check: Check | None,
    active_limits: ActiveLimits,
    plan: Solution | None = None,
) -> tuple[AcFeedback, Solution | None]:
    """The model corrected to be exact at a plan, or else at the present state; and that state."""
    present, model = check(problem.situation.state).solution if check else None, problem.model
    correction = model.correct(present) if present else model.uncorrected
    if plan is not None and plan is not present:
        correction = model.correct(plan, correction)
    return AcFeedback(correction, active_limits), plan or present


def model_settings(
    problem: RestorationProblem,
    settings: ControllerSettings,
    check: Check | None,
    clock: Clock,
    builder: FirstMove = build_first_move,
) -> Policy:
    """The ordering policy in which the MILP finds settings for a state that needs its own."""
    if check is None:
        return Policy()

    @cache
    def loop() -> AcLoop:
        build = partial(builder, settings.solver, Future())
        feedback, _ = first_feedback(problem, check, ActiveLimits())
        return AcLoop(problem, build, feedback, check, clock, settings.max_rounds)

    return Policy(lambda state, period: loop().redispatch(state, period))
