"""Propose, check in AC, correct, and propose again, until no better plan is in sight."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...feeders_dss.grid.state import State
from ...feeders_dss.linear.lindistflow import Correction
from ...feeders_dss.operation.limits import Period, Verdict
from ...feeders_dss.operation.solution import Solution
from ..ac_feedback import AcFeedback, backed_off, rejections_of
from ..local_search.search import QuickSearch
from ..models.milp import Milp, Proposal
from ..problem import RestorationProblem, Topology
from ..solvers.deadline import Clock
from ..solvers.errors import NoSafeOrder, OutOfRounds
from ..strategy import Check, Stage
from ..switching.order import Policy
from ..switching.sequencer import Sequencer

Build = Callable[[RestorationProblem, AcFeedback], Milp]

_DISPATCH_ROUNDS = 8
"""The dispatches in one topology. The back-off triples in each, and soon exceeds any error."""
_LIGHTER = 0.6
"""The share of its load with which a proposal that has no AC solution is solved, to learn from."""


@dataclass(frozen=True, eq=False)
class Checked:
    """A proposal that AC has passed, with the stages that lead to it."""

    proposal: Proposal
    stages: tuple[Stage, ...]


@dataclass(eq=False)
class Incumbent:
    """A safe plan that proposals have to beat. It is put in order only if none does."""

    solution: Solution
    cost: float | None
    """The plan's cost in operations; None until the model has priced its later periods."""
    sequencer: Sequencer
    correction: Correction | None = None
    """What the model was corrected with, if its settings are the model's."""


