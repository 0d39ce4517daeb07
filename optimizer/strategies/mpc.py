"""Model predictive control: plan over the horizon, then make the first move exact and check it."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ...feeders_dss.grid.state import Damage, State
from ...feeders_dss.operation.interlocks import operations_between
from ...feeders_dss.operation.solution import Solution
from ..ac_feedback import AcFeedback, ActiveLimits, first_feedback
from ..driver.at_rest import AtRest
from ..driver.context import Context
from ..driver.method import Method
from ..local_search.dead_band import plans_with_margin
from ..local_search.least_losses import least_losses
from ..loop.ac_loop import AcLoop, Build, Checked, Incumbent
from ..loop.neighbourhoods import has_fewest_operations, neighbourhoods
from ..models.energy_model import EnergyModel
from ..models.first_move import build_first_move
from ..models.later_periods import draws_on_storage, later_periods_matter, served_without_stock
from ..models.look_ahead import Future, Horizon
from ..models.milp import Milp
from ..models.rationing import Ration, Rationing
from ..models.rotation import Rotation
from ..problem import ProblemFactory, RestorationProblem, Situation
from ..solvers.errors import NoSafeOrder, OutOfWork, SearchStopped, StopReason
from ..strategy import Capabilities, Check, Decision, Outlook, Setup, Stage
from ..switching.sequencer import Sheet


class LookAheadStopped(SearchStopped):
    """The look-ahead ended early, and the present step was planned without it."""

    def __init__(self, stop: SearchStopped) -> None:
        super().__init__(f"no plan for the later periods ({stop})")
        self.reason = stop.reason


class Mpc(Method):
    """Solves a look-ahead MILP over the horizon, and then an exact one for the present step."""

    def __init__(
        self,
        setup: Setup,
        horizon_steps: int | None = None,
        extend: Callable[[Milp], None] | None = None,
        constrained: bool = False,
    ) -> None:
        """Sets up one run.

        `extend` is called on each MILP once its periods are in, and before it is solved.

        If it adds to the model, `constrained` must say so.
        """
        super().__init__(setup)
        self._extend, self.constrained = extend, constrained
        self.capabilities = Capabilities(
            steers_homes=True, keeps_reserve=True, constrained=constrained
        )
        self._horizon = Horizon(setup, horizon_steps or setup.horizon_steps, extend, constrained)
        self._history = self._horizon.history
        self._rationing = Rationing(setup, self._history)
        rotation, loads = setup.case.scenario.loads.rotation, len(setup.case.feeder.loads)
        self._rotation = Rotation(rotation, loads) if rotation and not horizon_steps else None
        self._active_limits = ActiveLimits()
        self._neighbourhoods = ProblemFactory(setup.model, plain=False)
        self._exhaustive = (
            constrained or self.settings.prove or self.settings.formulation == "plain"
        )
        self._aimed: tuple[Damage, Solution] | None = None
        self._at_rest: AtRest | None = None
        self._sees_more = bool(extend or self.settings.foresight or setup.case.homes)
        """Whether its plans depend on more than the present state, demand and damage."""

    def decide(self, situation: Situation, outlook: Outlook, check: Check | None) -> Decision:
        self._history.note(situation, self.setup.scope.network)
        if self._rotation:
            self._rotation.note(situation, self.setup.scope.network)
        scope, at_rest = self.setup.scope, self._at_rest
        if at_rest and (decision := at_rest.repeated(scope, situation, outlook)):
            return decision
        decision = super().decide(situation, outlook, check)
        if not (self._rotation or self._sees_more):
            self._at_rest = AtRest.after(scope, situation, decision)
        return decision

    def rest(self) -> None:
        """Frees what only saves time in the next decision. A district has too much of it."""
        self._neighbourhoods.forget()
        self._driver.problems.forget()

    def prepares(self, context: Context) -> bool:
        """Whether foresight shows damage within the horizon, for which batteries can be charged."""
        outlook = context.outlook
        return context.problem.stores_energy and any(
            outlook.damage(step).names for step in outlook.changes() if step < self._horizon.steps
        )

    def plan(self, context: Context) -> None:
        problem, check, clock = context.problem, context.check, context.clock
        if check and self._has_nothing_to_decide(context):
            verdict = check(context.situation.state)
            assert verdict.solution is not None
            context.offer(Decision((Stage((), verdict.solution.state, verdict),)))
            _report(context, finished=True, gap=0.0)
            return
        start = context.first if problem.effort.narrows_models and not self._exhaustive else None
        feedback, anchor = first_feedback(problem, check, self._active_limits, start)
        future = self._look_ahead(context, feedback, anchor)
        plain = partial(build_first_move, self.settings.solver, future)

        def build(problem: RestorationProblem, feedback: AcFeedback) -> Milp:
            program = plain(problem, feedback)
            if self._extend:
                self._extend(program)
            return program

        with clock.working(self._work(problem)):
            if check is None:
                self._unchecked(context, build, feedback)
                return
            loop = AcLoop(problem, build, feedback, check, clock, self.settings.max_rounds)
            loop.build_on_the_way = plain
            if start:
                if future.holds_back:  # the quick search's plan spares nothing
                    start = loop.dispatch(problem.topology_of(start.state)) or start
                cost = problem.cost(start.state) if future.is_empty else None
                loop.feedback, loop.incumbent = feedback, Incumbent(start, cost, context.sequencer)
            self._search(context, loop, future)

    def _has_nothing_to_decide(self, context: Context) -> bool:
        """Whether the grid safely serves all within reach as things stand, and nothing is left to
        dispatch. No model could then lower the cost."""
        problem, first, now = context.problem, context.first, context.situation
        if self._exhaustive or self._sees_more or problem.feeder.ders:
            return False
        if not (first and context.check):
            return False
        stands = first is context.check(now.state).solution and not problem.dark_kw(first.state)
        return stands and has_fewest_operations(problem, first.state)

    def _work(self, problem: RestorationProblem) -> float:
        return math.inf if self._exhaustive else problem.effort.milp_work

    def _look_ahead(
        self, context: Context, feedback: AcFeedback, anchor: Solution | None
    ) -> Future:
        problem, clock, first, future = context.problem, context.clock, context.first, Future()
        guess = problem.topology_of(first.state) if first else problem.present
        ration, beyond = self._rations(context)
        foresight = self.settings.foresight
        if self._exhaustive or not first or later_periods_matter(problem, first, ration, foresight):
            try:
                with clock.working(self._work(problem)):
                    future = self._lasting(context, ration) or self._horizon.plan(
                        problem, feedback, context.outlook, anchor, clock, guess, beyond
                    )
            except SearchStopped as stop:
                context.cut_short = LookAheadStopped(stop)
        if ration:
            on_grid = {d: kwh for d, kwh in future.reserved_kwh.items() if d not in ration.islanded}
            future = replace(future, reserved_kwh=on_grid, ration=ration)
        if self._rotation:
            due = ration.model.served_shares() if ration else None
            future = replace(future, turns=self._rotation.turns(problem, first, due))
        if problem.scope.times.instant:
            return future
        return replace(future, worth_min=self._horizon.worth_min(problem, context.outlook))

    def _lasting(self, context: Context, ration: Ration | None) -> Future | None:
        """The future of the quick search's plan, if that needs no stock and never has to change.

        Islands that have a `ration` are left to it.
        """
        problem, first, check = context.problem, context.first, context.check
        if self._exhaustive or self._sees_more or not (first and check):
            return None
        if (buses := served_without_stock(problem, first, ration)) is None:
            return None
        return self._horizon.if_it_lasts(problem, context.outlook, check, first.state, buses)

    def _rations(self, context: Context) -> tuple[Ration | None, EnergyModel | None]:
        """The energy model that follows the first move, or else the one that follows the horizon.

        A user's constraints, and the plain formulation, need the network in all of the horizon.
        """
        horizon, best = self._horizon, self._under_way(context) or context.first
        if horizon.steps == 1:
            return None, None
        plan = partial(self._rationing.plan, context.problem, context.outlook, best)
        if not (self.constrained or horizon.plain):
            return plan(1), None
        return None, ration.model if (ration := plan(horizon.steps)) else None

    def _search(self, context: Context, loop: AcLoop, future: Future) -> None:
        def offer(best: Checked) -> None:
            context.offer(Decision(best.stages, correction=best.proposal.correction))

        first, finished = loop.incumbent.solution if loop.incumbent else context.first, False
        loop.rejections, loop.offer = context.rejections, offer
        loop.guess = first.state if first else None
        around = neighbourhoods(
            context.problem, self._neighbourhoods, lambda: loop.leading, future.is_empty
        )
        with suppress(OutOfWork):
            loop.run(around if loop.incumbent else ())
            finished = not context.clock.work_ran_out
        if not loop.incumbent:
            self._consider_known_plans(context, loop, future, finished)
        if loop.best:
            plan = loop.best.stages[-1].verdict and loop.best.stages[-1].verdict.solution
            if plan and not self.constrained:
                leaner = self._with_lower_losses(context, plan, future, loop.feedback)
                if leaner is not plan and (stages := loop.order(leaner.state)):
                    offer(replace(loop.best, stages=stages))
                    plan = leaner
            self._aimed = (context.situation.period.damage, plan) if plan else None
        elif not (loop.incumbent and self._offers_incumbent(context, loop, future)):
            return
        _report(context, finished, loop.least_cost - loop.bound)

    def _consider_known_plans(
        self, context: Context, loop: AcLoop, future: Future, finished: bool
    ) -> None:
        """Tries the quick search's plan, and the one under way, against what the loop has found."""
        judged_alike = future.is_empty or not (finished or future.holds_back) or loop.best is None
        if first := context.first:
            # A plan that saves stored energy for later is behind on purpose.
            draws = draws_on_storage(first, context.situation.period.normal)
            saves = not judged_alike and (draws or future.holds_back)
            if (loop.is_behind(first) and not saves) or loop.has_needless_operations(first):
                loop.start_from(first, as_it_is=judged_alike)
        if (under_way := self._under_way(context)) and loop.switches_more_than(under_way):
            loop.start_from(under_way, as_it_is=False)

    def _offers_incumbent(self, context: Context, loop: AcLoop, future: Future) -> bool:
        """Offers the way to the plan that no proposal has beaten, and says if it leads there."""
        assert loop.incumbent is not None
        plan = loop.incumbent.solution
        leaner = self._with_lower_losses(context, plan, future, loop.feedback)
        stages, reached = context.sequencer.towards(dict.fromkeys((leaner, plan)))
        if reached:
            context.offer(Decision(stages, correction=loop.incumbent.correction))
        elif around := _way_with_margin(context, stages):
            context.offer(Decision(around))
            context.facts["stopped"] = str(StopReason.FINISHED)
        else:
            if stages:
                context.offer(Decision(stages))
            context.cut_short = context.cut_short or NoSafeOrder()
        return bool(reached)

    def _under_way(self, context: Context) -> Solution | None:
        """The state that the last plan leads to, while it is under way and no damage is new."""
        now = context.situation
        if self._aimed and now.memory.ordered_min and self._aimed[0] == now.period.damage:
            return self._aimed[1]
        return None

    def _unchecked(self, context: Context, build: Build, feedback: AcFeedback) -> None:
        problem = context.problem
        proposal = build(problem, feedback).choose(context.clock)
        if stages := proposal and context.sequencer.order(proposal.state):
            context.offer(Decision(stages))

    def _with_lower_losses(
        self, context: Context, plan: Solution, future: Future, feedback: AcFeedback
    ) -> Solution:
        """A plan that is as good and has lower losses, or else this one."""
        model, scope = self.setup.model, self.setup.scope
        assert context.check is not None

        def violation_norm(state: State) -> float:
            """How far the linear model puts a state outside its limits at the coming peak."""
            if future.heaviest is None:
                return 0.0
            limits = future.heaviest.limits
            flows = model.solve(state, future.heaviest.conditions, feedback.correction)
            sag_pu = (limits.vmin_pu - flows.v_pu)[flows.supply.nodes].max(initial=0.0)
            return float(sag_pu + (flows.loading - limits.loading).max(initial=0.0))

        def wait_min(state: State) -> float:
            now = context.situation
            operations = operations_between(scope.network, now.state, state)
            return sum(scope.times.wait_min(now.memory, [operation]) for operation in operations)

        def as_good(state: State) -> bool:
            if scope.network.supply(state).open_poles is not None:
                return False  # no exchange is worth feeding through a bank with a pole out
            return all(
                measure(state) <= measure(plan.state) for measure in (wait_min, violation_norm)
            )

        return least_losses(context.problem, plan, context.check, as_good)


