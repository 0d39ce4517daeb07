"""Column-and-constraint generation, with each worst case solved in AC and fed back.

    min over switching z   max over points a of the set   min over recourse y   load lost(z, a, y)

The master knows only the points found so far, and so gives the lower bound. The worst case of its
plan gives the upper bound, and the next point.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....feeders_dss.grid.state import State
from ....feeders_dss.linear.lindistflow import Correction
from ....feeders_dss.operation.solution import Solution
from ...ac_feedback import AcFeedback, ActiveLimits
from ...builders.topology import assign_topology
from ...problem import GAP, RestorationProblem, Topology
from ...solvers.deadline import Clock
from ...solvers.errors import OutOfRounds
from ...solvers.variables import pinned
from ...strategy import Check, Setup, Stage
from .columns import RobustPeriod
from .exposure import UncertainPeriod
from .judge import Assessment, WorstCaseEvaluator
from .losses import Losses
from .master import CcgMaster
from .recourse import Outcome

_REFINING_ROUNDS = 8
"""The most AC corrections of a topology's capacitors and breakers, before the master moves on."""
_NEW_COLUMN = 0.25
"""The extra loss, as a share of the tolerance, from which a point becomes a new column."""
_SLACK_ROUNDS = 3
"""The number of plans just outside a limit of the corrected model that are tried in AC."""


