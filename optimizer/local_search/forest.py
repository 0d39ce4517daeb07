"""The power flow of one radial configuration of the trunk model, and of its neighbours.

With s the power that arrives at a vertex, u its squared voltage and D the drop of its edge:

    s    = demand + sum over its children of (s + loss)
    loss = s (D conj s) / (2 u)
    u    = u of its parent + rise - Re(D conj s) - |D conj s|^2 / (4 u)

These are the DistFlow equations, exact on a balanced feeder. Vertices are in depth-first order, so
a subtree is a slice, and both sums are cumulative sums.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ...feeders_dss.typing import Bools, Complexes, Floats, Ints
from .trunk_model import ROOT, Loading, Neighbours, TrunkModel

_SWEEPS = 4
"""The number of backward-forward sweeps.

Each gains about a digit, so voltages near their limits are right to 0.0001 pu.
"""
_COLLAPSED_PU2 = 0.4
"""The lowest squared voltage in a sweep (0.63 pu), so that a hopeless one cannot diverge."""
_OVERLOAD_PU2 = 0.3
"""What an overload of 100 % weighs against a voltage: 1 % is as bad as 0.0015 pu."""
_ROUNDING = 1e-6
"""The AC check's rounding tolerance, within which a limit counts as kept."""


class Tree:
    """What the sources reach through the closed edges. Place 0 is the root."""

    def __init__(self, trunk: TrunkModel, closed: Bools, ways: Neighbours | None = None) -> None:
        """Walks the closed edges from the root, by default only sound ones with every phase."""
        self.trunk, is_closed, ways = trunk, closed.tolist(), ways or trunk.neighbours
        place = [-1] * trunk.size
        visits: list[tuple[int, int, int]] = []
        todo = [(ROOT, 0, 0)]
        while todo:
            vertex, _, _ = visit = todo.pop()
            if place[vertex] < 0:
                here = place[vertex] = len(visits)
                visits.append(visit)
                for edge, other in ways[vertex]:
                    if is_closed[edge] and place[other] < 0:
                        todo.append((other, edge, here))
        end = list(range(1, len(visits) + 1))
        for here in range(len(visits) - 1, 0, -1):
            if end[parent := visits[here][2]] < end[here]:
                end[parent] = end[here]
        self.vertex, self.edge, self.parent = np.array(visits).T
        self.place: Ints = np.array(place)
        self.end: Ints = np.array(end)
        """The first place after each place's subtree, in depth-first order."""
        self.live: Bools = self.place >= 0
        at_tail, at_head = self.live[trunk.tail], self.live[trunk.head]
        # Switches between dead vertices stay as they are now.
        moved = np.where(at_tail | at_head, closed & at_tail & at_head, trunk.present)
        self.closed: Bools = np.where(trunk.movable, moved, closed)
        self.key = self.closed.tobytes()
        self.forward: Bools = trunk.head[self.edge] == self.vertex

    @cached_property
    def lost(self) -> float:
        """The value of the load without supply."""
        return float(self.trunk.value[~self.live].sum())

    @cached_property
    def cost(self) -> float:
        """The cost of this configuration in switch operations, as the MILP reckons it."""
        trunk = self.trunk
        operations = trunk.all_open + trunk.closing @ (self.closed & trunk.movable)
        return float(self.lost + operations + trunk.isolating @ self.live)

    def below(self, values: Any) -> Any:
        """The sum of the values over each place's subtree."""
        total = np.concatenate([np.zeros_like(values[:1]), values.cumsum(axis=0)])
        return total[self.end] - total[:-1]

    def above(self, values: Any) -> Any:
        """The sum of the values along each place's path from the root."""
        by_end, ended = self._endings
        left = np.concatenate([np.zeros_like(values[:1]), values[by_end].cumsum(axis=0)])
        return values.cumsum(axis=0) - left[ended]

    def on_the_way(self, places: Ints) -> Bools:
        """Whether each place (row) lies on the path from the root to each of these (column)."""
        return (np.arange(len(self.end))[:, None] <= places) & (places < self.end[:, None])

    @cached_property
    def _endings(self) -> tuple[Ints, Ints]:
        by_end = np.argsort(self.end, kind="stable")
        return by_end, np.searchsorted(self.end[by_end], np.arange(len(self.end)), "right")

    @cached_property
    def drop(self) -> Complexes:
        drop = self.trunk.drop[self.edge]
        drop[0] = 0
        return drop

    def along_edges(self, flow_kva: Complexes, u_pu2: Floats) -> tuple[Complexes, Floats]:
        """The loss in each edge and the fall of the squared voltage, from its receiving end."""
        drop = np.einsum("nab,nb->na", self.drop, flow_kva.conj())
        u_pu2 = np.maximum(u_pu2, _COLLAPSED_PU2)
        return flow_kva * drop / (2 * u_pu2), drop.real + np.abs(drop) ** 2 / (4 * u_pu2)


