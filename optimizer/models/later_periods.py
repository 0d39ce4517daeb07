"""Whether the periods after this one can change a plan, and so are worth a MILP of the horizon."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from ...feeders_dss.grid.state import State
from ...feeders_dss.operation.solution import Solution
from ...feeders_dss.typing import Bools
from ..problem import RestorationProblem, Topology
from .islands import grid_fed
from .rationing import Ration

_IDLE = 0.01
"""The share of its rating below which a battery counts as idle."""


def later_periods_matter(
    problem: RestorationProblem, plan: Solution, ration: Ration | None, foresight: bool
) -> bool:
    """Whether later periods can change the plan for this step.

    They can for stored energy that no `ration` values, and on a small feeder for a switching.
    """
    normal = problem.situation.period.normal
    if ration:
        return _grid_has_a_choice(problem, plan, ration, foresight)
    if foresight or draws_on_storage(plan, normal):
        return True
    if problem.effort.narrows_models:
        return False
    lacking_kw = problem.reachable_kw - problem.served_kw(plan.state)
    return problem.topology_of(plan.state) != problem.present or lacking_kw > 1e-6


def served_without_stock(
    problem: RestorationProblem, plan: Solution, ration: Ration | None
) -> Bools | None:
    """The buses that no `ration` covers, if the plan serves all there and draws on no stock."""
    buses, fed = np.ones_like(plan.supply.buses), plan.supply.buses
    if ration:
        buses, fed = _within_grid_reach(problem), grid_fed(plan.supply)
    if draws_on_storage(plan, problem.situation.period.normal, ration.islanded if ration else ()):
        return None
    load_bus = problem.network.load_bus
    served = plan.state.pickup * fed[load_bus]
    return None if np.any(served[problem.reachable_loads & buses[load_bus]] < 1) else buses


def draws_on_storage(plan: Solution, normal: State, apart_from: Collection[int] = ()) -> bool:
    """Whether a battery or a tank gives more than it normally does, or stands in an island."""
    network, supply = plan.supply.network, plan.supply
    more_kw = plan.der_kva.real - np.maximum(normal.der_kva.real, 0.0)
    return any(
        der.stores_energy
        and d not in apart_from
        and (
            more_kw[d] > _IDLE * der.kw or supply.source_at(network.der_bus[d]) in network.der_index
        )
        for d, der in enumerate(network.feeder.ders)
    )


def _grid_has_a_choice(
    problem: RestorationProblem, plan: Solution, ration: Ration, foresight: bool
) -> bool:
    """Whether the part that the grid feeds is switched, is short of power or draws on a stock."""
    fed, network = grid_fed(plan.supply), problem.network
    if draws_on_storage(plan, problem.situation.period.normal, ration.islanded):
        return True
    if foresight or problem.effort.narrows_models:
        return foresight and bool(fed.any())
    switched = np.any(fed != grid_fed(network.supply(problem.situation.state)))
    return bool(switched or np.any(fed[network.load_bus] & (plan.state.pickup < 1)))


def _within_grid_reach(problem: RestorationProblem) -> Bools:
    """The buses that the grid could feed now, whatever the limits."""
    sources = frozenset(problem.sources_in_service) - problem.network.der_index.keys()
    cells = problem.feeding(Topology(frozenset(problem.passable), sources))
    return np.isin(problem.cells.of_bus, list(cells))
