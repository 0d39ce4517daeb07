"""The fixed time step model: the whole feeder at every step of a grid, linked through time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from ....feeders_dss.operation.limits import Period
from ...ac_feedback import AcFeedback
from ...builders import costs, dynamics
from ...builders.arrival import add_reopening, stays_closed, wait_min
from ...builders.period import PeriodBlock
from ...builders.topology import add_part_of, exclude_topology, read_topology
from ...models.milp import Milp, read_state
from ...problem import Topology
from ...solvers.deadline import Clock
from ...solvers.rows import Rows, values
from .model import SequenceContext, solve
from .schedule import Route, SwitchingSequence, Waypoint, effort, only_restore, served_share


class FixedSteps:
    """The fixed time step model. With the topology, pickup and power flow of every step t:

    minimise    sum over t and loads of  weight demand_t (1 - pickup_t)  +  operations
    subject to  feeds_t <= feeds_t+1,  pickup_t <= pickup_t+1
                feeds_t[child] <= live_t-n[parent], for a switch that takes n steps
                LinDistFlow and its limits, cold-load pickup, ramps and storage, at each t
    """

    def __init__(self, setting: SequenceContext, periods: Sequence[Period]) -> None:
        """Sets up the model. `periods` are the forecasts for each step, from now to the last."""
        self.setting, self.problem, self.periods = setting, setting.problem, periods
        self._alike = not self.problem.depends_on_past and all(
            period.conditions.same_as(periods[0].conditions) for period in periods
        )
        self._excluded: list[tuple[int, Topology]] = []

    def propose(self, feedback: AcFeedback, clock: Clock) -> SwitchingSequence | None:
        program = self._build(feedback)
        return (
            self._read(program.period_models[: len(self.periods)])
            if solve(program, self.setting, clock)
            else None
        )

    def _build(self, feedback: AcFeedback) -> Milp:
        problem, step_min = self.problem, self.setting.step_min
        program = Milp(problem, feedback, self.setting.solver, share_limits=True)
        for period in self.periods:
            period_model = program.add_period(
                period,
                feedback.correction,
                exact=True,
                extend=lambda period_model: dynamics.add_cold_load(period_model, step_min),
            )
            only_restore(period_model)
        period_models, final = list(program.period_models), program.period_models[-1]
        add_reopening(final, allowed=True)
        _never_disconnect(period_models)
        _add_operating_times(period_models, step_min)
        dynamics.add_generator_limits(period_models, step_min, feedback)
        for step, topology in self._excluded:
            for period_model in period_models if self._alike else [period_models[step]]:
                exclude_topology(period_model, topology)
        program.cost = sum(map(costs.unserved_load, period_models[:-1])) + effort(final)
        program.cost += self._rest_of_horizon(program, final, len(period_models) - 1)
        if self.problem.depends_on_past:
            program.effort = sum(
                costs.dispatch_effort(period_model, None) for period_model in period_models
            ) / len(period_models)
        return program

    def _rest_of_horizon(self, program: Milp, final: PeriodBlock, steps: int) -> Any:
        """The cost of the rest of the horizon, in the last state for as long as storage lasts."""
        step_min = self.setting.step_min
        rest_min, held_min = self.setting.horizon_min - steps * step_min, 60 * final.period.hours
        if not self.problem.stores_energy or rest_min <= held_min:
            return rest_min / step_min * costs.unserved_load(final)
        period = replace(final.period, hours=(rest_min - held_min) / 60)
        tail = program.add_period(period, final.correction, exact=False)
        add_part_of(tail, final)
        later = costs.unserved_load(tail) + costs.early_end(tail)
        return (held_min * costs.unserved_load(final) + (rest_min - held_min) * later) / step_min

    def _read(self, period_models: list[PeriodBlock]) -> SwitchingSequence:
        route, base_kva, waypoints = Route.of(period_models[-1]), self.problem.base_kva, []
        for step, period_model in enumerate(period_models):
            after_min, live = (
                step * self.setting.step_min,
                values(period_model.block.live.values()) > 0.5,
            )
            waypoint = Waypoint(
                self.problem.situation.memory.at_min + after_min,
                route.topology(set(np.flatnonzero(live).tolist()), after_min),
                served_share(period_model),
                period_model.period,
            )
            if self.problem.depends_on_past:
                waypoint = replace(
                    waypoint,
                    der_kva=read_state(period_model, read_topology(period_model), live).der_kva,
                    reserved_kwh={
                        d: kwh.value * base_kva for d, kwh in period_model.block.stored.items()
                    },
                )
            waypoints.append(waypoint)
        return tuple(waypoints)

    def learn(self, schedule: SwitchingSequence, failed: int, exclude: bool) -> None:
        if exclude:
            self._excluded.append((failed, schedule[failed].topology))

    def facts(self) -> dict[str, Any]:
        return {"steps": len(self.periods) - 1, "step_min": self.setting.step_min}


def _never_disconnect(period_models: list[PeriodBlock]) -> None:
    """Keeps each route, source, generator and load in service once it is."""
    for before, period_model in pairwise(period_models):
        with Rows(period_model.block, "never_disconnect") as rows:
            for family in ("feeds", "forms", "running"):
                for index, variable in getattr(period_model.block, family).items():
                    rows.at_most([(1, getattr(before.block, family)[index]), (-1, variable)])
            earlier = {
                loads[0]: before.block.pickup[g] for g, loads in enumerate(before.load_groups)
            }
            for g, loads in enumerate(period_model.load_groups):
                if loads[0] in earlier:
                    rows.at_most([(1, earlier[loads[0]]), (-1, period_model.block.pickup[g])])


def _add_operating_times(period_models: list[PeriodBlock], step_min: float) -> None:
    """Makes each operation take its time. With n the steps that a switch needs:

    feeds[child, t] <= live[parent, t - n]      unless it is closed now, and stays so
    live[either end, t] = 0 for t < n           if it is closed now, and opens
    """
    final, problem = period_models[-1], period_models[0].problem

    def steps(minutes: float) -> int:
        return math.ceil(round(minutes / step_min, 6))

    with Rows(final.block, "operating_times") as rows:
        for name in set(final.block.forms) - problem.present.forming:
            for period_model in period_models[: steps(wait_min(problem, "start", name))]:
                period_model.block.forms[name].setub(0)
        for s, switch in problem.switches.items():
            was_closed, closing = s in problem.present.closed, steps(wait_min(problem, "close", s))
            kept = list(stays_closed(final, s, -1)) if was_closed else []
            for t, period_model in enumerate(period_models):
                for end, cell in enumerate(switch.cells):
                    ready = (
                        [(-1, period_models[t - closing].block.live[switch.cells[1 - end]])]
                        if t >= closing
                        else []
                    )
                    rows.at_most([(1, period_model.block.feeds[s, end]), *ready, *kept])
                    if was_closed and t < steps(wait_min(problem, "open", s)):
                        rows.at_most([(1, period_model.block.live[cell]), *kept])
                if was_closed:
                    rows.at_most([*stays_closed(final, s), (-1, period_model.block.closed[s])])
