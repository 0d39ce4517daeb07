"""One decision in the making: what its proposers and refinements share."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import cached_property

from ..problem import RestorationProblem
from ..solvers.deadline import Clock
from ..solvers.errors import SearchStopped
from ..strategy import Check, Decision, Outlook, Stage
from ..switching.sequencer import Sequencer
from .checks import RememberingCheck
from .context import Context
from .plan import Plan
from .pool import PlanPool
from .quick_plans import QuickPlans
from .rules import HarmRule, Yardstick


class Deliberation:
    """The state of one decision. Without the AC check, it has no quick search and no harm rule."""

    def __init__(
        self,
        problem: RestorationProblem,
        outlook: Outlook,
        given: Check | None,
        clock: Clock,
        rules: Sequence[HarmRule] = (),
    ) -> None:
        self.problem, self.clock, period = problem, clock, problem.situation.period
        check = RememberingCheck(given, problem.network, problem.situation) if given else None
        self.check = check
        self.sequencer = Sequencer.tuning(problem, check) if check else Sequencer(problem, None)
        self.context = Context(problem, outlook, check, clock, self.sequencer)
        alone = period.protection_alone
        yardstick = Yardstick(
            problem.served_kw(alone) if alone else 0.0,
            problem.connected_kw(alone) if alone else 0 * problem.value_kw(period),
            60 * period.hours,
            problem.tolerance,
            problem.tolerance_kw,
            prices_operations=bool(problem.scope.operation_cost_kwh),
        )
        self.plans = PlanPool(rules if check else (), yardstick, self._beginnings)
        self.stops: list[str] = []
        """The optional steps that the time limit or a solver's error has ended, with the reason."""

    @cached_property
    def quick(self) -> QuickPlans:
        assert self.check is not None
        quick = QuickPlans(self.context, self.check)
        if quick.source_would_trip:
            self.waive_floor()
        return quick

    def hold_safe_state(self) -> None:
        """Adds the quick search's first safe state to the plans, however long that takes."""
        self.quick.make_safe()
        self.plans.add(self.quick.plan())

    def waive_floor(self) -> None:
        """From now on, no plan needs to serve what protection alone does."""
        by = self.plans.yardstick
        self.plans.yardstick = replace(by, floor_kw=0.0, protected_kw=0 * by.protected_kw)

    @contextmanager
    def optional(self, step: str, timed: bool = True) -> Iterator[None]:
        """Runs a step that the decision can do without, and notes it if it is cut short."""
        try:
            with self.check.until(self.clock) if self.check and timed else nullcontext():
                yield
        except SearchStopped as stop:
            self.stops.append(f"{step}: {stop}")

    def _beginnings(self, plan: Plan) -> Iterator[Plan]:
        assert self.check is not None
        now = self.problem.situation
        held = Stage((), now.state, self.check(now.state), now.memory.at_min)
        for stages in reversed(self.sequencer.stopping_points((held, *plan.decision.stages))):
            yield Plan.of(self.problem, plan.source, Decision(stages[1:] or stages))
