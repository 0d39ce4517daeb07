"""Whether the trunk can carry a load: LinDistFlow on three phases, fitted to the healthy feeder.

With s the power through an edge and u the squared voltage:

    u[head] = u[tail] - Re(drop conj(s)) + rise

`rise` makes the healthy feeder come out as its own power flow has it. Further passes add the
losses, which a long transfer multiplies, and the charging that cables lose with the voltage. Behind
a regulator the voltage starts anew.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from copy import copy

import numpy as np

from ...feeders_dss.operation.limits import Limits
from ...feeders_dss.operation.solution import Flows
from ...feeders_dss.typing import Bools, Complexes, Floats
from .trunk import Trunk, Way

_HALF_A_TAP_PU = 0.004
"""How far below the upper limit a regulator that the controller sets can hold its voltage."""
_LENIENCE_PU2, _LENIENCE = 0.003, 1.015
"""How far the model may pass a limit: 0.0015 pu, and 1.5 % of a line's rating.

That is about what the controller gains by a longer search, and by load that falls with voltage.
"""
_DOUBT_PU2, _DOUBT = 0.005, 0.97
"""How much tighter the limits are if the model errs in favour of a tie: 0.0025 pu, and 3 %."""
_PASSES = 2
"""How often losses and charging are worked out from the last voltages."""
VOLTAGE_SCALE = 10.0
"""The factor that makes a margin of squared voltage comparable to a share of a rating."""


class Ratings:
    """The impedances and limits of a trunk's edges and vertices."""

    def __init__(
        self, trunk: Trunk, healthy: Flows, limits: Limits, demand_kva: Complexes, sets_taps: bool
    ) -> None:
        """`demand_kva` is that of the `healthy` feeder, by vertex and phase."""
        self.trunk, network = trunk, trunk.network
        self.drop = trunk.drops()
        self.capacity_kva = trunk.capacities_kva(
            trunk.model.uncorrected.capacity_kva * limits.loading * _LENIENCE
        )
        self.phases: Bools = self.capacity_kva > 0
        self.capacity_kva[~self.phases] = np.inf
        own, live = trunk.own_nodes, healthy.supply.nodes & (trunk.node_vertex >= 0)
        places = trunk.node_vertex, trunk.node_phase
        self.vertex_phases: Bools = np.zeros((trunk.size, 3), bool)
        self.vertex_phases[places[0][own], places[1][own]] = True
        u_pu2 = np.zeros((trunk.size, 3))
        u_pu2[places[0][own], places[1][own]] = healthy.v_pu[own] ** 2
        margin_pu2 = np.full((trunk.size, 3), np.inf)
        spare_pu2 = (healthy.v_pu**2 - limits.vmin_pu**2)[live]
        np.minimum.at(margin_pu2, (places[0][live], places[1][live]), spare_pu2)
        usual_pu2 = np.where(self.vertex_phases, np.median(limits.vmin_pu) ** 2, -np.inf)
        self.floor_pu2: Floats = np.where(u_pu2 > 0, u_pu2 - margin_pu2, usual_pu2) - _LENIENCE_PU2
        """The squared voltage at which a vertex, or what is folded into it, is on its limit."""
        regulators = set(network.regulator_branch.tolist())
        self.regulates = [not regulators.isdisjoint(edge.branches) for edge in trunk.edges]
        self.transforms = np.array(
            [network.transforms[list(e.branches)].any() for e in trunk.edges]
        )
        self.regulates_backwards = sets_taps
        self.total_kva = np.full(len(trunk.edges), np.inf)
        """The rating of each source over all its phases."""
        highest_pu2 = (float(np.median(limits.vmax_pu)) - _HALF_A_TAP_PU) ** 2
        self._fit(healthy, u_pu2, demand_kva, highest_pu2 if sets_taps else None)
        self.healthy_pu2 = u_pu2
        self.charging_kvar = (-self.residue_kva.imag).clip(0) / u_pu2.clip(0.5)
        """What the cables at each vertex give at nominal voltage."""

    def tightened(self) -> Ratings:
        """The same trunk, with limits that are tighter by the model's error."""
        other = copy(self)
        other.floor_pu2, other.capacity_kva = (
            self.floor_pu2 + _DOUBT_PU2,
            self.capacity_kva * _DOUBT,
        )
        return other

    def _fit(
        self, healthy: Flows, u_pu2: Floats, demand_kva: Complexes, highest_pu2: float | None
    ) -> None:
        trunk, network, flow_kva = self.trunk, self.trunk.network, demand_kva.copy()
        self.rise_pu2, self.held_pu2 = np.zeros((2, len(trunk.edges), 3))
        """`held_pu2` is the squared voltage that a source or a regulator holds."""
        self.residue_kva = np.zeros_like(demand_kva)
        """What each vertex draws besides its demand: losses on laterals, and cables' charging."""
        outlet_kva = np.zeros((len(network.branches), 3), complex)
        outlets = network.outlet_branch, trunk.node_phase[network.outlet_node]
        np.add.at(outlet_kva, outlets, healthy.outlet_kva)
        for k in reversed(range(trunk.tree_edges)):
            tail, head, last = trunk.edges[k].tail, trunk.edges[k].head, trunk.edges[k].branches[0]
            both_live = (u_pu2[head] > 0) & (u_pu2[tail] > 0)
            self.residue_kva[head] = both_live * (outlet_kva[last] - flow_kva[head])
            flow_kva[head] += self.residue_kva[head]
            loss_kva = _losses_kva(self.drop[k], flow_kva[head], u_pu2[head])
            fall_pu2 = (self.drop[k] @ (flow_kva[head] + loss_kva / 2).conj()).real
            self.rise_pu2[k] = both_live * (u_pu2[head] - u_pu2[tail] + fall_pu2)
            self.held_pu2[k] = u_pu2[head] if highest_pu2 is None else highest_pu2
            flow_kva[tail] += flow_kva[head] + loss_kva
        for k, edge in enumerate(trunk.edges[trunk.tree_edges :], trunk.tree_edges):
            self.regulates[k] = False
            if source := network.grid_forming_sources.get(edge.source):
                self.total_kva[k] = source.kva or np.inf
                self.held_pu2[k] = (
                    u_pu2[edge.head] + (self.drop[k] @ flow_kva[edge.head].conj()).real
                )
                if edge.source in network.der_index:
                    der = network.feeder.ders[network.der_index[edge.source]]
                    self.held_pu2[k], self.capacity_kva[k] = der.voltage_pu**2, der.phase_limit_kva


