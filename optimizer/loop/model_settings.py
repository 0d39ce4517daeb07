"""The linear model, anchored in AC, as a source of settings for the states on the way to a plan."""

from __future__ import annotations

from functools import cache, partial

from ...scenarios.schema.controller import ControllerSettings
from ..ac_feedback import ActiveLimits, first_feedback
from ..models.first_move import FirstMove, build_first_move
from ..models.look_ahead import Future
from ..problem import RestorationProblem
from ..solvers.deadline import Clock
from ..strategy import Check
from ..switching.order import Policy
from .ac_loop import AcLoop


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
