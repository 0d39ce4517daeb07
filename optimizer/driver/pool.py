"""The plans of one decision, and the one comparison that chooses among them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from functools import reduce

from ..strategy import Candidate
from .plan import Plan, Source
from .rules import PREFERENCES, HarmRule, Yardstick

_DIVISIBLE = (Source.RETURN_TO_NORMAL, Source.QUICK_SEARCH)
"""A strategy's plan is taken whole or not at all, since what it reports is true of the whole."""


class PlanPool:
    """Holds the latest plan of each proposer, and records which rule spoke on each."""

    def __init__(
        self,
        rules: Sequence[HarmRule],
        yardstick: Yardstick,
        beginnings: Callable[[Plan], Iterable[Plan]] = lambda plan: (),
    ) -> None:
        """`beginnings` gives the points at which a plan's sheet can stop, the furthest first."""
        self._rules, self.yardstick, self._beginnings = rules, yardstick, beginnings
        self.plans: dict[str, Plan] = {}
        self.rulings: dict[str, tuple[str, str]] = {}
        """The name and the reason of the last rule that spoke on each source's plan."""

    def add(self, plan: Plan) -> None:
        self.plans[plan.source] = plan
        if plan.source == Source.QUICK_SEARCH:
            self.yardstick = replace(self.yardstick, quick=plan)

    def admits(self, plan: Plan) -> bool:
        """Whether no harm rule rejects the plan.

        A rule must hold against what the quick search can reach in a safe order. Its bare target
        is tried first, since that mostly spares the ordering.
        """
        by = self.yardstick
        for rule in (rule for rule in self._rules if rule(plan, by)):
            if reason := rule(plan, replace(by, quick=by.quick and by.quick.ordered)):
                self.rulings[plan.source] = rule.__name__, reason
                return False
        return True

    def best(self) -> Plan:
        """The preferred plan that does no harm. If all do, the quick search's is at least safe."""
        admitted = filter(None, map(self._admitted_part, reversed(list(self.plans.values()))))
        plans = list(admitted) or [self.plans[Source.QUICK_SEARCH]]
        best = reduce(self._preferred, plans).ordered
        self.plans[best.source] = best
        return best

    def candidates(self, chosen: Collection[str]) -> tuple[Candidate, ...]:
        """The record of every plan. Those from the `chosen` sources make up the decision."""
        alone = "", "no other plan was needed"
        return tuple(
            Candidate(str(s), p.served_kw, p.operations, s in chosen, *self.rulings.get(s, alone))
            for s, p in self.plans.items()
        )

    def _admitted_part(self, plan: Plan) -> Plan | None:
        if self.admits(plan):
            return plan
        parts = self._beginnings(plan.ordered) if plan.source in _DIVISIBLE else ()
        return next(filter(self.admits, parts), None)

    def _preferred(self, one: Plan, other: Plan) -> Plan:
        for rule in PREFERENCES:
            for winner, loser in ((one, other), (other, one)):
                if reason := rule(winner, loser, self.yardstick):
                    ruling = rule.__name__, reason
                    self.rulings |= {winner.source: ruling, loser.source: ruling}
                    return winner
        return one
