"""Reconfiguration without integer variables: open the least used switches, dispatch, and check."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ...ac_feedback import AcFeedback, ActiveLimits, first_feedback
from ...builders.topology import assign_topology
from ...driver.context import Context
from ...driver.method import Method
from ...loop.ac_loop import AcLoop, Checked
from ...models.first_move import build_first_move
from ...models.look_ahead import Future, Horizon
from ...models.milp import Milp
from ...problem import ProblemFactory, RestorationProblem, Situation, Topology
from ...solvers.errors import OutOfRounds
from ...strategy import Capabilities, Decision, Setup
from .mesh_opf import Dispatch, RelaxedFlow
from .opening import SequentialOpening
from .rounding import Rounding


def build_rounded(
    solver: str, future: Future, problem: RestorationProblem, feedback: AcFeedback
) -> Milp:
    """The first move of `mpc`, with its whole numbers found by rounding."""
    program = build_first_move(solver, future, problem, feedback)
    program.session = Rounding(program.model, program.session)
    return program


def build_dispatch(
    solver: str, tree: Topology, future: Future, problem: RestorationProblem, feedback: AcFeedback
) -> Milp:
    """The rounded first move, held to one topology."""
    program = build_rounded(solver, future, problem, feedback)
    for variable, value in assign_topology(program.period_models[0], tree):
        variable.bounds = (value, value)
    return program


class Heuristic(Method):
    """Opens the least used switches of the mesh, and spares operations where it can."""

    capabilities = Capabilities(steers_homes=True, keeps_reserve=True)
    build = staticmethod(build_rounded)

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._problems = ProblemFactory(setup.model, self.settings.formulation == "plain")
        self._horizon = Horizon(setup, setup.horizon_steps)
        self._active_limits = ActiveLimits()

    def _frame(self, situation: Situation) -> RestorationProblem:
        """The decision's problem, in which a switch that is stuck closed counts as a line."""
        scope, stuck = self.setup.scope, situation.period.damage.stuck
        held = scope.network.closed(situation.state.open)
        held &= np.array([bool(b.names & stuck) for b in scope.network.branches], bool)
        return self._problems.frame(replace(scope, operable=scope.operable & ~held), situation)

    def choose(self, opening: SequentialOpening) -> tuple[Topology, Dispatch] | None:
        """The tree to dispatch and check; None if there is none."""
        return opening.best()

    def plan(self, context: Context) -> None:
        """Searches for a tree that passes the AC check.

        One that fails leaves its feedback in the model, and the search starts anew.
        """
        problem, check, clock = self._frame(context.situation), context.check, context.clock
        solver, rounds = self.settings.solver, self.settings.max_rounds
        feedback, present = first_feedback(problem, check, self._active_limits)
        periods, corrections = self._horizon.periods(problem, feedback, context.outlook, present)

        def offer(best: Checked) -> None:
            context.offer(Decision(best.stages, correction=best.proposal.correction))

        turned_down: list[Topology] = []
        while context.offered is None:
            if len(turned_down) >= rounds:
                raise OutOfRounds(rounds)
            horizon = periods, [feedback.correction, *corrections[1:]]
            relaxed = RelaxedFlow(problem, feedback, solver, horizon, clock)
            opening = SequentialOpening(relaxed, turned_down)
            if (found := self.choose(opening)) is None:
                return
            tree, future = found[0], Future(reserved_kwh=found[1].reserved_kwh)
            build = partial(build_dispatch, solver, tree, future)
            context.tables = {"openings": opening.log} if opening.log else {}
            turned_down.append(tree)
            if check is None:
                proposal = build(problem, feedback).dispatch(tree, clock)
                if stages := proposal and context.sequencer.order(proposal.state):
                    context.offer(Decision(stages))
                continue
            search = AcLoop(problem, build, feedback, check, clock, rounds, offer)
            search.rejections = context.rejections
            search.run()
            feedback = replace(search.feedback, allow_slack=False)


class Algorithm1(Heuristic):
    """The published algorithm: a new tree in every step, whatever the switches are now."""

    capabilities = Capabilities(steers_homes=True)

    def choose(self, opening: SequentialOpening) -> tuple[Topology, Dispatch] | None:
        return opening.published()
