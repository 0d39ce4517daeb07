"""What an open single-phase device means for the cells behind it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.core as pyo

from ...feeders_dss.grid.network import Supply
from ..solvers.rows import Rows, weighted
from .period import PeriodBlock
from .topology import carries


def add_lost_phases(period_model: PeriodBlock) -> None:
    """Makes a cell that lacks a phase go on lacking it for as long as it is fed the same way.

    starved[c] >= 1 - sum(1 - carries[s])    over the switches s from c back to the open pole
    live[c]    <= carries[s]                 if the open pole is what keeps a fault in c dead
    """
    block, problem, network = period_model.block, period_model.problem, period_model.problem.network
    now, cell_of = problem.situation, problem.cells.of_bus
    supply, damage = network.supply(now.state), period_model.period.damage
    if supply.open_poles is None or not damage.names & now.period.damage.names:
        return
    value = problem.value_kw(period_model.period) / problem.operation_kw
    starved = np.flatnonzero(supply.buses[network.load_bus] & ~supply.loads & (value > 0))
    buses = network.load_bus[starved]
    bus_in = dict(zip(cell_of[buses].tolist(), buses.tolist(), strict=True))
    block.starved = pyo.Var(list(bus_in), bounds=(0, 1))
    with Rows(block, "lost_phase_rows") as rows:
        for s in np.unique(network.outlet_branch[supply.open_poles]).tolist():
            if s in problem.switches:  # fed from its other side, it would starve that one instead
                rows.at_most([(1, block.feeds[s, int(supply.back_fed(s))])])
        for cell, bus in bus_in.items():
            way = [s for s in _way_to_pole(supply, bus) if s in problem.switches]
            closed = [term for s in way for term in carries(period_model, s)] or [
                (1, block.live[cell])
            ]
            rows.at_most([*closed, (-1, block.starved[cell])], max(len(way), 1) - 1)
        for bus in network.fault_buses(problem.cells.behind_poles(damage.faulted), supply.closed):
            for s in (s for s in _way_to_pole(supply, bus) if s in problem.switches):
                rows.at_most([(1, block.live[int(cell_of[bus])]), *carries(period_model, s, -1)])
    worth = np.bincount(cell_of[buses], value[starved]).tolist()
    block.starved_value = pyo.Expression(
        expr=weighted((worth[c], block.starved[c]) for c in bus_in)
    )


def lost_phases(period_model: PeriodBlock) -> Any:
    """The value of the load that is starved, which the cells count as served."""
    return getattr(period_model.block, "starved_value", 0.0)


def _way_to_pole(supply: Supply, bus: int) -> list[int]:
    """The branches from this bus back to the first that has all its phases."""
    network, way = supply.network, []
    lacking = set(network.node_bus[network.modelled & ~supply.nodes].tolist())
    for branch, forward in supply.path(bus):
        way.append(branch)
        ends = network.ends(network.branches[branch].name)
        if ends[0 if forward else 1] not in lacking:
            break
    return way
