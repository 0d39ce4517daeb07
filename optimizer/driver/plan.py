"""A plan as the rules see it: where it came from, and a few plain figures."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property

from ...feeders_dss.typing import Floats
from ..problem import RestorationProblem
from ..strategy import Decision
from ..switching.sheet_times import LostLoad


class Source(StrEnum):
    """The proposer that a plan came from."""

    RETURN_TO_NORMAL = "return to normal"
    KEPT_PLAN = "kept plan"
    QUICK_SEARCH = "quick search"
    STRATEGY = "strategy"


@dataclass(frozen=True, eq=False)
class Plan:
    """A candidate for the decision. All load is weighted, and that of its last state.

    Attributes:
        source: Its proposer, or the refinement that last changed it.
        served_kw: The load that it serves.
        connected_kw: The demand of each load whose bus has supply, whether it is shed or not.
        operations: How many operations its sheet has.
        cost: Its unserved load and its operations, at the prices of the MILP, in operations.
        lost: The load without supply from each stage of its sheet on.
        decision: Its stages, and what its proposer has to say about them.
        lacks_phases: Whether a live section is left without one of its phases.
        cut_short: Whether its search ended early, with no promise that other plans lack.
        put_in_order: Finds its sheet, for a plan that is only a target so far. Ordering can take
            many power flows, so it waits until the plan is needed.
    """

    source: str
    served_kw: float
    connected_kw: Floats
    operations: int
    cost: float
    lost: LostLoad
    decision: Decision
    lacks_phases: bool = False
    cut_short: bool = False
    put_in_order: Callable[[], Plan] | None = None

    @classmethod
    def of(cls, problem: RestorationProblem, source: str, decision: Decision) -> Plan:
        state, now = decision.stages[-1].state, problem.situation
        return cls(
            source,
            problem.served_kw(state),
            problem.connected_kw(state),
            sum(len(stage.operations) for stage in decision.stages),
            problem.cost(state),
            LostLoad.of(problem.scope, now, decision.stages),
            decision,
            problem.network.supply(state).open_poles is not None,
        )

    @cached_property
    def ordered(self) -> Plan:
        """The plan with a sheet. It may stop short of the target if no safe order leads there."""
        return self.put_in_order() if self.put_in_order else self
