"""Plays a schedule through in AC, finding the settings and the order of every state."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import pairwise

import numpy as np

from ....feeders_dss.grid.state import State
from ....feeders_dss.operation.interlocks import Operation, operations_between
from ....feeders_dss.operation.limits import Period, Verdict, stored_after_kwh
from ....feeders_dss.operation.solution import Solution
from ...ac_feedback import AcFeedback
from ...loop.ac_loop import AcLoop
from ...models.first_move import build_first_move
from ...models.look_ahead import Future
from ...models.milp import Milp
from ...problem import RestorationProblem, Situation
from ...solvers.deadline import Clock
from ...solvers.errors import NoSafeOrder
from ...strategy import Check, Setup, Stage
from ...switching.order import output_kw
from ...switching.sequencer import Sequencer
from .schedule import SwitchingSequence, Waypoint

_WORTH_SHARING = 4
"""The least number of waypoints for which dispatching the last one first spares solves."""
_OVERSHOOT = 1.5
"""The back-off from a load step's limit, as a multiple of the excess.

Backing off by the excess alone would land on the limit again.
"""


@dataclass(frozen=True, eq=False)
class CheckedSequence:
    """The stages of a sequence, as far as AC has passed them."""

    stages: tuple[Stage, ...]
    """The stages of the sequence, up to the last that is safe."""
    failed: int | None = None
    """The first waypoint that is not safe, if there is one."""


class SequenceAcCheck:
    """Plays a sequence in AC, and finds whole taps and set-points for each of its states."""

    def __init__(
        self,
        setup: Setup,
        problem: RestorationProblem,
        check: Check | None,
        feedback: AcFeedback,
        clock: Clock,
    ) -> None:
        self.setup, self.problem, self.check, self.clock = setup, problem, check, clock
        self.feedback = feedback
        """The model's feedback from AC, which grows with each waypoint that fails."""
        self.rejections: list[str] = []

    def prove(self, schedule: SwitchingSequence) -> CheckedSequence:
        problem, times = self.problem, self.problem.scope.times
        here, stages, sheet = problem.situation, list[Stage](), self._operations(schedule)
        end = cache(partial(self._end, schedule))
        for k, waypoint in enumerate(schedule):
            memory = times.order(here.memory, here.state, [(), *sheet[k:]])
            here = replace(here, memory=memory)
            if stages:
                here = self._later(here, stages[-1], waypoint.at_min)
            here = replace(here, period=times.period(self._period(schedule, k), here.memory))
            if (found := self._reach(here, waypoint, end)) is None:
                return CheckedSequence(tuple(stages), k)
            stages += found
            memory = times.done(here.memory, sheet[k])
            here = replace(here, state=found[-1].state, memory=memory)
        return CheckedSequence(tuple(stages))

    def promise(self, schedule: SwitchingSequence) -> CheckedSequence:
        """The states that a schedule would lead to, without any AC check."""
        problem, start = self.problem, self.problem.situation.state
        states = (
            replace(problem.with_topology(start, w.topology), pickup=w.pickup) for w in schedule
        )
        return CheckedSequence(
            tuple(Stage((), s, None, w.at_min) for s, w in zip(states, schedule, strict=True))
        )

    def _operations(self, schedule: SwitchingSequence) -> list[list[Operation]]:
        states = [self.problem.situation.state, *(s.state for s in self.promise(schedule).stages)]
        return [operations_between(self.problem.network, *pair) for pair in pairwise(states)]

    def _later(self, here: Situation, standing: Stage, at_min: float) -> Situation:
        minutes, scope = at_min - here.memory.at_min, self.problem.scope
        given_kw = output_kw(scope, standing)
        return replace(
            here,
            memory=scope.times.elapse(here.memory, minutes, here.state, given_kw),
            stored_kwh=stored_after_kwh(
                self.problem.feeder, here.stored_kwh, given_kw, minutes / 60
            ),
        )

    def _period(self, schedule: SwitchingSequence, k: int) -> Period:
        """The period of waypoint k, which lasts until the next waypoint or the next decision."""
        at_min, step_min = schedule[k].at_min, self.setup.case.scenario.step_min
        end_min = (math.floor(round(at_min / step_min, 9)) + 1) * step_min
        end_min = schedule[k + 1].at_min if k + 1 < len(schedule) else end_min
        now = self.problem.situation.period
        this_step = at_min < (self.problem.situation.step + 1) * step_min
        period = now if this_step else replace(schedule[k].period, damage=now.damage)
        return replace(period, hours=(end_min - at_min) / 60)

    def _reach(
        self, here: Situation, waypoint: Waypoint, end: Callable[[], Solution | None]
    ) -> tuple[Stage, ...] | None:
        """The safe stages to a waypoint; None if there are none.

        The present settings are tried first, then those of the schedule's `end`, and then a
        dispatch of its own.
        """
        problem = replace(self.problem, situation=here)
        state = _switched(problem, waypoint)
        if self.check is None:
            program = self._build(waypoint, problem, self.feedback)
            proposal = program.dispatch(waypoint.topology, self.clock)
            return Sequencer(problem, None).order(proposal.state) if proposal else None

        check = partial(self.check, period=here.period, stored_kwh=here.stored_kwh)
        for attempt in _without_solver(state, waypoint, here.period):
            if (verdict := check(attempt)).safe:
                break
        if not verdict.safe and (final := end()):
            borrowed = check(replace(state.with_settings_of(final.state), pickup=state.pickup))
            verdict = borrowed if borrowed.safe else verdict
        search = self._search(problem, waypoint, check, verdict)
        target = verdict.solution if verdict.safe else search.dispatch(waypoint.topology)
        self.rejections += search.rejections
        stages = search.order(target.state) if target else None
        if stages is None:
            if not search.rejections:
                self.rejections.append(str(NoSafeOrder() if target else verdict.violations[0]))
            self._learn(search.feedback, verdict)
        return stages

    def _end(self, schedule: SwitchingSequence) -> Solution | None:
        """The last state with safe settings.

        They often suit the states before it, which spares solves.
        """
        problem, last = self.problem, schedule[-1]
        if self.check is None or problem.depends_on_past or len(schedule) < _WORTH_SHARING:
            return None
        verdict = self.check(_switched(problem, last))
        return self._search(problem, last, self.check, verdict).dispatch(last.topology)

    def _search(
        self, problem: RestorationProblem, waypoint: Waypoint, check: Check, near: Verdict
    ) -> AcLoop:
        feedback = replace(self.feedback, rejections=())
        if near.solution and not near.safe:
            feedback = replace(feedback, correction=problem.model.correct(near.solution))
        build = partial(self._build, waypoint)
        return AcLoop(problem, build, feedback, check, self.clock, self.setup.settings.max_rounds)

    def _build(self, waypoint: Waypoint, problem: RestorationProblem, feedback: AcFeedback) -> Milp:
        """The set-points of one state, with the loads and the head start of the schedule."""
        future = Future(reserved_kwh=dict(waypoint.reserved_kwh))
        program = build_first_move(self.setup.settings.solver, future, problem, feedback)
        period_model = program.period_models[0]
        for pickup, loads in zip(
            period_model.block.pickup.values(), period_model.load_groups, strict=True
        ):
            if problem.scope.shedding == "continuous":
                pickup.setub(float(waypoint.pickup[loads[0]]))
            elif problem.cells.of_bus[problem.network.load_bus[loads[0]]] in problem.feeding(
                waypoint.topology
            ):
                pickup.bounds = (float(waypoint.pickup[loads[0]]),) * 2
        for d, der in enumerate(problem.feeder.ders):
            if waypoint.der_kva is not None and der.ramp_kw_per_min:
                p = period_model.block.der_p[d]
                p.setlb(min(waypoint.der_kva[d].real / problem.base_kva, p.ub))
        return program

    def _learn(self, learnt: AcFeedback, verdict: Verdict) -> None:
        """Corrects the schedule's model at the state that failed."""
        known, back_off = self.feedback, dict(self.feedback.back_off)
        for violation in verdict.violations:
            if violation.kind == "load_step":
                key = (violation.kind, violation.place)
                der = self.problem.feeder.ders[self.problem.network.der_index[violation.place]]
                excess = (violation.value - violation.limit) / (der.load_step_kw or 1.0)
                back_off[key] = back_off.get(key, 0.0) + _OVERSHOOT * excess
        rejections = known.rejections + learnt.rejections
        self.feedback = replace(
            known, correction=learnt.correction, rejections=rejections, back_off=back_off
        )


def _switched(problem: RestorationProblem, waypoint: Waypoint) -> State:
    """The waypoint's switches and loads, with the present settings."""
    state = problem.with_topology(problem.situation.state, waypoint.topology)
    live = problem.network.supply(state).loads
    return replace(state, pickup=np.where(live, waypoint.pickup, state.pickup))


def _without_solver(state: State, waypoint: Waypoint, period: Period) -> Iterator[State]:
    """The states to try before any solve, with planned, normal or present set-points."""
    if waypoint.der_kva is not None:
        yield replace(state, der_kva=waypoint.der_kva)
        return
    yield replace(state, der_kva=period.normal.der_kva)
    if not np.array_equal(state.der_kva, period.normal.der_kva):
        yield state