@dataclass(frozen=True, eq=False)
class RobustContext:
    """What stays the same while budgets are tried."""

    setup: Setup
    problem: RestorationProblem
    losses: Losses | None
    hold_topology: bool
    check: Check | None
    present: Solution | None
    order: Callable[[State], tuple[Stage, ...] | None]
    active_limits: ActiveLimits
    most_lost_kw: float = np.inf
    """The most weighted load, in kW, that the master may expect a plan to lose."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """A plan for all periods, and how it fares in each."""

    topologies: tuple[Topology, ...]
    judges: tuple[WorstCaseEvaluator, ...]
    assessments: tuple[Assessment, ...]
    effort: float
    """What the master charges for the plan besides lost load, in switch operations."""
    lost_kw: float
    """The weighted load that is lost in the worst cases, in kW, as a mean over the horizon."""
    stages: tuple[Stage, ...] = ()

    @property
    def worst(self) -> list[Outcome]:
        return [assessment.outcomes[0] for assessment in self.assessments]

    @property
    def safe(self) -> bool:
        return all(outcome.safe for outcome in self.worst)


class ColumnConstraintGeneration:
    """One search by column-and-constraint generation, over the uncertainty sets of some periods."""

    def __init__(
        self, task: RobustContext, exposures: Sequence[UncertainPeriod], clock: Clock
    ) -> None:
        self.task, self.clock = task, clock
        hours = sum(exposure.hours for exposure in exposures)
        self.stretches = [RobustPeriod(e, e.hours / hours) for e in exposures]
        self.budget = max(exposure.set.budget for exposure in exposures)
        self.best: Candidate | None = None
        self.log: list[dict[str, Any]] = []
        self.rejections: list[str] = []
        self.big_m_share = 0.0
        self.finished = False
        """Whether the search ran to its end, and left no room for a better plan."""
        self.out_of_nodes = False
        """Whether the last master stopped at `max_nodes`, so that it may have missed one."""
        self._nodes = task.setup.settings.robust.max_nodes
        self._start = task.problem.model.uncorrected
        if task.present:
            self._start = self._correction(task.present)
        self._first_feedback = AcFeedback(self._start, task.active_limits)
        for stretch in self.stretches:
            stretch.add(stretch.heaviest(), self._first_feedback)

    def run(self, any_plan: bool = False) -> None:
        """Leaves the robust plan, if any, in `best`. Raises SearchStopped if it is cut short.

        With `any_plan`, the first robust plan will do.
        """
        tolerance, slack_rounds = self.task.problem.tolerance, 0
        seen: set[tuple[Topology, ...]] = set()
        for _ in range(self.task.setup.settings.max_rounds):
            master = self._master(allow_slack=slack_rounds > 0 and not self.best)
            row = self._new_row()
            bound = master.propose(self.clock, np.inf if any_plan else GAP, self._nodes)
            self.out_of_nodes = bound is not None and not (any_plan or bound.proven)
            if bound is None:
                if self.best or slack_rounds or not self.task.check:
                    self.finished = True
                    return
                slack_rounds = 1
                continue
            row["lower_bound_kw"] = None if any_plan else bound.lost_kw
            if self.best and bound.cost > self._cost(self.best) - tolerance:
                self.finished = bound.proven
                return
            candidate, cost = self._refine(master, any_plan)
            usable = self._consider(candidate)
            row["result"] = "robust" if usable else "feasibility cut"
            if self.best:
                row["upper_bound_kw"] = self.best.lost_kw
                # The master would only repeat itself if it has learnt nothing that matters.
                same = abs(cost - bound.cost) <= tolerance or candidate.topologies in seen
                if any_plan or (usable and same):
                    # The model may be off by one tolerance from its bound, and AC by another.
                    met = self._cost(self.best) - bound.cost <= 2 * tolerance
                    self.finished = bound.proven and met
                    return
            elif slack_rounds and (slack_rounds := slack_rounds + 1) > _SLACK_ROUNDS:
                return
            seen.add(candidate.topologies)
        raise OutOfRounds(len(self.log))

    def _master(self, allow_slack: bool = False) -> CcgMaster:
        task, solver = self.task, self.task.setup.settings.solver
        master = CcgMaster(
            task.problem, self.stretches, task.losses, task.hold_topology, solver, allow_slack
        )
        for worst in master.model.worst.values():
            worst.setub(task.most_lost_kw / task.problem.operation_kw)
        present = [task.problem.present] * len(self.stretches)
        guesses = self.best.topologies if self.best else present
        master.suggest([t for t, s in zip(guesses, self.stretches, strict=True) for _ in s.columns])
        return master

    def _refine(self, master: CcgMaster, any_plan: bool) -> tuple[Candidate, float]:
        """The master's topologies with the best capacitors and breakers, and what the master makes
        of them once it has learnt from AC.
        """
        tried, tolerance = [self._judge(master)], self.task.problem.tolerance
        cost = master.proposal().cost
        for _ in range(_REFINING_ROUNDS):
            last = tried[-1]
            if last.safe and (any_plan or abs(self._cost(last) - cost) <= tolerance):
                break
            if not (last.safe or master.has_steps):
                break
            master = self._master()
            pins = zip(master.leaders, last.topologies, strict=True)
            with pinned(
                pin for period_model, given in pins for pin in assign_topology(period_model, given)
            ):
                solved = master.propose(self.clock, GAP, self._nodes)
            cost = master.proposal().cost if solved else np.inf
            if not (solved and master.has_steps):
                break
            tried.append(self._judge(master))
        for column in (column for stretch in self.stretches for column in stretch.columns):
            column.leave_topology()
        return min(reversed(tried), key=lambda c: self._cost(c) if c.safe else np.inf), cost

    def _judge(self, master: CcgMaster) -> Candidate:
        task, judges, assessments = self.task, [], []
        for stretch, state in zip(self.stretches, master.states(), strict=True):
            exposure, known = stretch.exposure, tuple(c.deviation for c in stretch.columns)
            plan = _as_normal(task.problem, state, exposure)
            judges.append(
                WorstCaseEvaluator(task.setup, exposure.situation, plan, task.check, exposure)
            )
            assessments.append(judges[-1].assess(self.clock, known, any_failure=True))
            self.big_m_share = max(self.big_m_share, assessments[-1].big_m_share)
            self._learn(stretch, assessments[-1])
        worst_kw = [assessment.outcomes[0].lost_kw for assessment in assessments]
        return Candidate(
            tuple(master.proposal(leader).topology for leader in master.leaders),
            tuple(judges),
            tuple(assessments),
            master.proposal().cost - master.lost_kw / task.problem.operation_kw,
            float(np.dot(worst_kw, [stretch.share for stretch in self.stretches])),
        )

    def _learn(self, stretch: RobustPeriod, assessment: Assessment) -> None:
        """Adds the worst point as a column if it is worse than the known ones, and corrects them
        all.
        """
        worst, known = assessment.outcomes[0], {c.deviation.tobytes() for c in stretch.columns}
        old = [o for o in assessment.outcomes if o.deviation.tobytes() in known]
        slack_kw = _NEW_COLUMN * self.task.problem.tolerance * self.task.problem.operation_kw
        if not worst.safe or worst.lost_kw > old[0].lost_kw + slack_kw:
            stretch.add(worst.deviation, self._first_feedback)
        if not worst.safe and worst.verdict and worst.verdict.violations:
            self.rejections.append(str(worst.verdict.violations[0]))
        outcomes = {outcome.deviation.tobytes(): outcome for outcome in assessment.outcomes}
        for column in stretch.columns:
            if verdict := outcomes[column.deviation.tobytes()].verdict:
                column.learn(verdict, self._correction, lossless=self.task.losses is None)

    def _consider(self, candidate: Candidate) -> bool:
        """Keeps a plan if it is the best and the way to it is safe.

        A topology that fails is ruled out.
        """
        failed = [not outcome.safe for outcome in candidate.worst]
        if candidate.safe and (not self.best or self._cost(candidate) < self._cost(self.best)):
            expected = candidate.judges[0].expected
            if stages := expected.safe and self.task.order(expected.state):
                self.best = replace(candidate, stages=stages)
            else:
                self.rejections.append("no order of its operations keeps every state safe")
                failed[0] = True
        for stretch, topology, out in zip(
            self.stretches, candidate.topologies, failed, strict=True
        ):
            if out:
                stretch.excluded.append(topology)
        return not any(failed)

    def _correction(self, ac: Solution) -> Correction:
        correction, losses = self.task.problem.model.correct(ac, self._start), self.task.losses
        return losses.remainder(correction, ac) if losses else correction

    def _cost(self, candidate: Candidate) -> float:
        return candidate.effort + candidate.lost_kw / self.task.problem.operation_kw

    def _new_row(self) -> dict[str, Any]:
        """Starts a row of the log, with the bounds on the weighted load lost in the worst case."""
        self.log.append(
            {
                "budget": self.budget,
                "columns": sum(len(stretch.columns) for stretch in self.stretches),
                "lower_bound_kw": None,
                "upper_bound_kw": self.best.lost_kw if self.best else None,
                "result": "no better plan" if self.best else "no plan",
            }
        )
        return self.log[-1]


def _as_normal(problem: RestorationProblem, state: State, exposure: UncertainPeriod) -> State:
    """The state from which the recourse starts: the present taps, and normal DER set-points."""
    committed = np.array([bool(der.min_kw) for der in problem.feeder.ders], bool)
    normal = exposure.situation.period.normal
    der_kva = np.where(committed, state.der_kva, normal.der_kva)
    return replace(state, der_kva=der_kva, taps=problem.situation.state.taps)
