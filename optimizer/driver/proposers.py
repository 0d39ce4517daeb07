"""The proposers, in their order. Each adds plans, and returns whether the search can end."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...feeders_dss.operation.limit_tiers import LimitTiers
from ..loop.model_settings import model_settings
from ..solvers.errors import OutOfTime, SearchStopped
from ..strategy import Decision, Stage
from ..switching.sequencer import AS_PLANNED, Sequencer, Sheet
from .conclusion import NO_PLAN
from .deliberation import Deliberation
from .own_surge import way_through_surge
from .plan import Plan, Source

if TYPE_CHECKING:
    from .method import Method


def return_to_normal(turn: Deliberation, method: Method) -> bool:
    """Without damage, the way to the normal state. It ends the search if nobody has to wait."""
    if turn.problem.situation.period.damage.names or method.capabilities.constrained:
        return False
    stages = None
    with turn.optional("the return to normal", not turn.problem.effort.orders_past_time_limit):
        stages = _way_to_normal(turn, method)
        if turn.check and not (stages and np.all(stages[-1].state.pickup == 1)):
            steps_left = method.setup.case.steps - 1 - turn.problem.situation.step
            outlook = turn.context.outlook
            stages = way_through_surge(turn.problem, turn.check, outlook, steps_left) or stages
    if not stages:
        problem, normal = turn.problem, turn.problem.situation.period.normal
        # If it is unsafe, no order was sought, and its topology may do with other settings.
        if problem.effort.spares_power_flows and turn.check and turn.check(normal).safe:
            turn.sequencer.unreachable.add(problem.topology_of(normal))
        return False
    plan = Plan.of(turn.problem, Source.RETURN_TO_NORMAL, Decision(stages))
    if not plan.operations and method.prepares(turn.context):
        return False
    turn.plans.add(plan)
    return (len(stages) == 1 or not plan.lost.kwh(plan.lost.done_min)) and turn.plans.admits(plan)


def _way_to_normal(turn: Deliberation, method: Method) -> Sheet | None:
    problem, check, normal = turn.problem, turn.check, turn.problem.situation.period.normal
    if check and problem.effort.spares_power_flows:
        with turn.clock.keeping(turn.clock.limit_s / 2):  # for another plan
            return turn.sequencer.order(normal) if check(normal).safe else None
    by_model = model_settings(problem, method.settings, check, turn.clock, method.build)
    return Sequencer(problem, check, AS_PLANNED, by_model).order(normal)


def kept_plan(turn: Deliberation, method: Method) -> bool:
    """The rest of the strategy's earlier plan. It ends the search unless it does harm."""
    kept = None
    with turn.optional("the kept plan", timed=False):
        kept = method.kept(turn.context)
    if kept is None:
        return False
    turn.plans.add(plan := Plan.of(turn.problem, Source.KEPT_PLAN, kept))
    if turn.plans.admits(plan):
        return True
    turn.hold_safe_state()  # it shows whether the limits allow any more
    return turn.plans.admits(plan)


def quick_search(turn: Deliberation, method: Method) -> bool:
    """A safe state, and then the best plan of a local search. It needs the AC check."""
    context, problem, damage = turn.context, turn.problem, turn.problem.situation.period.damage
    if turn.check is None:
        return False
    turn.hold_safe_state()
    if method.capabilities.constrained:
        turn.waive_floor()
        context.binding = True
        return False
    ways = problem.transfer_switches, problem.sources_in_service
    if damage != method.searched_damage or problem.effort.narrows_models:
        _search(turn, lambda: turn.quick.improve(ways != method.searched_ways))
    method.searched_damage, method.searched_ways, context.first = damage, ways, turn.quick.best
    if tiers := LimitTiers.of(problem.situation.period).for_models_near(turn.quick.highest_v_pu):
        context.problem = problem.with_limits(tiers)
    return context.cut_short is not None


def strategy(turn: Deliberation, method: Method) -> bool:
    """The plan of the published method that the scenario names."""
    context = turn.context
    _search(turn, lambda: method.plan(context))
    if context.offered:
        plan = Plan.of(turn.problem, Source.STRATEGY, context.offered)
        turn.plans.add(replace(plan, cut_short=bool(context.cut_short) and not context.binding))
    elif not turn.plans.plans:  # without the AC check, no other state is known to be safe
        held, reason = (Stage((), context.situation.state, None),), context.cut_short or NO_PLAN
        holding = Decision(held, fallback="hold", reason=str(reason))
        turn.plans.add(Plan.of(turn.problem, Source.STRATEGY, holding))
    return True


def _search(turn: Deliberation, search: Callable[[], None]) -> None:
    """Runs a search, and ends it early enough for the quick search's plan to be put in order."""
    clock, context = turn.clock, turn.context
    try:
        if turn.check is None:
            return search()
        kept_s = min(turn.quick.seconds_to_order, clock.limit_s / 2)
        with turn.check.until(clock), clock.keeping(kept_s):
            search()
    except SearchStopped as stop:
        context.cut_short = stop
    finally:
        context.cut_short = OutOfTime() if clock.ran_out else context.cut_short
        if turn.check:
            turn.plans.add(turn.quick.plan())


PROPOSERS = (return_to_normal, kept_plan, quick_search, strategy)
