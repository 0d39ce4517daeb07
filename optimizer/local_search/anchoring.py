"""Makes the trunk model reproduce a power flow. What is dead in it keeps its earlier figures."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...feeders_dss.linear.lindistflow import LOADED
from ...feeders_dss.operation.limits import Limits
from ...feeders_dss.operation.solution import Flows
from ...feeders_dss.typing import Bools, Complexes, Floats
from .forest import Tree
from .trunk_model import Loading, TrunkModel

_POWER_FACTOR = 0.93
"""The power factor assumed for a source, until an island of it has been solved."""


def unloaded(trunk: TrunkModel, limits: Limits) -> Loading:
    """The ratings and the sources' voltages, before any power flow is known."""
    problem, phases = trunk.problem, trunk.phases
    network, inlet_kva = problem.network, problem.model.uncorrected.capacity_kva * limits.loading
    capacity_kva: Floats = np.full(len(trunk.tail) * phases, np.inf)
    place, inlet = trunk.at_inlets.nonzero()
    np.minimum.at(capacity_kva, place, inlet_kva[inlet] * trunk.at_inlets.sum(axis=1)[place])
    capacity_kva = capacity_kva.reshape(-1, phases)
    rise_pu2 = np.zeros(capacity_kva.shape)
    for edge, name in enumerate(trunk.grid_forming_sources, trunk.first_source):
        source, count = network.grid_forming_sources[name], trunk.source_phases(name).sum(axis=1)
        most_kva = min(source.kva or np.inf, _most_kw(trunk, name) / _POWER_FACTOR)
        capacity_kva[edge, count > 0] = max(most_kva, 1e-3) * count[count > 0] / count.sum()
        rise_pu2[edge] = source.voltage_pu**2 - 1
    nothing = np.zeros((trunk.size, phases))
    return Loading(nothing + 0j, nothing - np.inf, rise_pu2, capacity_kva)


def anchored(trunk: TrunkModel, base: Loading, flows: Flows, limits: Limits) -> Loading:
    """A copy of `base` in which the trunk model has the flows and margins of this power flow."""
    tree = tree_of(trunk, flows)
    flow_kva, u_pu2 = _arriving_kva(tree, flows), _squared_voltages(tree, flows)
    loss_kva, fall_pu2 = tree.along_edges(flow_kva, np.nan_to_num(u_pu2, nan=1.0))
    own_kva = flow_kva.copy()
    np.subtract.at(own_kva, tree.parent[1:], (flow_kva + loss_kva)[1:])
    vertices, edges = tree.vertex[1:], tree.edge[1:]

    demand_kva, rise_pu2 = base.demand_kva.copy(), base.rise_pu2.copy()
    demand_kva[vertices] = own_kva[1:]
    rise = np.nan_to_num(u_pu2 - u_pu2[tree.parent] + fall_pu2)
    rise_pu2[edges] = (rise * np.where(tree.forward, 1, -1)[:, None])[1:]

    margin_pu2, live = np.full(base.least_pu2.size, np.inf), flows.supply.nodes
    np.minimum.at(margin_pu2, trunk.node_place[live], (flows.v_pu**2 - limits.vmin_pu**2)[live])
    least_pu2 = base.least_pu2.copy()
    margin_pu2 = margin_pu2.reshape(least_pu2.shape)[vertices]
    least_pu2[vertices] = np.where(np.isnan(u_pu2[1:]), -np.inf, u_pu2[1:] - margin_pu2)

    used, capacity_kva = _used_shares(trunk, flows, limits)[edges], base.capacity_kva.copy()
    carried_kva = np.abs(flow_kva[1:]) / np.sqrt(np.nan_to_num(u_pu2[1:], nan=1.0))
    known = (used > LOADED) & (carried_kva > 0)
    capacity_kva[edges] = np.divide(carried_kva, used, out=capacity_kva[edges], where=known)
    return Loading(demand_kva, least_pu2, rise_pu2, capacity_kva)


def tree_of(trunk: TrunkModel, flows: Flows) -> Tree:
    """The tree of a solved power flow. It may pass through damage, as the healthy feeder's does."""
    first, supply = trunk.first_source, flows.supply
    forming = np.array(
        [name in supply.grid_forming_sources for name in trunk.grid_forming_sources], bool
    )
    closed: Bools = np.concatenate([supply.closed[trunk.branch[:first]], forming])
    return Tree(trunk, closed, trunk.all_neighbours)


def _arriving_kva(tree: Tree, flows: Flows) -> Complexes:
    trunk = tree.trunk
    onward = (trunk.at_outlets @ flows.outlet_kva).reshape(-1, trunk.phases)
    back = -(trunk.at_inlets @ flows.inlet_kva).reshape(-1, trunk.phases)
    for edge, name in enumerate(trunk.grid_forming_sources, trunk.first_source):
        if name in flows.former_kva:
            onward[edge] = trunk.source_phases(name) @ flows.former_kva[name]
    return np.where(tree.forward[:, None], onward[tree.edge], back[tree.edge])


def _squared_voltages(tree: Tree, flows: Flows) -> Floats:
    """The squared voltage of each vertex and phase, in pu; NaN where a vertex lacks the phase."""
    trunk = tree.trunk
    nodes, size = trunk.own_nodes & flows.supply.nodes, trunk.size * trunk.phases
    total = np.bincount(trunk.node_place[nodes], flows.v_pu[nodes] ** 2, size)
    count = np.bincount(trunk.node_place[nodes], minlength=size)
    u_pu2 = np.divide(total, count, out=np.full(size, np.nan), where=total > 0)
    u_pu2 = u_pu2.reshape(-1, trunk.phases)[tree.vertex]
    u_pu2[0] = 1.0
    return u_pu2


def _used_shares(trunk: TrunkModel, flows: Flows, limits: Limits) -> Floats:
    """The share of its thermal or source limit that each edge uses, by phase."""
    network = trunk.problem.network
    used: Floats = np.zeros(len(trunk.tail) * trunk.phases)
    place, inlet = trunk.at_inlets.nonzero()
    np.maximum.at(used, place, (flows.loading / limits.loading)[inlet])
    used = used.reshape(-1, trunk.phases)
    for edge, name in enumerate(trunk.grid_forming_sources, trunk.first_source):
        if (given_kva := flows.former_kva.get(name)) is not None:
            total_kva, rating_kva = (
                given_kva.sum(),
                network.grid_forming_sources[name].kva or np.inf,
            )
            used[edge] = max(abs(total_kva) / rating_kva, total_kva.real / _most_kw(trunk, name))
            if name in network.der_index:
                phase_kva = network.feeder.ders[network.der_index[name]].phase_limit_kva
                by_phase = (trunk.source_phases(name) * np.abs(given_kva)).max(axis=1)
                used[edge] = np.maximum(used[edge], by_phase / phase_kva)
    return used


def _most_kw(trunk: TrunkModel, name: str) -> float:
    problem = trunk.problem
    if (d := problem.network.der_index.get(name)) is None:
        return np.inf
    step_kw = problem.situation.period.forming_kw
    return max(min(problem.power_range_kw[1][d], np.inf if step_kw is None else step_kw[d]), 1e-3)


def barring(loading: Loading, vertices: list[int]) -> Loading:
    """A copy of the loading in which these vertices break their limits whenever they are live."""
    least_pu2 = loading.least_pu2.copy()
    least_pu2[vertices] = 10.0
    return replace(loading, least_pu2=least_pu2)
