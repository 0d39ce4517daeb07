"""`vts` and `fts`: plan a timed sequence, prove it in AC, and follow it while it holds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....feeders_dss.operation.timing import INSTANT_MIN
from ....scenarios.reading.values import duration_text
from ...ac_feedback import ActiveLimits, first_feedback
from ...builders.arrival import soonest_pickup_min
from ...driver.context import Context
from ...driver.method import Method
from ...problem import RestorationProblem, Situation
from ...solvers.errors import OutOfTime, SearchStopped
from ...strategy import Capabilities, Decision, Outlook, Setup, Stage
from ...switching.sheet_times import weighted_unserved_kwh
from ..mpc import Mpc
from . import grid
from .fts import FixedSteps
from .model import TIE_KWH, SequenceContext, SequenceModel
from .proof import CheckedSequence, SequenceAcCheck
from .schedule import SwitchingSequence, Waypoint
from .search import SequenceSearch
from .vts import VariableSteps


@dataclass(frozen=True, eq=False)
class _Planned:
    """A sequence that is being followed, with the situation for which it was planned."""

    schedule: SwitchingSequence
    situation: Situation


class Vts(Method):
    """A timed switching sequence in variable time steps.

    The models only ever add supply, so all else is left to `mpc` with a horizon of one step.
    """

    capabilities = Capabilities(keeps_plans=True)

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._one_step_mpc = Mpc(setup, horizon_steps=1)
        self._active_limits = ActiveLimits()
        self._planned: _Planned | None = None
        self._stop: SearchStopped | None = None
        """Why the latest search for a sequence ended early, if it did."""

    def returns_to_normal(self, context: Context, stages: tuple[Stage, ...]) -> None:
        self._planned = None
        lost = {"weighted_unserved_kwh": self._lost_kwh(context.problem, stages)}
        context.facts = context.facts | lost if "solves" in context.facts else {}

    def kept(self, context: Context) -> Decision | None:
        return self._follow(self._prover(context)) if self._planned else None

    def plan(self, context: Context) -> None:
        self._stop = None
        decision = self._plan(self._prover(context), context.outlook)
        if decision is None:  # the present state cannot be kept
            self._one_step_mpc.plan(context)
            return
        context.offer(Decision(decision.stages))
        context.facts, context.cut_short = dict(decision.facts), self._stop

    def _prover(self, context: Context) -> SequenceAcCheck:
        problem, check = context.problem, context.check
        feedback, _ = first_feedback(problem, check, self._active_limits)
        feedback = replace(feedback, allow_slack=check is not None and not problem.fine_grained)
        prover = SequenceAcCheck(self.setup, problem, check, feedback, context.clock)
        prover.rejections = context.rejections
        return prover

    def _lost_kwh(self, problem: RestorationProblem, stages: Sequence[Stage]) -> float:
        return weighted_unserved_kwh(problem, stages, self._horizon_min())

    def _follow(self, prover: SequenceAcCheck) -> Decision | None:
        """The rest of the earlier sequence, if nothing new has happened and AC still agrees."""
        problem, now = prover.problem, prover.problem.situation
        if self._planned is None:
            return None
        schedule, then = self._planned.schedule, self._planned.situation
        if now.period.damage != then.period.damage:
            return None
        passed = [w for w in schedule if w.at_min < now.memory.at_min - INSTANT_MIN]
        if not passed or passed[-1].topology != problem.present:
            return None  # also once a crew has closed a line, which makes two cells one
        rest = schedule[len(passed) :]
        changing = problem.scope.times.remembers or not now.period.conditions.same_as(
            then.period.conditions
        )
        first, last = schedule[0].topology, schedule[-1].topology
        moved = not first == last == problem.topology_of(then.state)
        if not rest and (changing or moved):
            return None
        if not rest or rest[0].at_min > now.memory.at_min + INSTANT_MIN:
            rest = (_standing(problem), *rest)
        proof = prover.prove(rest)
        return Decision(proof.stages) if proof.failed is None else None

    def _plan(self, prover: SequenceAcCheck, outlook: Outlook) -> Decision | None:
        problem, horizon_min = prover.problem, self._horizon_min()
        self._planned, feedback = None, prover.feedback
        held = prover.prove((_standing(problem),))
        if held.failed is not None:
            return None
        soonest_min = soonest_pickup_min(problem)
        if soonest_min >= horizon_min:
            return Decision(held.stages, facts=_why_nothing(problem, soonest_min, horizon_min))
        prover.feedback = feedback
        step_min = grid.resolution_min(problem, self.settings.sequence)
        now = problem.situation  # the island that stands may have had to shed
        pickup = np.minimum(now.state.pickup, held.stages[-1].state.pickup)
        problem = replace(problem, situation=replace(now, state=replace(now.state, pickup=pickup)))
        setting = SequenceContext(problem, self.settings.solver, horizon_min, step_min)
        return self._sequence(prover, setting, outlook, held)

    def _horizon_min(self) -> float:
        return self.settings.horizon_min or self.setup.case.scenario.step_min

    def _sequence(
        self,
        prover: SequenceAcCheck,
        setting: SequenceContext,
        outlook: Outlook,
        held: CheckedSequence,
    ) -> Decision:
        return self._search(VariableSteps(setting), prover, held)

    def _search(
        self, model: SequenceModel, prover: SequenceAcCheck, held: CheckedSequence
    ) -> Decision:
        search = SequenceSearch(model, prover, held, self._horizon_min())
        try:
            search.run(self.settings.max_rounds)
        except SearchStopped as stop:
            self._stop = stop
        if prover.clock.ran_out:
            self._stop = OutOfTime()
        if search.schedule:
            self._planned = _Planned(search.schedule, prover.problem.situation)
        facts = {
            "weighted_unserved_kwh": search.lost_kwh(search.best),
            "horizon_min": self._horizon_min(),
            "solves": search.solves,
            **model.facts(),
        }
        last = search.best.stages[-1].state
        if not (self._stop or (last.pickup * prover.problem.network.supply(last).loads).any()):
            facts["notice"] = (
                "nothing can be restored: every first pickup would break a limit. Add switches, "
                "or allow loads.shedding, so that load can be picked up in smaller parts."
            )
        return Decision(search.best.stages, facts=facts)


class Fts(Vts):
    """A timed switching sequence on a grid of fixed steps, with cold loads and storage."""

    def _sequence(
        self,
        prover: SequenceAcCheck,
        setting: SequenceContext,
        outlook: Outlook,
        held: CheckedSequence,
    ) -> Decision:
        problem, given = setting.problem, self.settings.sequence
        if given.horizon_min is not None:
            if given.horizon_min >= (soonest_min := soonest_pickup_min(problem)):
                return self._on_grid(prover, setting, outlook, held, given.horizon_min, [])
            key = "controller.sequence.horizon"
            return Decision(
                held.stages, facts=_why_nothing(problem, soonest_min, given.horizon_min, key)
            )
        feedback = prover.feedback
        variable = super()._sequence(prover, setting, outlook, held)
        if self._stop:
            return variable
        planned, self._planned, prover.feedback = self._planned, None, feedback
        times_min = sorted(
            {stage.at_min - problem.situation.memory.at_min for stage in variable.stages}
        )
        span_min = times_min[-1] + grid.settling_min(problem)
        fixed = self._on_grid(prover, setting, outlook, held, span_min, times_min)
        # A long step or the time limit can leave it worse. With storage the two do not compare.
        comparable = self._stop or not problem.stores_energy
        if (
            comparable
            and self._lost_kwh(problem, variable.stages)
            < self._lost_kwh(problem, fixed.stages) - TIE_KWH
        ):
            self._planned = planned
            return variable
        return fixed

    def _on_grid(
        self,
        prover: SequenceAcCheck,
        setting: SequenceContext,
        outlook: Outlook,
        held: CheckedSequence,
        span_min: float,
        times_min: list[float],
    ) -> Decision:
        """Plans on a grid of fixed steps.

        Rounding up can delay a sequence by a step for each of its `times_min`.
        """
        span_min = min(span_min, setting.horizon_min)
        step_min = grid.step_min(setting.step_min, span_min, self.settings.sequence)
        if any(round(minutes / step_min, 6) % 1 for minutes in times_min):
            span_min += step_min * len(times_min)
        setting = replace(setting, step_min=step_min)
        periods = grid.periods(setting, span_min, outlook, self.setup.case.scenario.step_min)
        return self._search(FixedSteps(setting, periods), prover, held)


def _standing(problem: RestorationProblem) -> Waypoint:
    now = problem.situation
    return Waypoint(now.memory.at_min, problem.present, now.state.pickup, now.period)


def _why_nothing(
    problem: RestorationProblem,
    soonest_min: float,
    horizon_min: float,
    key: str = "controller.horizon",
) -> dict[str, str]:
    if not problem.sources_in_service:
        return {
            "notice": "nothing can be restored, since no source is in service. Repair one, add a "
            "substation, or give a diesel or a battery `forming: true`."
        }
    if np.isinf(soonest_min):
        return {}
    return {
        "notice": f"nothing can be restored within the horizon of {duration_text(horizon_min)}: "
        f"the quickest switching takes {duration_text(soonest_min)}. Lengthen {key}."
    }
