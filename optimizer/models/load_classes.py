"""An island's loads in a few classes, in the order in which scarce energy should go to them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...feeders_dss.typing import Bools, Floats, Ints
from ..problem import ControlScope
from .islands import Island

_MOST_CLASSES = 8


@dataclass(frozen=True, eq=False)
class LoadClasses:
    """The demand of each class, the most valuable first. Powers have a row for each period.

    Attributes:
        of_load: The class of each load of the island.
        demand_kw: What each class asks for.
        value_kw: The same, weighted.
    """

    of_load: Ints
    demand_kw: Floats
    value_kw: Floats


def load_classes(
    scope: ControlScope, island: Island, demand_kw: Floats, power_kw: Floats
) -> LoadClasses:
    """Groups the island's loads, given their demand and its sources' power in each period.

    A load that cannot be served in a period, since the sources are too small for it and for all
    that must come on with it, has no demand then. No energy is kept for it.
    """
    alone = scope.sheddable[island.loads] & (scope.shedding != "none")
    weights, cells = scope.weights[island.loads], len(island.parent)
    path_kw = (demand_kw * ~alone) @ np.eye(cells)[island.load_cell]
    for cell, parent in enumerate(island.parent):
        path_kw[:, cell] += path_kw[:, parent] if parent >= 0 else 0.0
    least_kw = path_kw[:, island.load_cell] + demand_kw * (alone & (scope.shedding == "breaker"))
    demand_kw = demand_kw * (least_kw <= power_kw[:, None])
    of_load = _classes(_worth(island, alone, weights, demand_kw.mean(axis=0)))
    members = np.eye(of_load.max(initial=0) + 1)[of_load]
    return LoadClasses(of_load, demand_kw @ members, (demand_kw * weights) @ members)


def _worth(island: Island, alone: Bools, weights: Floats, mean_kw: Floats) -> Floats:
    """The mean weight of each load's block: the load, and the cells that are live for its sake.

    The most valuable block that is left joins the one that feeds it, unless that has been ranked
    already. This is Horn's rule for scheduling jobs whose order is constrained by a tree.
    """
    cells = len(island.parent)
    shed_alone = np.flatnonzero(alone)
    node = island.load_cell.copy()
    keys, which = np.unique(
        np.column_stack([node[shed_alone], weights[shed_alone]]), axis=0, return_inverse=True
    )
    node[shed_alone] = cells + which.ravel()
    parent = np.array([*island.parent, *keys[:, 0]], int)
    kw, value_kw = (np.bincount(node, w, len(parent)) for w in (mean_kw, mean_kw * weights))
    block, worth = np.arange(len(parent)), np.zeros(len(parent))
    waiting = np.ones(len(parent), bool)
    for _ in parent:
        density = value_kw / np.maximum(kw, 1e-9)
        best = int(np.argmax(np.where(waiting, density, -1.0)))
        waiting[best] = False
        if parent[best] >= 0 and waiting[feeding := block[parent[best]]]:
            kw[feeding] += kw[best]
            value_kw[feeding] += value_kw[best]
            block[block == best] = feeding
        else:
            worth[best] = density[best]
    return np.where(mean_kw > 0, worth[block[node]], weights)


def _classes(worth: Floats) -> Ints:
    """Ranks these values from the highest, and joins the nearest until few classes are left."""
    levels, rank = np.unique(-np.log(worth.clip(min=1e-9)).round(3), return_inverse=True)
    cuts = np.sort(np.argsort(-np.diff(levels), kind="stable")[: _MOST_CLASSES - 1])
    return np.searchsorted(cuts, rank)
