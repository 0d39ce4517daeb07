"""Model predictive control: plan over the horizon, then make the first move exact and check it."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from pyomo.common.gc_manager import PauseGC

from ..feeders_dss.state import State
from ..feeders_dss.switching import operations_between
from .builders import costs
from .builders.arrival import add_arrival_times, add_reopening, slowest_route_min, waiting
from .builders.topology import exclude_topology
from .clock import Clock, SolverError
from .exchange import least_losses
from .fallback import fall_back
from .horizon import Future, Horizon
from .lessons import Lessons, Watchlist
from .problem import Framer, Problem, Situation, Topology
from .program import Program
from .search import Search
from .sequence import sequence
from .strategy import Check, Decision, Fallback, Outlook, Setup


def build_first_move(problem: Problem, solver: str, future: Future, lessons: Lessons) -> Program:
    program = Program(problem, lessons, solver)
    slot = program.add_period(problem.situation.period, lessons.correction, exact=True)
    for topology in lessons.excluded:
        exclude_topology(slot, topology)
    program.cost = (
        costs.unserved_load(slot)
        + costs.dropped_load(slot)
        + costs.energy_shortfall(slot, future.reserved_kwh)
        + costs.abnormal_supply(slot)
        + costs.switching_effort(slot)
    )
    if future.worth_min is not None:
        add_reopening(slot, allowed=False)
        add_arrival_times(slot, min(slowest_route_min(problem), float(future.worth_min.max())))
        program.cost += waiting(slot, future.worth_min)
    if future.topologies:
        program.cost += costs.switching_to_come(slot, future.topologies[1])
    program.effort = costs.dispatch_effort(slot, lessons.last.state if lessons.last else None)
    program.suggest([future.topologies[0] if future.topologies else problem.present])
    return program


def blacked_out(problem: Problem, chosen: Topology) -> str | None:
    """A grid source that the plan stops, with the loss of load that it supplies now."""
    network, cells, live = problem.network, problem.cells, problem.feeding(chosen)
    for name in sorted(problem.present.forming - chosen.forming - network.der_index.keys()):
        supplied = problem.feeding(replace(problem.present, forming=frozenset({name})))
        loaded = set(cells.of_bus[network.load_bus[problem.served_now > 0]].tolist())
        if (loaded & supplied.keys()) - live.keys():
            return name
    return None


class Mpc:
    steers_homes = True

    def __init__(self, setup: Setup, horizon_steps: int | None = None) -> None:
        self.authority, self.model, self.settings = setup.authority, setup.model, setup.settings
        plain, steps = self.settings.formulation == "plain", horizon_steps or setup.horizon_steps
        self._framer = Framer(self.model, plain)
        self._horizon = Horizon(self.model, steps, self.settings.solver, plain)
        self._watchlist = Watchlist()

    def decide(self, situation: Situation, outlook: Outlook, check: Check | None) -> Decision:
        with PauseGC():  # collecting while thousands of variables are made would double the time
            return self._decide(situation, outlook, check)

    def _decide(self, situation: Situation, outlook: Outlook, check: Check | None) -> Decision:
        clock = Clock(60 * self.settings.time_limit_min)
        period = situation.period
        if not period.damage.names:
            normal = sequence(self.authority, situation, period.normal, check)
            if normal:
                return Decision(normal)
        problem = self._framer.frame(self.authority, situation)
        present = check(situation.state).solution if check else None
        correction = self.model.correct(present) if present else self.model.uncorrected
        lessons = Lessons(correction, self._watchlist)
        future, reason = Future(), ""
        best_for_now = partial(self._best_for_now, problem, lessons, clock)
        try:
            future = self._horizon.plan(problem, lessons, outlook, present, clock, best_for_now)
        except SolverError as error:
            reason = f"no plan for the later periods ({error})"
        if not self.authority.times.instant:
            future = replace(future, worth_min=self._horizon.worth_min(problem, outlook))
        build = partial(build_first_move, problem, self.settings.solver, future)
        if check is None:
            return self._unchecked(problem, build(lessons), clock)

        search = Search(problem, build, lessons, check, clock, self.settings.max_rounds)
        try:
            if not period.damage.names and (normal := search.order(period.normal)):
                return Decision(normal)
            search.run()
            self._lower_losses(search, future)
        except SolverError as error:
            reason = str(error)
        reason = reason or "the time limit was reached" * clock.ran_out
        rejections = tuple(search.rejections)
        if search.best is None:
            reason = reason or "the model allows no plan"
            return replace(fall_back(problem, check, reason), rejections=rejections)
        fallback: Fallback | None = "best_checked" if reason else None
        if lost := blacked_out(problem, search.best.proposal.topology):
            fallback = "shed"
            reason = f"no safe state was found with {lost} running"
            reason += f" ({rejections[-1]})" if rejections else ""
        return Decision(
            search.best.stages, rejections, fallback, reason, search.best.proposal.correction
        )

    def _best_for_now(self, problem: Problem, lessons: Lessons, clock: Clock) -> Topology:
        program = build_first_move(problem, self.settings.solver, Future(), lessons)
        proposal = program.choose(clock, share=0.3)
        return proposal.topology if proposal else problem.present

    def _unchecked(self, problem: Problem, program: Program, clock: Clock) -> Decision:
        try:
            proposal = program.choose(clock)
        except SolverError as error:
            return fall_back(problem, None, str(error))
        stages = proposal and sequence(self.authority, problem.situation, proposal.state, None)
        return Decision(stages) if stages else fall_back(problem, None, "the model allows no plan")

    def _lower_losses(self, search: Search, future: Future) -> None:
        best = search.best
        plan = best and best.stages[-1].verdict and best.stages[-1].verdict.solution
        if not (best and plan):
            return

        def strain(state: State) -> float:
            """How far the linear model puts a state outside its limits at the coming peak."""
            if future.heaviest is None:
                return 0.0
            limits = future.heaviest.limits
            flows = self.model.solve(state, future.heaviest.conditions, search.lessons.correction)
            sag_pu = (limits.vmin_pu - flows.v_pu)[flows.supply.nodes].max(initial=0.0)
            return float(sag_pu + (flows.loading - limits.loading).max(initial=0.0))

        def wait_min(state: State) -> float:
            now, times = search.problem.situation, self.authority.times
            operations = operations_between(self.authority.network, now.state, state)
            return sum(times.wait_min(now.memory, [operation]) for operation in operations)

        def as_good(state: State) -> bool:
            return all(measure(state) <= measure(plan.state) for measure in (wait_min, strain))

        leaner = least_losses(search.problem, plan, search.check, as_good)
        if leaner is not plan and (stages := search.order(leaner.state)):
            search.best = replace(best, stages=stages)