def _way_with_margin(context: Context, part: Sheet) -> Sheet | None:
    """The sheet to another plan, where local controls spoil all but a `part` of the best."""
    problem, check = context.problem, context.check
    if not (check and problem.scope.has_local_controls):
        return None
    verdict = part[-1].verdict if part else check(problem.situation.state)
    if not (verdict and verdict.safe and verdict.solution):
        return None
    plans = plans_with_margin(problem, check, context.clock, verdict.solution)
    stages, reached = context.sequencer.towards(plans)
    return stages if reached else None


def _report(context: Context, finished: bool, gap: float) -> None:
    """Says what the search has shown. `gap` is the cost above the model's bound, in operations."""
    problem, facts = context.problem, context.facts
    facts["stopped"] = str(StopReason.PROVEN if finished else StopReason.WORK_LIMIT)
    assert context.offered is not None
    dark_kw = problem.dark_kw(context.offered.stages[-1].state)
    if finished and dark_kw:
        bonus = f", with load that has supply worth {100 * problem.scope.min_gain:g} % more"
        facts["proof_covers"] = "the linear model" + (bonus if problem.scope.min_gain else "")
    elif dark_kw:
        facts["model_gap_kw"] = round(float(np.clip(gap * problem.operation_kw, 0.0, dark_kw)), 3)
