"""A topology that is given, not chosen. It may have loops."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.core as pyo
from scipy import sparse

from ...feeders_dss.grid.arrays import diagonal
from ..problem import Topology
from ..solvers.rows import Rows, add_matrix
from .period import PeriodBlock
from .power_flow import PowerFlow
from .topology import assign_topology, carries

_LEAST_RESISTANCE = 1e-6
"""The least resistance of a loop, as a share of that of all loops together.

Ideal switches in parallel then share the power equally.
"""


def add_given_topology(period_model: PeriodBlock) -> None:
    """Adds continuous versions of the topology's variables, for `give_topology` to set."""
    block, problem = period_model.block, period_model.problem
    block.live = pyo.Var(range(problem.cells.count))
    block.closed = pyo.Var(list(problem.switches))
    block.feeds = pyo.Var([(s, end) for s in problem.switches for end in (0, 1)])
    block.forms = pyo.Var(list(problem.network.grid_forming_sources))
    block.carrying = pyo.Var(list(problem.switches))
    with Rows(block, "carrying") as rows:
        for s, carrying in block.carrying.items():
            rows.equal([*carries(period_model, s), (-1, carrying)])


def give_topology(period_model: PeriodBlock, topology: Topology, meshed: bool) -> None:
    """Fixes the topology variables. If `meshed`, power may cross a switch either way."""
    block, problem = period_model.block, period_model.problem
    for variable, value in assign_topology(period_model, topology):
        variable.bounds = (value, value)
    for s, switch in problem.switches.items():
        carrying = int(s in topology.closed and block.live[switch.cells[0]].ub)
        block.carrying[s].bounds = (carrying, carrying)
        if meshed and problem.network.reversible[s]:
            block.feeds[s, 0].bounds = block.feeds[s, 1].bounds = (0, 1)


def add_least_loss_flows(flow: PowerFlow) -> list[tuple[int | str, Any]]:
    """Shares the power among parallel ways so that sum(r (P^2 + Q^2)) is least.

    That sum is least where r P and r Q add up to nothing around every loop, which is linear:

        d(loss) / d(flow) + potential at one end - potential at the other = imbalance

    with a free potential for each cell and phase. Returns the parts of each imbalance with their
    branch or source. Priced, they are zero unless a limit forces another share.
    """
    block, problem = flow.period_model.block, flow.period_model.problem
    network, reduction = problem.network, problem.reduction
    outlets, terms = np.array(list(block.flow_p), int), reduction.terms
    through = sum(reduction.balance[:, terms["flow"][outlets + k]] for k in range(reduction.phases))
    balance = sparse.hstack([through, reduction.balance[:, terms["supply"]]])

    inlets = np.flatnonzero(network.reversible[network.inlet_branch])
    resistance = (abs(problem.model.share) @ problem.model.drop.diagonal().real)[inlets]
    resistance = np.maximum(resistance / max(resistance.sum(), 1e-30), _LEAST_RESISTANCE)
    powers = flow.inlet_powers(inlets.tolist())
    moved = powers[:, np.concatenate([flow.columns["flow_p"], flow.columns["supply_p"]])]
    slope = moved.conj().T @ diagonal(resistance) @ powers

    roots, count = balance.shape
    block.potential = pyo.Var(range(2 * roots))
    block.imbalance = pyo.Var(range(4 * count), within=pyo.NonNegativeReals)
    across, one = balance.conj().T, diagonal(np.ones(2 * count))
    potentials = sparse.hstack([across, 1j * across])
    both = sparse.hstack([slope, potentials]).tocsr()
    rows = sparse.hstack([sparse.vstack([both.real, both.imag]), one, -one])
    variables = [*flow.variables, *block.potential.values(), *block.imbalance.values()]
    add_matrix(block, "least_loss", rows, variables, equal=True)

    ways = [*network.outlet_branch[outlets].tolist(), *(name for name, _ in block.supply_p)]
    return list(zip(4 * ways, block.imbalance.values(), strict=True))
