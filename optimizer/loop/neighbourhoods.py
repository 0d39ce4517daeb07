"""The MILP on a large network: it improves a first plan, within a budget of work.

The first neighbourhood holds the switches near those that the plan operates or leaves load behind.
All others stay as they are, so their cells merge and the model is small. While work is left, it
widens. The last one is the whole network, and only that one proves anything. A plan that serves all
that can be reached goes straight to that, if it is not too large.

Building a model costs many power flows here. So a proposal that AC turns down gets other settings
from the quick search, and only the plan that wins in the end is put in order.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pyomo.core as pyo

from ...feeders_dss.operation.solution import Solution
from ..ac_feedback import AcFeedback, rejections_of
from ..local_search.search import QuickSearch
from ..models.milp import Proposal
from ..problem import ProblemFactory, RestorationProblem, Topology
from ..solvers.deadline import Clock
from ..solvers.errors import OutOfWork
from ..strategy import Check
from .ac_loop import Build

_FIRST_SIZE = 16
"""The free switches of the first neighbourhood. Each further one has twice as many."""
_TOO_MANY_SWITCHES = 400
"""The number of switches beyond which the whole network is not searched.

The root node of its MILP alone would take more than all the work.
"""
_NODES_TO_NARROW = 5000
"""The number of nodes beyond which reducing the feeder anew costs more than narrowing saves."""


@dataclass(frozen=True, eq=False)
class Improvement:
    """A safe state that the neighbourhood search has found, with the proposal behind it."""

    solution: Solution
    cost: float
    """The plan's cost in the model."""
    proposal: Proposal | None = None


class NeighbourhoodSearch:
    """Solves the MILP over ever wider neighbourhoods of a safe plan."""

    def __init__(
        self,
        problem: RestorationProblem,
        build: Build,
        feedback: AcFeedback,
        check: Check,
        clock: Clock,
        problems: ProblemFactory,
    ) -> None:
        self.problem, self.build, self.check, self.clock = problem, build, check, clock
        self.feedback, self._start, self._problems = feedback, feedback.correction, problems
        self.found: list[Improvement] = []
        """Safe states, each at least as good as the one before."""
        self.rejections: list[str] = []
        self.bound = -np.inf
        """The lower bound on the cost of any plan in the model of the whole network."""

    def run(self, first: Solution, looks_ahead: bool) -> bool:
        """Whether the search ended before the work did. If the model `looks_ahead`, its cost is
        more than that of this step."""
        cost = self._model_cost(first) if looks_ahead else self.problem.cost(first.state)
        self.found.append(Improvement(first, cost))
        with suppress(OutOfWork):
            for neighbourhood in self._neighbourhoods():
                self._search(neighbourhood)
            return not self.clock.work_ran_out
        return False

    def _model_cost(self, plan: Solution) -> float:
        program = self.build(self.problem, self.feedback)
        solved = program.dispatch(self.problem.topology_of(plan.state), self.clock)
        return float(pyo.value(program.cost)) if solved else self.problem.cost(plan.state)

    def _search(self, neighbourhood: RestorationProblem) -> None:
        problem, excluded = self.problem, list[Topology]()
        while True:
            self.clock.work(problem.effort.round_work)
            best = self.found[-1]
            program = self.build(neighbourhood, replace(self.feedback, excluded=tuple(excluded)))
            program.suggest([neighbourhood.topology_of(best.solution.state)])
            proposal = program.sketch(self.clock)
            if neighbourhood is problem:
                self.bound = program.bound
            if proposal is None:
                return
            if proposal.cost > best.cost - problem.tolerance:
                self._take_settings(proposal)
                return
            if self._verify(proposal) <= proposal.cost + problem.tolerance:
                return
            if proposal.topology in excluded or not problem.fine_grained:
                excluded.append(proposal.topology)

    def _take_settings(self, proposal: Proposal) -> None:
        """Takes the model's settings, which charge batteries and let generators rest."""
        problem, best = self.problem, self.found[-1]
        same = problem.topology_of(proposal.state) == problem.topology_of(best.solution.state)
        if same and problem.has_settings and proposal.cost <= best.cost + 1e-6:
            verdict = self.check(proposal.state)
            if verdict.safe and verdict.solution:
                self.found[-1] = Improvement(verdict.solution, proposal.cost, proposal)

    def _verify(self, proposal: Proposal) -> float:
        """Checks a proposal in AC, tunes it if need be, and gives its cost; inf if unsafe."""
        problem, verdict = self.problem, self.check(proposal.state)
        rejections = self.feedback.rejections + rejections_of(verdict)
        self.feedback = replace(self.feedback, rejections=rejections)
        if verdict.solution:
            correction = problem.model.correct(verdict.solution, self._start)
            self.feedback = replace(self.feedback, correction=correction)
        if not verdict.safe:
            self.rejections.append(str(verdict.violations[0]))
            verdict = QuickSearch(problem, self.check).settle(proposal.state)
        if not (verdict.safe and verdict.solution):
            return np.inf
        cost = proposal.cost + problem.cost(verdict.solution.state) - problem.cost(proposal.state)
        if cost < self.found[-1].cost:
            self.found.append(Improvement(verdict.solution, cost, proposal))
        return cost

    def _neighbourhoods(self) -> Iterator[RestorationProblem]:
        problem, size = self.problem, _FIRST_SIZE
        lacking_kw = problem.reachable_kw - problem.served_kw(self.found[-1].solution.state)
        narrows = lacking_kw > 1e-6 and len(problem.feeder.nodes) < _NODES_TO_NARROW
        narrows |= len(problem.switches) > _TOO_MANY_SWITCHES
        while narrows and 3 * size < len(problem.switches):
            self.clock.work(0)
            plan = problem.topology_of(self.found[-1].solution.state)
            operable = np.zeros_like(problem.scope.operable)
            operable[_nearest(problem, plan, size)] = True
            scope = replace(problem.scope, operable=operable & problem.scope.operable)
            yield replace(self._problems.frame(scope, problem.situation), whole=problem)
            size *= 2
        yield problem


def _nearest(problem: RestorationProblem, plan: Topology, count: int) -> list[int]:
    """The switches that must stay in the model, and a given number of the nearest others."""
    network, switches, live = problem.network, problem.switches, problem.feeding(plan)
    usual = {s for s in switches if not network.branches[s].normally_open}
    changed = (plan.closed ^ problem.present.closed) | (problem.present.closed ^ usual)
    barred = problem.barred_cells
    chosen = changed | {s for s, switch in switches.items() if barred & {*switch.cells}}
    by_name = sorted(switches, key=lambda s: switches[s].name)  # whatever the order of the file
    at_cell = defaultdict(list)
    for s, switch in ((s, switches[s]) for s in by_name):
        for cell in switch.cells:
            at_cell[cell].append(s)
    edge = [s for s, switch in switches.items() if sum(cell in live for cell in switch.cells) == 1]
    cells = list(
        dict.fromkeys(c for s in by_name if s in changed or s in edge for c in switches[s].cells)
    )
    seen, wanted = set(cells), len(chosen) + count
    for cell in cells:
        if len(chosen) >= wanted:
            break
        chosen |= set(at_cell[cell])
        further = [c for s in at_cell[cell] for c in switches[s].cells if c not in seen]
        seen.update(further)
        cells.extend(further)
    return sorted(chosen)