def _losses_kva(drop: Complexes, flow_kva: Complexes, u_pu2: Floats) -> Complexes:
    """The losses by edge and phase, for this power and squared voltage at each far end."""
    fall_pu2 = np.einsum("...pq,...q->...p", drop, flow_kva.conj())
    return np.asarray(flow_kva * fall_pu2 / (2 * u_pu2.clip(0.5)))


class RadialFlow:
    """The power flow of one radial forest. Its arrays follow the vertices in depth-first order."""

    def __init__(self, ratings: Ratings, entries: Iterable[Way], source_kw: Floats) -> None:
        """`entries` lead into the zones that have supply. `source_kw` is a limit for each edge."""
        onward = defaultdict(list)
        for way in entries:
            onward[way.start].append(way)
        inner, regulates = ratings.trunk.inner, ratings.regulates
        ways: list[Way] = []
        above, anchor = list[int](), list[int]()
        stack = [(way, -1) for way in onward[-1]]
        while stack:
            way, parent = stack.pop()
            at = len(ways)
            holds = regulates[way.edge] and (way.forward or ratings.regulates_backwards)
            ways.append(way)
            above.append(parent)
            anchor.append(at if holds or parent < 0 else anchor[parent])
            stack += [(other, at) for other in inner[way.end] if other.edge != way.edge]
            stack += [(other, at) for other in onward.get(way.end, ())]
        ends = list(range(1, len(ways) + 1))
        for at in reversed(range(len(ways))):
            if above[at] >= 0 and ends[at] > ends[above[at]]:
                ends[above[at]] = ends[at]
        edges, forward, _, self.vertices, _, self.zones = np.array(ways, int).T
        self.ratings, self.edges = ratings, edges
        self.ends, self._anchor = np.array(ends), np.array(anchor)
        """`ends` has the place after the last vertex that each vertex feeds."""
        self._by_end = np.argsort(self.ends, kind="stable")
        self._ended = np.searchsorted(self.ends[self._by_end], np.arange(len(ways)), "right")
        self._is_root = np.array(above) < 0
        self._restarts = ~self._is_root[self._anchor, None]
        self._held_pu2 = ratings.held_pu2[edges[self._anchor]]
        self._drop, self._rise_pu2 = ratings.drop[edges], ratings.rise_pu2[edges] * forward[:, None]
        self._charging_kvar = ratings.charging_kvar[self.vertices]
        self._healthy_pu2 = ratings.healthy_pu2[self.vertices]
        self._transforms = ratings.transforms[edges, None]
        self._capacity_kva = ratings.capacity_kva[edges]
        self._floor_pu2 = ratings.floor_pu2[self.vertices]
        self._total_kva, self._source_kw = ratings.total_kva[edges], source_kw[edges]

    def solve(self, demand_kva: Complexes) -> tuple[Complexes, Floats]:
        """The power that enters each vertex and its squared voltage, by phase.

        `demand_kva` is by vertex and phase. What DERs and capacitors have to spare loads no edge,
        since it can be turned down, and only its kvar raise the voltage.
        """
        flow_kva = self._fed_kva(demand_kva[self.vertices])
        flow_kva.real = np.maximum(flow_kva.real, 0.0)
        lossless_kva, u_pu2 = flow_kva, self._voltages_pu2(flow_kva)
        for _ in range(_PASSES):
            loss_kva = _losses_kva(self._drop, flow_kva, u_pu2)
            less_kvar = self._charging_kvar * (self._healthy_pu2 - u_pu2)
            flow_kva = lossless_kva + self._fed_kva(loss_kva + 1j * less_kvar) - loss_kva
            u_pu2 = self._voltages_pu2(flow_kva + loss_kva / 2)
        flow_kva += self._transforms * loss_kva  # A transformer's rating holds at its inlet.
        return np.maximum(flow_kva.view(float), 0.0).view(complex), u_pu2

    def _fed_kva(self, own_kva: Complexes) -> Complexes:
        """The sum over each vertex and all that it feeds."""
        summed = np.concatenate([np.zeros((1, 3)), own_kva.cumsum(axis=0)])
        return np.asarray(summed[self.ends] - summed[:-1])

    def _voltages_pu2(self, flow_kva: Complexes) -> Floats:
        fall_pu2 = np.einsum("vpq,vq->vp", self._drop, flow_kva.conj()).real - self._rise_pu2
        return np.asarray(self._held_pu2 - self.along_paths(fall_pu2))

    def along_paths(self, falls: Floats) -> Floats:
        """The sums of the edges' rows on the way to each vertex, from its source or regulator."""
        left = np.concatenate([np.zeros((1, falls.shape[1])), falls[self._by_end].cumsum(axis=0)])
        fallen = falls.cumsum(axis=0) - left[self._ended]
        return np.asarray(fallen - self._restarts * fallen[self._anchor])

    def capacities_kva(self, u_pu2: Floats) -> Floats:
        """What each edge can carry on each phase. For a line, that falls with the voltage."""
        scale = np.where(
            self._is_root[:, None] | self._transforms, 1.0, (1 + u_pu2.clip(0.5, 1.5)) / 2
        )
        return np.asarray(self._capacity_kva * scale)

    def margins(self, demand_kva: Complexes) -> Floats:
        """The least margin at each vertex and on the edge into it. Below 0, a limit is broken."""
        flow_kva, u_pu2 = self.solve(demand_kva)
        loading = np.abs(flow_kva) / self.capacities_kva(u_pu2)
        total_kva = flow_kva.sum(axis=1)
        total = np.maximum(np.abs(total_kva) / self._total_kva, total_kva.real / self._source_kw)
        by_phase = np.minimum(VOLTAGE_SCALE * (u_pu2 - self._floor_pu2), 1 - loading)
        return np.asarray(np.minimum(by_phase.min(axis=1), 1 - total))