class AcLoop:
    """The search by MILP, in which AC corrects each proposal.

    An `incumbent` is given where a model costs many power flows to build. Each round then builds
    only one, and the quick search finds the settings that the loop would else solve it again for.
    """

    def __init__(
        self,
        problem: RestorationProblem,
        build: Build,
        feedback: AcFeedback,
        check: Check,
        clock: Clock,
        rounds: int,
        offer: Callable[[Checked], None] | None = None,
    ) -> None:
        """Sets up the search. `offer` is called with each plan that is the best so far."""
        self.problem, self.build, self.check, self.clock = problem, build, check, clock
        self.feedback = replace(feedback, allow_slack=not problem.fine_grained)
        self.rounds, self.offer = rounds, offer
        self.build_on_the_way = build
        """The model that finds settings for the states on the way to a plan."""
        self.best: Checked | None = None
        self.guess: State | None = None
        self.incumbent: Incumbent | None = None
        self.bound = -np.inf
        """The lower bound on the cost of any plan in the model."""
        self.rejections: list[str] = []
        self._start = feedback.correction
        self._learnt = False
        """Whether AC has shown something that keeps the last topology from coming up unchanged."""

    @property
    def leading(self) -> State:
        """The state of the best plan, or else the first guess, or else the present state."""
        return self.best.proposal.state if self.best else self.guess or self.problem.situation.state

    def run(self, neighbourhoods: Iterable[RestorationProblem] = ()) -> None:
        """Searches each neighbourhood in turn, and by default the whole problem.

        It leaves the result in `best`, and raises SearchStopped if it has to stop early.
        """
        for neighbourhood in neighbourhoods or [self.problem]:
            self._search(neighbourhood)

    def _search(self, neighbourhood: RestorationProblem) -> None:
        problem, seen = self.problem, Counter[object]()
        slack_rounds = min(problem.effort.slack_rounds, self.rounds // 3)
        worthwhile, excluded = problem.tolerance, self.feedback.excluded
        while True:
            self.clock.work(problem.effort.round_work)
            program = self.build(neighbourhood, replace(self.feedback, excluded=excluded))
            proposal = self._propose(program)
            if neighbourhood is problem:
                self.bound = program.bound
            if proposal is None:
                return
            topology = proposal.topology
            if proposal.cost > self.least_cost - worthwhile:
                self._take_settings(proposal)
                return
            dispatched = (self._tuned if self.incumbent else self._dispatch_until_safe)(proposal)
            if dispatched and self.incumbent and dispatched[0].cost >= self.least_cost:
                dispatched = None  # its settings have cost all that it gained
            stages = dispatched and self.order(dispatched[1].state, adapt=True)
            if dispatched and stages:
                self._consider(Checked(dispatched[0], stages))
                if dispatched[0].cost <= proposal.cost + worthwhile:
                    return
            elif dispatched:
                self.rejections.append(str(NoSafeOrder()))
            few = problem.scope.shedding == "breaker" and not problem.fine_grained
            loads = proposal.state.pickup.tobytes() if few else b""
            seen[topology, loads] += 1
            slack_rounds -= proposal.uses_slack
            allow_slack = self.feedback.allow_slack and slack_rounds > 0
            self.feedback = replace(self.feedback, allow_slack=allow_slack)
            if seen[topology, loads] > 1 or not self._learnt or (dispatched and not stages):
                excluded = (*excluded, topology)

    @property
    def least_cost(self) -> float:
        """The cost of the best plan or of the incumbent, which a proposal has to beat."""
        cost = self.best.proposal.cost if self.best else np.inf
        if self.incumbent and self.incumbent.cost is not None:
            return min(cost, self.incumbent.cost)
        return cost

    def _propose(self, program: Milp) -> Proposal | None:
        problem, incumbent = program.problem, self.incumbent
        if incumbent and incumbent.cost is None:
            with self.clock.uncounted():
                priced = program.sketch(self.clock, problem.topology_of(incumbent.solution.state))
            incumbent.cost = priced.cost if priced else self.problem.cost(incumbent.solution.state)
        if self.guess:
            program.suggest([problem.topology_of(self.leading)])
        return program.sketch(self.clock) if incumbent else program.choose(self.clock)

    def _take_settings(self, proposal: Proposal) -> None:
        """Gives the incumbent the model's settings, which charge batteries and rest generators."""
        problem, incumbent = self.problem, self.incumbent
        if self.best or not (incumbent and problem.has_settings):
            return
        same = problem.topology_of(proposal.state) == problem.topology_of(incumbent.solution.state)
        if same and proposal.cost <= self.least_cost + 1e-6:
            verdict = self.check(proposal.state)
            if verdict.safe and verdict.solution:
                incumbent.solution, incumbent.cost = verdict.solution, proposal.cost
                incumbent.correction = proposal.correction

    def _tuned(self, proposal: Proposal) -> tuple[Proposal, Solution] | None:
        """The proposal with the quick search's settings if AC turns its own down; or None."""
        problem, verdict = self.problem, self.check(proposal.state)
        self._learn(verdict)
        self._learnt = problem.fine_grained
        if not verdict.safe:
            self.rejections.append(str(verdict.violations[0]))
            verdict = QuickSearch(problem, self.check).settle(proposal.state)
        if not (verdict.safe and (ac := verdict.solution)):
            return None
        cost = proposal.cost + problem.cost(ac.state) - problem.cost(proposal.state)
        return replace(proposal, state=ac.state, cost=cost), ac

    def _learn(self, verdict: Verdict, remember: bool = True) -> bool:
        """Corrects the model at a verdict's solution, and says if it has noted a broken limit."""
        new = rejections_of(verdict) if remember else ()
        self.feedback = replace(self.feedback, rejections=self.feedback.rejections + new)
        if verdict.solution:
            correction = self.problem.model.correct(verdict.solution, self._start)
            self.feedback = replace(self.feedback, correction=correction)
        return bool(new)

    def start_from(self, plan: Solution, as_it_is: bool) -> None:
        """Takes a safe state as a candidate: with the model's settings, or else `as_it_is`."""
        problem, feedback = self.problem, self.feedback
        topology = problem.topology_of(plan.state)
        correction = problem.model.correct(plan, self._start)
        self.feedback = replace(feedback, correction=correction, rejections=(), allow_slack=False)
        proposal = self.build(problem, self.feedback).dispatch(topology, self.clock)
        dispatched = self._dispatch_until_safe(proposal, rounds=3)
        self.feedback = replace(
            self.feedback, rejections=feedback.rejections, allow_slack=feedback.allow_slack
        )
        cost = problem.cost(plan.state)
        if dispatched and (stages := self.order(dispatched[1].state, adapt=True)):
            self._consider(Checked(dispatched[0], stages))
            if (
                problem.stores_energy
                or problem.cost(dispatched[1].state) <= cost + problem.tolerance
            ):
                return
        if as_it_is and (stages := Sequencer.tuning(problem, self.check).order(plan.state)):
            self._consider(Checked(Proposal(plan.state, topology, cost, correction, False), stages))

    def is_behind(self, plan: Solution) -> bool:
        """Whether a safe state would cost less than the best plan, for this step alone."""
        return not self.best or self.problem.is_behind(self.best.stages[-1].state, plan.state)

    def has_needless_operations(self, plan: Solution) -> bool:
        """Whether a safe state is about as good as the best plan, and takes fewer operations.

        A topology is chosen with breakers as fractions, so its gain can vanish once they are whole.
        """
        if self.best is None or not self.switches_more_than(plan):
            return False
        return not self.problem.is_behind(plan.state, self.best.stages[-1].state)

    def switches_more_than(self, plan: Solution) -> bool:
        """Whether the best plan takes more operations than a given one."""
        operations = self.problem.operations_to
        return self.best is not None and (
            operations(self.best.stages[-1].state) > operations(plan.state)
        )

    def _consider(self, plan: Checked) -> None:
        if not self.best or self._beats(plan.proposal, self.best.proposal):
            self.best = plan
            if self.offer:
                self.offer(plan)

    def _beats(self, one: Proposal, other: Proposal) -> bool:
        """Whether one proposal is better than another.

        With fine shedding, a gain within the tolerance is rounding, and worth no operation.
        """
        problem = self.problem
        more = problem.operations_to(one.state) - problem.operations_to(other.state)
        margin = problem.tolerance * np.sign(more) if problem.fine_grained else 0.0
        return bool(one.cost + margin < other.cost)

    def order(self, target: State, adapt: bool = False) -> tuple[Stage, ...] | None:
        """The sheet to a target, with this model's settings for the states on the way."""
        if self.incumbent:
            return self.incumbent.sequencer.order(target)
        return Sequencer(self.problem, self.check, Policy(self.redispatch, adapt)).order(target)

    def dispatch(self, topology: Topology) -> Solution | None:
        """The AC solution of safe set-points in a given topology; None if none are found."""
        proposal = self.build(self.problem, self.feedback).dispatch(topology, self.clock)
        dispatched = self._dispatch_until_safe(proposal)
        return dispatched[1] if dispatched else None

    def redispatch(self, state: State, period: Period) -> State | None:
        """Settings for a state on the way to a plan. What it learns there is not kept."""
        aside, situation = copy(self), replace(self.problem.situation, period=period)
        aside.problem = replace(self.problem, situation=situation)
        aside.build = self.build_on_the_way
        aside.check = partial(self.check, period=period)
        aside.feedback = replace(self.feedback, excluded=())
        aside.rejections, aside.rounds = [], _DISPATCH_ROUNDS + 1
        dispatched = aside.dispatch(self.problem.topology_of(state))
        return dispatched.state if dispatched else None

    def _dispatch_until_safe(
        self, proposal: Proposal | None, rounds: int = _DISPATCH_ROUNDS
    ) -> tuple[Proposal, Solution] | None:
        """Corrects the model and solves for new set-points in one topology, until AC agrees."""
        problem, back_off = self.problem, dict[tuple[str, str], float]()
        self._learnt = False
        for attempt in range(rounds):
            if proposal is None:
                return None
            if len(self.rejections) >= self.rounds:
                raise OutOfRounds(self.rounds)
            verdict = self.check(proposal.state)
            if not verdict.safe:
                self.rejections.append(str(verdict.violations[0]))
            noted = self._learn(verdict, remember=attempt == 0 or not verdict.solution)
            if (ac := verdict.solution) is None:
                self._learn_from_lighter(proposal.state)
                return None
            self._learnt |= noted or verdict.safe
            if verdict.safe:
                return proposal, ac
            if not problem.has_settings:
                return None
            back_off = backed_off(back_off, verdict.violations)
            exact = replace(
                self.feedback, allow_slack=False, back_off=back_off, rejections=(), last=ac
            )
            proposal = self.build(problem, exact).dispatch(proposal.topology, self.clock)
        return None

    def _learn_from_lighter(self, state: State) -> None:
        """Corrects the model at a lighter copy of a state that has no AC solution.

        The losses there bring the model nearer to the collapse than it was.
        """
        self._learn(self.check(replace(state, pickup=_LIGHTER * state.pickup)), remember=False)
