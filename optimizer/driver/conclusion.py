"""Chooses between the method's plan and the first one, and says why the search ended."""

from __future__ import annotations

from dataclasses import replace

from ...feeders_dss.grid.state import State
from ..local_search.search import QuickSearch
from ..local_search.settings import relievable
from ..loop.ac_loop import NO_ORDER
from ..problem import RestorationProblem
from ..solvers.deadline import OUT_OF_TIME, Clock
from ..solvers.errors import OutOfRounds
from ..strategy import Check, Decision
from ..switching.fallback import label
from ..switching.sheet_times import weighted_unserved_kwh
from ..switching.ways import AT_ONCE, way_to
from .context import Context
from .first_plan import FirstPlan

NO_PLAN = "the model allows no plan"
_HARM = "its plan left out load that protection alone would serve"


def concluded(context: Context, first: FirstPlan) -> Decision:
    """The method's plan, unless it does harm, or was cut short and is behind the first plan."""
    problem, own, reason, check = context.problem, context.offered, context.cut_short, context.check
    assert check is not None
    facts = dict(context.facts)
    if facts or reason:
        facts["stopped"] = _stopped(context)
    if own is None:
        reason = reason or NO_PLAN
    elif harms(problem, own, first):
        own, reason = None, reason or _HARM
    elif (
        (reason and not context.binding) or (context.first and _lacks_phases(problem, own))
    ) and problem.is_behind(own.stages[-1].state, first.solution.state):
        own = None
    if own is None:
        if context.offered:  # what the method says of its plan is not true of this one
            facts = {name: facts[name] for name in ("notice", "stopped") if name in facts}
        facts["plan"] = "quick search"
    decision = own or Decision(first.stages())
    if own is None and first.is_at_once and len(decision.stages[0].operations) > 1:
        facts["notice"] = AT_ONCE
    fallback = label(problem, check, decision.stages) if reason else None
    if disconnected := _disconnected(problem, check, decision):
        fallback, reason = "shed", f"{reason}; {disconnected}" if reason else disconnected
    return replace(
        decision,
        rejections=tuple(context.rejections),
        fallback=fallback,
        reason=reason,
        facts=facts,
        tables=context.tables if own or not context.offered else {},
    )


def _stopped(context: Context) -> str:
    if not context.cut_short:
        return str(context.facts.get("stopped", "finished"))
    if context.cut_short == OUT_OF_TIME:
        return "time limit"
    if context.cut_short == NO_ORDER:
        return "no safe order"
    return "rounds" if OutOfRounds.KEY in context.cut_short else "solver error"


def harms(problem: RestorationProblem, own: Decision, first: FirstPlan) -> bool:
    """Where switching takes time, a quick plan may serve less than a slow one and still gain."""
    final = own.stages[-1].state
    needlessly = _disconnects(problem, final) and not _disconnects(problem, first.solution.state)
    needlessly |= _cuts_off_for_less(problem, final, first.solution.state)
    if problem.served_kw(final) >= first.floor_kw - 1e-6 and not (needlessly and first.floor_kw):
        return False
    ways = own.stages, first.stages()  # which may fall short of its best, for want of a safe order
    if problem.scope.times.instant:
        return needlessly or problem.served_kw(final) < problem.served_kw(ways[1][-1].state) - 1e-6
    step_min = 60 * problem.situation.period.hours
    own_kwh, first_kwh = (weighted_unserved_kwh(problem, way, step_min) for way in ways)
    return own_kwh > first_kwh - 1e-6


def _cuts_off_for_less(problem: RestorationProblem, state: State, other: State) -> bool:
    """Whether it serves less than the other, and cuts off customers that protection leaves on."""
    period, supply = problem.situation.period, problem.network.supply
    if period.unaided is None or problem.served_kw(state) > problem.served_kw(other) - 1e-6:
        return False
    cut_off = supply(period.unaided).loads & supply(other).loads & ~supply(state).loads
    return bool(problem.value_kw(period) @ cut_off > 0)


def _lacks_phases(problem: RestorationProblem, own: Decision) -> bool:
    """Most methods take a live bus to have all its phases, and so see nothing to restore."""
    return problem.network.supply(own.stages[-1].state).open_poles is not None


def _disconnects(problem: RestorationProblem, state: State) -> bool:
    """Whether less load is connected, shed or not, than under protection alone."""
    period = problem.situation.period
    if period.unaided is None:
        return False
    value_kw, supply = problem.value_kw(period), problem.network.supply
    return bool(value_kw @ supply(state).loads < value_kw @ supply(period.unaided).loads - 1e-6)


def _disconnected(problem: RestorationProblem, check: Check, decision: Decision) -> str:
    """Why customers that protection alone would serve are switched off, if any are."""
    period = problem.situation.period
    if period.unaided is None or not _disconnects(problem, decision.stages[-1].state):
        return ""
    why = next(iter(check(period.unaided).violations), "no safe way leads there")
    return f"no safe state serves all that protection alone would ({why})"


def with_last_settings(
    problem: RestorationProblem, check: Check, decision: Decision, state: State
) -> Decision:
    """With these settings in its last stage, if they are safe coming from the stage before."""
    *earlier, last = decision.stages
    before = earlier[-1].state if earlier else problem.situation.state
    verdict = check(problem.scope.local.resuming(state, before))
    if not (verdict.safe and verdict.solution):
        return decision
    return replace(
        decision, stages=(*earlier, replace(last, state=verdict.solution.state, verdict=verdict))
    )


def relieved(
    problem: RestorationProblem, check: Check, decision: Decision, clock: Clock
) -> Decision:
    """With as little as settings and transfers leave of the violations that are tolerated."""
    last = decision.stages[-1]
    if not (last.verdict and last.verdict.safe and relievable(problem, last.verdict)):
        return decision
    better = QuickSearch(problem, check).relieved(last.verdict, clock)
    if better is last.verdict or better.solution is None:
        return decision
    state = better.solution.state
    if (state.open, state.forming) == (last.state.open, last.state.forming):
        return with_last_settings(problem, check, decision, state)
    stages, span_min = way_to(problem, check, state), 60 * problem.situation.period.hours
    if stages is None:
        return decision
    new_kwh, old_kwh = (
        weighted_unserved_kwh(problem, s, span_min) for s in (stages, decision.stages)
    )
    return replace(decision, stages=stages) if new_kwh <= old_kwh + 1e-6 else decision
