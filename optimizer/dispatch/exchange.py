"""Branch exchange on the trunk: the open point whose move most relieves a forest's limits.

Closing a tie and opening a switch on its loop sends that switch's flow F around the loop. With R
the resistance that a vertex's path shares with the loop, its squared voltage falls by R F. The
vertices that are moved also take on the difference across the tie. All pairs are screened at once,
on the mean of the phases.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...feeders_dss.typing import Bools, Complexes, Floats
from .capacity import VOLTAGE_SCALE, RadialFlow
from .trunk import Way

_LEAST_RELIEF = 0.02
"""The share of the excess at the worst place that an exchange must remove."""


def best_exchange(
    flow: RadialFlow, demand_kva: Complexes, ties: Sequence[Way], operable: Bools
) -> tuple[float, tuple[Way, int] | None]:
    """The excess over the limits, with one of these `ties` to close and an `operable` edge to open.

    Of the pairs that relieve the worst place, it takes that which leaves the least excess in all.
    """
    ratings, places = flow.ratings, np.arange(len(flow.vertices))
    flow_kva, u_pu2 = flow.solve(demand_kva)
    phases = ratings.vertex_phases[flow.vertices]
    spare_pu2 = (u_pu2 - ratings.floor_pu2[flow.vertices]).min(axis=1, initial=1.0)
    mean_pu2 = (u_pu2 * phases).sum(axis=1) / np.maximum(phases.sum(axis=1), 1)
    most_kva, mean_kva = np.abs(flow_kva).max(axis=1), np.abs(flow_kva).mean(axis=1)
    capacity_kva = np.minimum(
        flow.capacities_kva(u_pu2).min(axis=1), ratings.total_kva[flow.edges] / 3
    )
    beyond = _beyond(spare_pu2, most_kva / capacity_kva)
    if not ((excess := float(beyond @ beyond)) and ties):
        return excess, None
    turn = np.exp(-1j * np.angle(demand_kva[flow.vertices].sum()))
    resistance = (ratings.drop.sum(axis=(1, 2)) * turn).real / ratings.phases.sum(axis=1).clip(1)

    place_of = dict(zip(flow.vertices.tolist(), places.tolist(), strict=True))
    near, far, edge = np.array([(place_of[w.start], place_of[w.end], w.edge) for w in ties]).T
    above_near, above_far = (
        (places <= at[:, None]) & (at[:, None] < flow.ends) for at in (near, far)
    )
    loops = 1.0 * above_near - above_far
    shared = flow.along_paths((loops * resistance[flow.edges]).T).T
    tie, cut = np.nonzero((loops < 0) & operable[flow.edges] & (mean_kva > 0))
    around = shared[np.arange(len(ties)), near] - shared[np.arange(len(ties)), far]
    across_pu2 = (mean_pu2[near] - mean_pu2[far])[tie]
    across_pu2 -= (around + resistance[edge])[tie] * mean_kva[cut]
    is_moved = (cut[:, None] <= places) & (places < flow.ends[cut, None])
    after = _beyond(
        spare_pu2 - shared[tie] * mean_kva[cut, None] + is_moved * across_pu2[:, None],
        np.abs(most_kva + loops[tie] * most_kva[cut, None]) / capacity_kva,
    )
    on_tie = (most_kva[cut] / ratings.capacity_kva[edge[tie]].min(axis=1) - 1).clip(0)
    helping = np.flatnonzero(after[:, beyond.argmax()] < beyond.max() * (1 - _LEAST_RELIEF))
    if not len(helping):
        return excess, None
    best = helping[((after**2).sum(axis=1) + on_tie**2)[helping].argmin()]
    return excess, (ties[tie[best]], int(flow.edges[cut[best]]))


def _beyond(spare_pu2: Floats, loading: Floats) -> Floats:
    """How far each vertex, or the edge into it, lies beyond its limits."""
    return np.asarray(np.maximum(-VOLTAGE_SCALE * spare_pu2, loading - 1).clip(0))