class Forest:
    """A radial configuration of the trunk model, with its flows and voltages."""

    def __init__(self, tree: Tree, loading: Loading) -> None:
        self.tree, self._loading = tree, loading
        demand_kva = loading.demand_kva[tree.vertex]
        rise_pu2 = loading.rise_pu2[tree.edge] * np.where(tree.forward, 1, -1)[:, None]
        rise_pu2[0] = 1.0
        self.least_pu2 = loading.least_pu2[tree.vertex]
        self.capacity_kva = loading.capacity_kva[tree.edge]
        self.capacity_kva[0] = np.inf
        self.flow_kva, self.u_pu2 = tree.below(demand_kva), np.ones(demand_kva.shape)
        most_kva = np.abs(self.flow_kva)
        for _ in range(_SWEEPS):
            loss_kva, fall_pu2 = tree.along_edges(self.flow_kva, self.u_pu2)
            self.u_pu2 = tree.above(rise_pu2 - fall_pu2)
            loss_kva *= np.abs(loss_kva) < 2 * most_kva + 1  # a collapse must not run away
            self.flow_kva = tree.below(demand_kva + loss_kva) - loss_kva
        self.u_pu2 = tree.above(rise_pu2 - tree.along_edges(self.flow_kva, self.u_pu2)[1])
        self.sag = np.maximum(self.least_pu2 - self.u_pu2 - _ROUNDING, 0)
        self.overload = _overload(self.flow_kva, self.u_pu2, self.capacity_kva)
        self.excess = float(self.sag.sum() + self.overload.sum())
        """How far the forest is outside its limits, summed over all places."""

    def excess_after(self, cut: Ints, tie: Ints | None = None, far: Ints | None = None) -> Floats:
        """The excess, to first order, if the edge above each place in `cut` opens.

        Its subtree goes dark, or is fed at the vertex `far` through the edge `tie`. That is as if
        its power flowed round the loop that the tie makes.
        """
        tree, trunk, moved_kva = self.tree, self.tree.trunk, self.flow_kva[cut]
        if tie is None or far is None:
            turn = tree.on_the_way(cut).astype(np.int8)
        else:
            near = tree.place[trunk.tail[tie] + trunk.head[tie] - far]
            far = tree.place[far]
            turn = tree.on_the_way(far).astype(np.int8) - tree.on_the_way(near)
        on_loop = np.flatnonzero(turn.any(axis=1))
        turn = turn[on_loop, :, None]
        relief = np.zeros((len(tree.end), *moved_kva.shape))
        relief[on_loop] = turn * (moved_kva.conj() @ tree.drop[on_loop].transpose(0, 2, 1)).real
        u_pu2 = self.u_pu2[:, None] + tree.above(relief)
        places = np.arange(len(tree.end))[:, None]
        inside = ((cut <= places) & (places < tree.end[cut]))[:, :, None]
        overload = np.repeat(self.overload[:, None], len(cut), axis=1)
        rated = np.isfinite(self.capacity_kva[on_loop]).any(axis=1)
        overload[on_loop[rated]] = _overload(
            self.flow_kva[on_loop[rated], None] - turn[rated] * moved_kva,
            self.u_pu2[on_loop[rated], None],
            self.capacity_kva[on_loop[rated], None],
        )
        if tie is None:
            sag = np.maximum(self.least_pu2[:, None] - u_pu2, 0)
            return np.asarray(((sag + overload) * ~inside).sum(axis=(0, 2)))
        each = np.arange(len(cut))
        fall_pu2 = np.einsum("mab,mb->ma", trunk.drop[tie], moved_kva.conj()).real
        fall_pu2 -= self._loading.rise_pu2[tie] * (tie >= trunk.first_source)[:, None]
        u_pu2 += inside * (u_pu2[near, each] - fall_pu2 - u_pu2[far, each])
        sag = np.maximum(self.least_pu2[:, None] - u_pu2, 0)
        in_tie = _overload(moved_kva, u_pu2[far, each], self._loading.capacity_kva[tie])
        return np.asarray((sag + overload).sum(axis=(0, 2)) + in_tie.sum(axis=1))

    def excess_with(self, tie: Ints, far: Ints, demand_kva: Complexes, least_pu2: Floats) -> Floats:
        """The excess, to first order, if each tie feeds a demand at its dark vertex `far`."""
        tree, trunk = self.tree, self.tree.trunk
        near = tree.place[trunk.tail[tie] + trunk.head[tie] - far]
        carries = tree.on_the_way(near)[:, :, None]
        fall_pu2 = carries * (demand_kva.conj() @ tree.drop.transpose(0, 2, 1)).real
        u_pu2 = self.u_pu2[:, None] - tree.above(fall_pu2)
        flow_kva = self.flow_kva[:, None] + carries * demand_kva
        excess = np.maximum(self.least_pu2[:, None] - u_pu2, 0)
        excess += _overload(flow_kva, u_pu2, self.capacity_kva[:, None])
        far_pu2 = u_pu2[near, np.arange(len(tie))]
        far_pu2 -= np.einsum("mab,mb->ma", trunk.drop[tie], demand_kva.conj()).real
        own = np.maximum(least_pu2 - far_pu2, 0)
        own += _overload(demand_kva, far_pu2, self._loading.capacity_kva[tie])
        return np.asarray(excess.sum(axis=(0, 2)) + own.sum(axis=1))

    def marginal_excess(self) -> Complexes:
        """The gradient g by place and phase: a demand s adds Re(g conj s) to the excess."""
        tree = self.tree
        sagging = tree.below((self.sag > 0) * 1.0)
        direction = np.exp(1j * np.angle(self.flow_kva))
        overloaded = (self.overload > 0) * _OVERLOAD_PU2 * direction / self.capacity_kva
        return np.asarray(tree.above(np.einsum("nab,na->nb", tree.drop, sagging) + overloaded))


def _overload(flow_kva: Complexes, u_pu2: Floats, capacity_kva: Floats) -> Floats:
    """The weighted overload of each edge. A rating is in amperes, so its kVA follow the voltage."""
    share = np.abs(flow_kva) / np.sqrt(np.maximum(u_pu2, _COLLAPSED_PU2)) / capacity_kva
    return np.asarray(_OVERLOAD_PU2 * np.maximum(share - 1 - _ROUNDING, 0))
