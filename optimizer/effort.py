"""How hard one decision searches. All budgets are counted, so any machine gives the same plan."""

from __future__ import annotations

from dataclasses import dataclass

_MANY_SWITCHES, _MANY_NODES = 40, 2000
"""The numbers of switches and of nodes up to which a step's MILP is mostly proven in a second."""


@dataclass(frozen=True)
class Effort:
    """The budgets and short cuts of a decision. `of` chooses them from the size of the network.

    Attributes:
        quick_search_checks: The power flows after which the quick search starts no new trial.
        loss_checks: The power flows for lowering a plan's losses: about a quarter of a second.
        slack_rounds: The proposals that may lie slightly outside a limit of the linear model.
            Most of them fail in AC, so a larger feeder gets fewer.
        round_work: The work that is booked for building one MILP and checking its proposal.
        milp_work: The work of the look-ahead, and again of the first move: about a second each.
        quick_search_work: The work of the quick search on its trunk model: about a second.
        tabu_work: The work of the tabu search that follows it where limits bind; 0 for none.
        relieving_rounds: The rounds of volt/var control for a state that is safe already.
        narrows_models: Whether MILPs hold only the switches near the outage at first. The quick
            search then runs in every step, since they start from its plan.
        spares_power_flows: Whether states that are probably unsafe go unsolved, and ordering gives
            up after a few states that no settings make safe.
        orders_past_time_limit: Whether the way to a safe state, or back to normal, is put in order
            even after the time limit. Otherwise its operations are made together.
    """

    quick_search_checks: int
    loss_checks: int
    slack_rounds: int
    round_work: float
    milp_work: float = 1.5e7
    quick_search_work: float = 2.5e7
    tabu_work: float = 0.0
    relieving_rounds: int = 8
    narrows_models: bool = False
    spares_power_flows: bool = False
    orders_past_time_limit: bool = True

    @classmethod
    def of(cls, switches: int, nodes: int) -> Effort:
        """The effort for a network of this size, in which a power flow costs in step with nodes."""
        large = switches > _MANY_SWITCHES or nodes > _MANY_NODES
        return cls(
            quick_search_checks=max(LEAST_CHECKS, 40_000 // nodes),
            loss_checks=40_000 // nodes,
            slack_rounds=max(1, 1000 // nodes),
            round_work=600 * nodes,
            tabu_work=5e7 if switches > _MANY_SWITCHES else 0.0,
            relieving_rounds=3 if large else 8,
            narrows_models=large,
            spares_power_flows=large,
            orders_past_time_limit=nodes <= _MANY_NODES,
        )


LEAST_CHECKS = 14
"""The power flows that the quick search gets on the largest feeders."""
