"""The exact model of the step that starts now, as every strategy uses it."""

from __future__ import annotations

from collections.abc import Callable

from ..ac_feedback import AcFeedback
from ..builders import costs
from ..builders.arrival import add_arrival_times, add_reopening, slowest_route_min, waiting
from ..builders.topology import exclude_topology
from ..problem import RestorationProblem
from .look_ahead import Future
from .milp import Milp

FirstMove = Callable[[str, Future, RestorationProblem, AcFeedback], Milp]


def build_first_move(
    solver: str, future: Future, problem: RestorationProblem, feedback: AcFeedback
) -> Milp:
    """The MILP of the present step, with whole taps and the `future` that a look-ahead gives."""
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
    if future.ration:
        later_kwh = future.ration.model.attach(period_model)
        idling, burning = costs.fuel_use(period_model, future.ration.islanded)
        program.cost += later_kwh / (problem.operation_kw * period_model.period.hours) + idling
        program.effort += burning
    if future.turns:
        program.cost += future.turns.attach(period_model)
    program.suggest([future.topologies[0] if future.topologies else problem.present])
    return program
