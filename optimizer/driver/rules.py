"""The named rules that reject a plan, and those that choose between two.

Each is a function of plain plans that returns its reason, or None if it has nothing to say. To add
one, write it here and put it in its list. docs/controller.md has them all as a table.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from ...feeders_dss.typing import Floats
from .plan import Plan, Source

_SAME_KW, _SAME_KWH = 1e-6, 1e-9


@dataclass(frozen=True, eq=False)
class Yardstick:
    """What plans are measured against. All load is weighted.

    Attributes:
        floor_kw: The load that protection alone serves; 0 if plans need not match that.
        protected_kw: The demand of each load that protection alone keeps supplied.
        step_min: The minutes until the next decision.
        tolerance: The least difference of cost that matters, in operations.
        tolerance_kw: The same as a load.
        quick: The best plan of the quick search, which shows what the limits allow.
        prices_operations: Whether the scenario sets `controller.operation_cost_kwh`.
    """

    floor_kw: float
    protected_kw: Floats
    step_min: float
    tolerance: float
    tolerance_kw: float
    quick: Plan | None = None
    prices_operations: bool = False


HarmRule = Callable[[Plan, Yardstick], str | None]
Preference = Callable[[Plan, Plan, Yardstick], str | None]


def floor_of_served_load(plan: Plan, by: Yardstick) -> str | None:
    """A plan serves what protection alone does, or as much of it as the limits allow."""
    floor_kw = by.floor_kw
    if by.quick and by.quick.served_kw < floor_kw - _SAME_KW:
        floor_kw = by.quick.served_kw - by.tolerance_kw
    if plan.served_kw >= floor_kw - _SAME_KW or _is_quicker(plan, by):
        return None
    return "it leaves out load that protection alone would serve"


def no_needless_disconnection(plan: Plan, by: Yardstick) -> str | None:
    """A plan keeps as much load connected as protection alone, if the quick search's does."""
    least_kw = by.protected_kw.sum() - _SAME_KW
    if not (by.quick and plan.connected_kw.sum() < least_kw <= by.quick.connected_kw.sum()):
        return None
    return None if _is_quicker(plan, by) else "it disconnects more than protection alone would"


def no_cut_off_for_less(plan: Plan, by: Yardstick) -> str | None:
    """A plan cuts off customers that protection alone serves only if it serves more in all."""
    if not by.quick or plan.served_kw > by.quick.served_kw - _SAME_KW or _is_quicker(plan, by):
        return None
    cut_off = (by.protected_kw > 0) & (by.quick.connected_kw > 0) & (plan.connected_kw == 0)
    return "it cuts off customers whom protection alone would serve" if cut_off.any() else None


def _is_quicker(plan: Plan, by: Yardstick) -> bool:
    """Whether the plan loses less in this step, because the quick search's has to wait."""
    if not (by.quick and by.quick.lost.done_min):
        return False
    return plan.lost.kwh(by.step_min) < by.quick.lost.kwh(by.step_min) - _SAME_KW


HARM_RULES: tuple[HarmRule, ...] = (
    floor_of_served_load,
    no_needless_disconnection,
    no_cut_off_for_less,
)


def restore_before_returning(plan: Plan, other: Plan, by: Yardstick) -> str | None:
    """A plan goes before the return to normal if it loses less energy, as over a quick tie.

    Its operations put the return off until the step after they are done, so the two are compared
    up to then. A plan without operations would put it off for good, and so never goes first.
    """
    if other.source != Source.RETURN_TO_NORMAL or not (plan := plan.ordered).operations:
        return None
    span_min = plan.lost.done_min + other.lost.done_min + by.step_min
    if plan.lost.kwh(span_min) < other.lost.kwh(span_min) - _SAME_KWH:
        return "less energy is lost than by waiting for the normal state"
    return None


def return_to_normal(plan: Plan, other: Plan, by: Yardstick) -> str | None:
    """Once nothing is damaged, the feeder returns to its normal state."""
    return "nothing is damaged" if plan.source == Source.RETURN_TO_NORMAL else None


def better_than_unfinished_search(plan: Plan, other: Plan, by: Yardstick) -> str | None:
    """The quick search's plan replaces a worse one whose search was cut short."""
    if other.cut_short and _is_ahead(plan, other, by):
        return "the strategy was cut short at a worse plan"
    return None


def restore_lost_phases(plan: Plan, other: Plan, by: Yardstick) -> str | None:
    """The quick search's plan replaces a worse one that leaves a phase out: most methods take a
    live bus to have all its phases, and so see nothing to restore."""
    if other.lacks_phases and other.source == Source.STRATEGY and _is_ahead(plan, other, by):
        return "the strategy's plan leaves a phase without supply"
    return None


def worth_its_operations(plan: Plan, other: Plan, by: Yardstick) -> str | None:
    """The quick search's plan replaces one whose further load does not repay the user's price of
    its further operations: not every method has that price in its objective."""
    longer = other.operations > plan.operations and other.served_kw >= plan.served_kw
    if by.prices_operations and longer and _is_ahead(plan, other, by):
        return "the strategy's further operations do not repay their price"
    return None


def strategy_decides(plan: Plan, other: Plan, by: Yardstick) -> str | None:
    """The strategy's plan is taken, even if it serves less now: it may save energy for later."""
    if plan.source == Source.STRATEGY or other.source == Source.QUICK_SEARCH:
        return "the strategy's own plan goes first"
    return None


def _is_ahead(plan: Plan, other: Plan, by: Yardstick) -> bool:
    return plan.source == Source.QUICK_SEARCH and other.cost > plan.cost + by.tolerance


PREFERENCES: tuple[Preference, ...] = (
    restore_before_returning,
    return_to_normal,
    better_than_unfinished_search,
    restore_lost_phases,
    worth_its_operations,
    strategy_decides,
)
"""The first of these that prefers one of two plans decides between them."""
