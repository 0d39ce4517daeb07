"""The quick search: the trunk model proposes, AC decides, and the model is anchored there."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from ...feeders_dss.grid.state import State
from ...feeders_dss.operation.limit_tiers import LimitTiers
from ...feeders_dss.operation.limits import Limits, Verdict
from ...feeders_dss.operation.solution import Flows, Solution
from ...feeders_dss.typing import Bools
from ..effort import LEAST_CHECKS
from ..problem import RestorationProblem, Topology
from ..solvers.deadline import Clock
from ..strategy import Check
from .anchoring import anchored, barring, unloaded
from .descent import Descent
from .forest import Forest
from .moves import Moves, Work
from .settings import relievable, tuned, violation_norm
from .shedding import Shedding
from .tabu import TabuSearch
from .trunk_model import TrunkModel

_LEAST_WORK = 0.05
"""The share of the work that each descent gets at least, to answer what AC has just shown."""
_CURING = 2
"""Extra power flows for clearing a violation, as a multiple of the budget."""
_ROUNDS = 8
"""The most rounds of descent, check and anchoring. On a large feeder, power flows run out first."""
_CURABLE_PU2 = 0.4
"""The rise of the squared voltage by two regulators in series. Where power flows are dear, no worse
sag is tried."""
_MORE_DEMAND = 1.1
"""The factor on the trunk model's demand after a state has had no solution, or has failed twice.
Either shows only that the model promised too much."""
_SQUEEZED_PU, _PATIENCE = 0.00625, 3
"""Within a tap of the lowest voltage, an overvoltage is answered this often with less load before
its place is barred. That place is mostly a regulator, with all the feeder behind it."""
_PATIENCE_PER_WORK = 1.7e-7
"""The steps in vain that end the tabu search, per unit of its work and switch on a loop."""
_RELIEVING = 0.6
"""A transfer that only relieves must leave less than this share of the violation norm."""


class QuickSearch:
    """A local search for safe plans. `found` holds those it has met, each better than the last."""

    def __init__(
        self,
        problem: RestorationProblem,
        check: Check,
        healthy: Callable[[], Flows | None] = lambda: None,
    ) -> None:
        """The `healthy` feeder tells it what dark loads draw; else the linear model does."""
        self.problem, self._check, self._healthy = problem, check, cache(healthy)
        self.found: list[Verdict] = []
        self._barred: list[int] = []
        """The vertices that may not have supply."""
        self._checks = self._checks_left = problem.effort.quick_search_checks

    def check(self, state: State, **when: Any) -> Verdict:
        """The AC check, counted. Local controls start from where they are now."""
        self._checks_left -= 1
        local, now = self.problem.scope.local, self.problem.situation.state
        return self._check(local.resuming(state, now), **when)

    @cached_property
    def _trunk(self) -> TrunkModel:
        return TrunkModel(self.problem)

    @cached_property
    def _shedding(self) -> Shedding:
        return Shedding(self.problem, self.check)

    def settle(self, state: State) -> Verdict:
        """The state itself if it is safe; else with other settings, and then with less load."""
        problem, verdict = self.problem, self.check(state)
        if not verdict.safe:
            verdict = tuned(problem, self.check, verdict)
        if not verdict.safe and problem.scope.shedding != "none":
            if verdict.solution is None and verdict.violations[0].kind == "no_convergence":
                sheddable = problem.scope.sheddable & problem.network.supply(state).loads
                verdict = self.check(replace(state, pickup=np.where(sheddable, 0.0, state.pickup)))
            verdict = self._shedding.cured(verdict)
        if verdict.safe and verdict.solution:
            self._keep(verdict)
        return verdict

    def start_at(self, state: State) -> Verdict:
        """The verdict on the settled state. It also meets that topology with all load that fits.

        Otherwise another topology would get the credit for shed load that has room by now.
        """
        verdict = self.settle(state)
        ac = verdict.solution
        if verdict.safe and ac and np.any(ac.state.pickup[ac.supply.loads] < 1):
            self.settle(replace(ac.state, pickup=np.where(ac.supply.loads, 1.0, ac.state.pickup)))
        return verdict

    def cure(self, start: Verdict) -> None:
        """Makes an unsafe state safe: by transfers, and then by dropping the least that will do."""
        problem, trunk = self.problem, self._trunk
        self._begin(problem.situation.period.limits, [], None)
        self._learn(start)
        state = start.solution.state if start.solution else problem.situation.state
        closed, tried = trunk.edges(problem.topology_of(state)), set[bytes]()
        verdict: Verdict | None = start
        for attempt in range(trunk.size):
            if self.found and self._checks_left < -_CURING * self._checks:
                return
            if self._barred and attempt < _PATIENCE and verdict and self._squeezed(verdict):
                self._barred = []
                self._expect_more()
            descent = Descent(self._moves(), self._spared)
            levels = descent.balanced([descent.moves.forest(closed)], 1, 3 * (attempt < 2))
            plans = [plan for forest in levels if (plan := descent.trimmed(forest))]
            plan = min(plans, key=lambda forest: forest.tree.cost, default=None)
            if plan and plan.tree.key in tried:
                self._expect_more()
                continue
            if plan is None or (verdict := self._tried(plan, tried)) is None or verdict.safe:
                return
            closed = plan.tree.closed

    def _squeezed(self, verdict: Verdict) -> bool:
        """Whether a little less load may do: the settings trade one limit against another."""
        ac, limits = verdict.solution, self.problem.situation.period.limits
        if ac is None or not self.problem.has_settings:
            return False
        return bool((ac.v_pu - limits.vmin_pu)[ac.supply.nodes].min(initial=1.0) < _SQUEEZED_PU)

    def restore(self, clock: Clock) -> None:
        """Looks for better plans than the best. Raises OutOfTime at the time limit."""
        problem, start = self.problem, self.found[-1].solution
        assert start is not None
        if self._serves_all(start):
            return
        trunk, tried = self._trunk, set[bytes]()
        self._begin(problem.situation.period.limits, [start], clock)
        closed = trunk.edges(problem.topology_of(start.state))
        shedding = problem.scope.shedding != "none"
        if problem.has_settings:  # they may cure what the model finds outside its limits
            descent = Descent(self._moves(), self._spared)
            energised = descent.energised(descent.moves.forest(closed), islands=shedding)
            if shedding or self._checks > LEAST_CHECKS or energised[0].sag.max() < _CURABLE_PU2:
                self._tried(descent.moves.without_stubs(energised[0]), tried)
                self._checks_left = self._checks
            if shedding and energised[0].excess:
                self._tried(descent.moves.without_stubs(descent.balanced(energised)[-1]), tried)
        for_pieces = self._checks // 3
        for attempt in range(_ROUNDS):
            descent = Descent(self._moves(), self._spared)
            forest = descent.moves.forest(closed)
            seeds = descent.balanced([forest], 1, 3)[-1:] if attempt else descent.energised(forest)
            plan = descent.best([forest], seeds)
            # Until it has gained anything, it may take twice the power flows.
            kept = -self._checks if self.found[-1].solution is start else for_pieces
            if plan is None or self._checks_left <= kept or not self._tried(plan, tried):
                break
            closed = plan.tree.closed
        if problem.has_settings and not shedding:
            self._checks_left = max(self._checks_left, for_pieces)
            self._extend(tried)

    def search_further(self, clock: Clock) -> None:
        """Goes on by a tabu search where the limits leave load dark. It may raise OutOfTime."""
        problem, trunk, best = self.problem, self._trunk, self.found[-1].solution
        assert best is not None
        if not (problem.dark_kw(best.state) and problem.mesh_size):
            return
        self._begin(problem.situation.period.limits, [best], clock)
        work, tried = Work(problem.effort.tabu_work, clock), set[bytes]()
        moves = Moves(trunk, self._loading, work)
        start = moves.forest(trunk.edges(problem.topology_of(best.state)))
        steps = _PATIENCE_PER_WORK * work.left * min(len(problem.mesh_size), 100)
        closed = TabuSearch(moves).improved(start, int(steps)).tree.closed
        for _ in range(_ROUNDS // 2):  # what AC shows of it may call for a little less, or more
            descent = Descent(self._moves(), np.zeros(trunk.size, bool))
            forest = descent.moves.forest(closed)
            plan = descent.best([forest], descent.balanced([forest], 1, 3)[-1:])
            if plan is None or self._checks_left <= 0 or not self._settled(plan, tried, best.state):
                return
            closed = plan.tree.closed

    def _extend(self, tried: set[bytes]) -> None:
        """Tries each further piece in AC, the least strained first. Settings may make room."""
        refused: set[int] = set()
        while self._checks_left > 0:
            best = self.found[-1].solution
            assert best is not None
            self._barred = []
            self._anchor(best, self.problem.situation.period.limits)
            moves = self._moves()
            forest = moves.forest(self._trunk.edges(self.problem.topology_of(best.state)))
            ties = [tie for tie, _ in moves.frontier(forest, islands=True) if tie not in refused]
            pieces = {tie: moves.first_load(moves.switched(forest, [tie]), tie) for tie in ties}
            pieces = {t: piece for t, piece in pieces.items() if piece.tree.cost < forest.tree.cost}
            if not pieces:
                return
            tie = min(
                pieces,
                key=lambda t: pieces[t].excess / (forest.tree.lost - pieces[t].tree.lost + 1),
            )
            verdict = self._tried(pieces[tie], tried, best.state)
            if not (verdict and verdict.safe):
                refused.add(tie)

    def _tried(self, plan: Forest, tried: set[bytes], like: State | None = None) -> Verdict | None:
        """The verdict on a plan, unless it cuts off customers that protection alone serves."""
        best = self.found[-1].solution if self.found else None
        return None if best and self._cuts_off(plan, best) else self._settled(plan, tried, like)

    def _settled(self, plan: Forest, tried: set[bytes], like: State | None) -> Verdict | None:
        """The verdict on a plan with its best settings. None if it is not new, or no better."""
        if plan.tree.key in tried or plan.tree.cost >= self._least_cost - 1e-6:
            return None
        tried.add(plan.tree.key)
        verdict = self.settle(self._state(plan, like or self._latest))
        self._learn(verdict)
        return verdict

    def relieved(self, verdict: Verdict, clock: Clock) -> Verdict:
        """Reduces tolerated violations by volt/var control, and then by load transfer."""
        problem, period = self.problem, self.problem.situation.period
        best = tuned(problem, self.check, verdict, relieve=True)
        if period.normal_limits is None or best.solution is None:
            return best
        if all(v.kind == "overvoltage" for v in relievable(problem, best)):
            return best
        if not period.damage.names and best.solution.state.open == period.normal.open:
            return best  # a transfer would undo the return to normal
        self._begin(LimitTiers.of(period).to_relieve, [best.solution], clock)
        descent, plan = Descent(self._moves(), self._spared), best.solution.state
        start = descent.moves.forest(self._trunk.edges(problem.topology_of(plan)))
        islands = start.tree.closed & self._trunk.is_island
        for forest in descent.balanced([start])[1:]:
            if np.array_equal(forest.tree.closed & self._trunk.is_island, islands):
                moved = self.check(problem.with_topology(plan, self._topology(forest)))
                moved = tuned(problem, self.check, moved, relieve=True)
                if moved.safe and violation_norm(moved, True) < _RELIEVING * violation_norm(
                    best, True
                ):
                    best = moved
        return best

    def _cuts_off(self, plan: Forest, best: Solution) -> bool:
        """Whether a plan disconnects load that both protection alone and the best keep supplied."""
        trunk = self._trunk
        lost = self._spared & ~plan.tree.live & (trunk.value > 0)
        return bool(np.any(lost[1:] & best.supply.buses[trunk.buses]))

    def _serves_all(self, ac: Solution) -> bool:
        """Whether all that can be reached has supply from the grid, without any switching."""
        problem = self.problem
        if ac.state.forming & problem.network.der_index.keys():
            return False
        lacking_kw = problem.reachable_kw - problem.served_kw(ac.state)
        return lacking_kw < 1e-6 and problem.topology_of(ac.state) == problem.present

    def _begin(self, limits: Limits, solved: list[Solution], clock: Clock | None) -> None:
        problem, trunk, period = self.problem, self._trunk, self.problem.situation.period
        model = problem.model
        healthy = self._healthy() or model.solve(
            period.normal, period.conditions, model.uncorrected
        )
        self._loading = anchored(trunk, unloaded(trunk, limits), healthy, limits)
        for ac in solved:
            self._anchor(ac, limits)
        self._work, self._barred = Work(problem.effort.quick_search_work, clock), []
        self._latest = solved[-1].state if solved else problem.situation.state
        """The state whose settings the next trial starts from."""
        self._checks_left = self._checks

    def _anchor(self, ac: Solution, limits: Limits) -> None:
        """Fits the trunk model to a solution, unless load is shed in it and would go missing."""
        if np.all(ac.state.pickup[ac.supply.loads] == 1):
            self._loading = anchored(self._trunk, self._loading, ac, limits)

    def _moves(self) -> Moves:
        self._work.left = max(self._work.left, _LEAST_WORK * self.problem.effort.quick_search_work)
        return Moves(self._trunk, barring(self._loading, self._barred), self._work)

    def _learn(self, verdict: Verdict) -> None:
        """Anchors the model at a verdict, and bars the place of a violation that it cannot show."""
        trunk, ac, limits = (
            self._trunk,
            verdict.solution,
            self.problem.situation.period.limits,
        )
        if verdict.barred:
            self._bar(verdict)
            return
        if ac is None:
            self._expect_more()
            return
        self._latest = ac.state
        kinds = {violation.kind for violation in verdict.violations}
        if {"undervoltage", "overvoltage"} <= kinds:  # the taps will have to come down
            high_pu = max(v.excess for v in verdict.violations if v.kind == "overvoltage")
            low = ac.v_pu < limits.vmin_pu
            limits = replace(limits, vmin_pu=limits.vmin_pu + high_pu * low)
        self._anchor(ac, limits)
        if verdict.safe:
            return
        if not self._moves().forest(trunk.edges(self.problem.topology_of(ac.state))).excess:
            self._bar(verdict)

    def _bar(self, verdict: Verdict) -> None:
        vertices = [int(self._trunk.vertex_of[violation.bus]) for violation in verdict.violations]
        free = [vertex for vertex in vertices if not self._spared[vertex]]
        self._barred += (free or ([] if self.found else vertices))[:1]

    def _expect_more(self) -> None:
        self._loading = replace(self._loading, demand_kva=_MORE_DEMAND * self._loading.demand_kva)

    def _keep(self, verdict: Verdict) -> None:
        """With fine shedding, a little more of the same loads is worth no further operation."""
        problem, ac, margin = self.problem, verdict.solution, 1e-6
        assert ac is not None
        if problem.fine_grained and self.found and (best := self.found[-1].solution):
            longer = problem.operations_to(ac.state) > problem.operations_to(best.state)
            if longer and np.array_equal(ac.supply.loads, best.supply.loads):
                margin = problem.tolerance
        if problem.cost(ac.state) < self._least_cost - margin:
            self.found.append(verdict)

    @property
    def _least_cost(self) -> float:
        best = self.found[-1].solution if self.found else None
        return self.problem.cost(best.state) if best else np.inf

    @cached_property
    def _spared(self) -> Bools:
        """The vertices that protection alone would keep supplied."""
        problem, trunk = self.problem, self._trunk
        spared = np.zeros(trunk.size, bool)
        if alone := problem.situation.period.protection_alone:
            spared[1:] = problem.network.supply(alone).buses[trunk.buses]
        return spared

    def _topology(self, forest: Forest) -> Topology:
        return self._trunk.topology(forest.tree.closed, forest.tree.live)

    def _state(self, forest: Forest, like: State) -> State:
        """A forest's state, with all load on. What is dead in `like` is set as when healthy."""
        problem, now = self.problem, self.problem.situation
        network, normal = problem.network, now.period.normal
        state = problem.with_topology(now.state, self._topology(forest))
        live, was_live = network.supply(state).buses, network.supply(like).buses
        renewable = np.array([der.renewable for der in problem.feeder.ders], bool)
        tapped = live[network.regulator_bus] & (not problem.scope.local.regulators)
        switched = live[network.shunt_bus] & problem.scope.switchable_shunts
        taps = np.where(was_live[network.regulator_bus], like.taps, normal.taps)
        shunts_on = np.where(was_live[network.shunt_bus], like.shunts_on, normal.shunts_on)
        der_kva = np.where(was_live[network.der_bus] & ~renewable, like.der_kva, normal.der_kva)
        return replace(
            state,
            taps=np.where(tapped, taps, state.taps),
            shunts_on=np.where(switched, shunts_on, state.shunts_on),
            pickup=np.where(live[network.load_bus], 1.0, state.pickup),
            der_kva=np.where(live[network.der_bus], der_kva, state.der_kva),
        )
