"""The exact model of the step that starts now, as every strategy uses it."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial

from ...feeders_dss.grid.state import State
from ...feeders_dss.operation.solution import Solution
from ...scenarios.schema.controller import ControllerSettings
from ..ac_feedback import AcFeedback, ActiveLimits
from ..builders import costs
from ..builders.arrival import add_arrival_times, add_reopening, slowest_route_min, waiting
from ..builders.topology import exclude_topology
from ..models.look_ahead import Future
from ..models.milp import Milp
from ..problem import RestorationProblem
from ..solvers.deadline import Clock
from ..strategy import Check, Stage
from ..switching.order import sequence
from .ac_loop import AcLoop


def build_first_move(
    solver: str, future: Future, problem: RestorationProblem, feedback: AcFeedback
) -> Milp:
    program = Milp(problem, feedback, solver)
    period_model = program.add_period(problem.situation.period, feedback.correction, exact=True)
    for topology in feedback.excluded:
        exclude_topology(period_model, topology)
    program.cost = (
        costs.unserved_load(period_model)
        + costs.dropped_load(period_model)
        + costs.energy_shortfall(period_model, future.reserved_kwh)
        + costs.abnormal_supply(period_model)
        + costs.switching_effort(period_model)
    )
    if future.worth_min is not None:
        add_reopening(period_model, allowed=False)
        add_arrival_times(
            period_model, min(slowest_route_min(problem), float(future.worth_min.max()))
        )
        program.cost += waiting(period_model, future.worth_min)
    if future.topologies:
        program.cost += costs.switching_to_come(period_model, future.topologies[1])
    program.effort = costs.dispatch_effort(
        period_model, feedback.last.state if feedback.last else None
    )
    program.suggest([future.topologies[0] if future.topologies else problem.present])
    return program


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


def safe_way(
    problem: RestorationProblem,
    settings: ControllerSettings,
    check: Check | None,
    clock: Clock,
    target: State,
    builder: Callable[[str, Future, RestorationProblem, AcFeedback], Milp] = build_first_move,
) -> tuple[Stage, ...] | None:
    """`sequence`, with the model's help where a state on the way needs settings of its own."""
    if check is None:
        return sequence(problem.scope, problem.situation, target, None)

    @cache
    def search() -> AcLoop:
        build = partial(builder, settings.solver, Future())
        feedback, _ = first_feedback(problem, check, ActiveLimits())
        return AcLoop(problem, build, feedback, check, clock, settings.max_rounds)

    return sequence(
        problem.scope, problem.situation, target, check, lambda *at: search().redispatch(*at)
    )
