"""What a decision says of itself: why its search ended, and whether it is a fallback."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from ..solvers.errors import StopReason
from ..strategy import Check, Decision, Fallback
from .deliberation import Deliberation
from .plan import Plan, Source

if TYPE_CHECKING:
    from .method import Method

NO_PLAN = "the model allows no plan"
_LONG_SHEET = 6
"""The operations beyond which a sheet says what its last ones gain."""


def concluded(turn: Deliberation, method: Method, plans: list[Plan]) -> Decision:
    """The decision for the chosen plan, which the first of `plans` is and the others refine."""
    context, source, decision = turn.context, plans[0].source, plans[-1].decision
    if source == Source.RETURN_TO_NORMAL:
        method.returns_to_normal(context, decision.stages)
        decision = replace(decision, facts=context.facts)
    elif source != Source.KEPT_PLAN and turn.check:
        # A refinement that adds load makes another plan of it, of which nothing is proven.
        author = max(plans, key=lambda plan: round(plan.served_kw, 6)).source
        decision = _after_search(turn, turn.check, replace(plans[-1], source=author))
    elif source != Source.KEPT_PLAN:
        decision = replace(decision, facts=context.facts, tables=context.tables)
    decision = replace(decision, facts={**decision.facts, **_last_operations(turn, plans[-1])})
    candidates = turn.plans.candidates([plan.source for plan in plans])
    return replace(decision, rejections=tuple(context.rejections), candidates=candidates)


def _last_operations(turn: Deliberation, plan: Plan) -> dict[str, float]:
    """The end of a long sheet, from the last point at which it could stop, and what that gains."""
    if plan.operations <= _LONG_SHEET or plan.source == Source.RETURN_TO_NORMAL:
        return {}
    stages, served_kw = plan.decision.stages, turn.problem.served_kw
    gains_kw = {
        len(part): round(plan.served_kw - served_kw(part[-1].state), 3)
        for part in turn.sequencer.stopping_points(stages)
    }
    earlier = [(gain_kw, done) for done, gain_kw in gains_kw.items() if gain_kw > 0]
    if not earlier:
        return {}
    gain_kw, done = min(earlier)
    count = sum(len(stage.operations) for stage in stages[done:])
    return {"last_operations": count, "last_gain_kw": gain_kw}


def _after_search(turn: Deliberation, check: Check, plan: Plan) -> Decision:
    context, own, facts = turn.context, plan.source == Source.STRATEGY, dict(turn.context.facts)
    stop, offered = context.cut_short, turn.plans.plans.get(Source.STRATEGY)
    reason = str(stop or ("" if offered else NO_PLAN))
    if facts or stop:
        facts["stopped"] = str(stop.reason if stop else facts.get("stopped", StopReason.FINISHED))
    if offered and not own:  # what the strategy says of its plan is not true of this one
        facts = {name: facts[name] for name in ("notice", "stopped") if name in facts}
        if facts.get("stopped") == StopReason.PROVEN:
            facts["stopped"] = str(StopReason.FINISHED)
        if not (reason or turn.plans.admits(offered)):
            reason = f"its plan was turned down: {turn.plans.rulings[offered.source][1]}"
    if not own:
        facts |= {"plan": str(plan.source), **plan.decision.facts}
    if "stopped" in facts:
        facts["gap_kw"] = turn.problem.dark_kw(plan.decision.stages[-1].state)
    fallback = label(turn, check, plan) if reason else None
    alone = turn.problem.situation.period.protection_alone
    if alone and plan.connected_kw.sum() < turn.problem.connected_kw(alone).sum() - 1e-6:
        why = next(iter(check(alone).violations), "no safe way leads there")
        shed = f"no safe state serves all that protection alone would ({why})"
        fallback, reason = "shed", "; ".join(filter(None, (reason, shed)))
    tables = context.tables if own or not offered else {}
    return replace(plan.decision, fallback=fallback, reason=reason, facts=facts, tables=tables)


def label(turn: Deliberation, check: Check, plan: Plan) -> Fallback:
    """The kind of fallback that this plan is."""
    now = turn.problem.situation.state
    gain_kw = plan.served_kw - turn.problem.served_kw(now)
    if gain_kw > 1e-6 or (plan.operations and gain_kw > -1e-6):
        return "best_checked"
    if not check(now).safe:
        return "shed"
    return "best_checked" if plan.operations else "hold"
