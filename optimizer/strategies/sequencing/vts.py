"""The variable time step model: a route table, arrival times, and limits at a few check points."""

from __future__ import annotations

from typing import Any

import numpy as np

from ....feeders_dss.operation.limits import Period
from ...ac_feedback import AcFeedback
from ...builders import costs
from ...builders.arrival import add_arrival_times, add_reopening, slowest_route_min, waiting
from ...builders.period import PeriodBlock
from ...builders.topology import add_part_of, exclude_topology
from ...models.milp import Milp
from ...problem import RestorationProblem, Topology
from ...solvers.deadline import Clock
from ...solvers.rows import Rows, weighted
from .model import SequenceContext, solve
from .schedule import (
    Route,
    SwitchingSequence,
    Waypoint,
    effort,
    only_restore,
    served_share,
    snapped_min,
)

_LARGE_DER_SHARE = 0.1
"""The size from which a generator gets a check point, as a share of the dark demand.

Smaller ones get one only if AC asks for it.
"""
_EARLY = 1e-3
"""The price of a step's delay for a cell without load: far below that of an operation."""


class VariableSteps:
    """The variable time step model.

    With a radial route table, and an arrival time for each cell:

    minimise    sum over loads of  weight demand (arrival if served, else horizon) + operations
    subject to  arrival[child] >= arrival[parent] + operating time, on each route
                LinDistFlow and its limits, at the end and at each check point
    """

    def __init__(self, setting: SequenceContext) -> None:
        self.setting, self.problem = setting, setting.problem
        self.check_points = _large_generators(self.problem)
        """The cells just before whose arrival the limits are enforced, as they are at the end."""
        self._excluded: list[Topology] = []

    def propose(self, feedback: AcFeedback, clock: Clock) -> SwitchingSequence | None:
        program = self._build(feedback)
        return self._read(program.period_models[0]) if solve(program, self.setting, clock) else None

    def _build(self, feedback: AcFeedback) -> Milp:
        problem, setting = self.problem, self.setting
        program = Milp(problem, feedback, setting.solver)
        period = self._worst_period()
        final = program.add_period(period, feedback.correction, exact=True)
        latest_min = slowest_route_min(problem) + setting.step_min * problem.cells.count
        add_reopening(final, allowed=True)
        add_arrival_times(final, min(latest_min, setting.horizon_min))
        for cell in sorted(self.check_points):
            point = program.add_period(period, feedback.correction, exact=True, chained=False)
            _add_check_point(point, final, cell, setting.step_min)
        for period_model in program.period_models:
            only_restore(period_model)
            for topology in self._excluded:
                exclude_topology(period_model, topology)
        span_min = np.full(problem.cells.count, setting.horizon_min)
        steps = setting.horizon_min / setting.step_min
        program.cost = steps * (costs.unserved_load(final) + waiting(final, span_min))
        program.cost += effort(final)
        program.effort = weighted(
            (_EARLY / setting.step_min, t) for t in final.block.arrival.values()
        )
        return program

    def _worst_period(self) -> Period:
        """The period with cold loads at their peak and no ramps, as the model has no clock."""
        problem, times = self.problem, self.problem.scope.times
        situation = problem.situation
        if times.cold is None:
            return situation.period
        latest_min = min(slowest_route_min(problem), self.setting.horizon_min)
        later = times.cold.after(situation.memory.coldness, problem.served_now, latest_min)
        coldness = np.maximum(situation.memory.coldness, later * (problem.served_now == 0))
        return times.cold.surged(situation.period, coldness)

    def _read(self, final: PeriodBlock) -> SwitchingSequence:
        problem, route, share = self.problem, Route.of(final), served_share(final)
        arrival_min = np.array([snapped_min(t.value) for t in final.block.arrival.values()])
        arrival_min[list(problem.fed_now)] = 0.0
        reached = problem.feeding(route.final).keys()
        now, waypoints = problem.situation, []
        for after_min in sorted(
            {0.0, *arrival_min[list(reached)].tolist(), *route.opening_min.values()}
        ):
            live = {cell for cell in reached if arrival_min[cell] <= after_min}
            topology = route.topology(live, after_min)
            waypoints.append(Waypoint(now.memory.at_min + after_min, topology, share, now.period))
        return tuple(waypoints)

    def learn(self, schedule: SwitchingSequence, failed: int, exclude: bool) -> None:
        """Adds a check point for a failed state that none covers."""
        feeding = [self.problem.feeding(waypoint.topology) for waypoint in schedule[failed:]]
        following = next((fed.keys() - feeding[0] for fed in feeding if fed != feeding[0]), set())
        if following and not following & self.check_points:
            self.check_points.add(min(following))
        if exclude:
            self._excluded.append(schedule[failed].topology)

    def facts(self) -> dict[str, Any]:
        return {"check_points": len(self.check_points) + 1}


def _large_generators(problem: RestorationProblem) -> set[int]:
    """The dark cells whose generators can reverse flows, so that the end is not the worst state."""
    network, cells = problem.network, problem.cells
    dark_kw = float(
        network.load_kva.real * problem.situation.period.scheduled_scale @ (1 - problem.served_now)
    )
    rated_kw = np.bincount(cells.of_bus[network.der_bus], [der.kw for der in problem.feeder.ders])
    return (
        set(np.flatnonzero(rated_kw > _LARGE_DER_SHARE * dark_kw).tolist()) - problem.fed_now.keys()
    )


def _add_check_point(point: PeriodBlock, final: PeriodBlock, before: int, step_min: float) -> None:
    """The part of the final state that has arrived before a cell does.

    live[c] = 1  ->  arrival[c] <= arrival[before] - step
    live[c] = 0  ->  arrival[c] >= arrival[before], or c is never live
    """
    block, end, problem = point.block, final.block, point.problem
    target, latest_min = end.arrival[before], end.arrival[before].ub
    add_part_of(point, final)
    with Rows(block, "check_point") as rows:
        for cell in sorted(set(block.live) - problem.fed_now.keys()):
            live, arrival = block.live[cell], end.arrival[cell]
            rows.at_most([(1, arrival), (-1, target), (latest_min + step_min, live)], latest_min)
            pending = [(latest_min, end.live[cell]), (-latest_min, live)]
            rows.at_most([(1, target), (-1, arrival), *pending], latest_min)
        for g, loads in enumerate(point.load_groups):
            live = block.live[int(problem.cells.of_bus[problem.network.load_bus[loads[0]]])]
            rows.at_most([(1, block.pickup[g]), (-1, end.pickup[g])])
            rows.at_most([(1, end.pickup[g]), (1, live), (-1, block.pickup[g])], 1)
