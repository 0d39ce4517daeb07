"""Eliminates the inside of each cell from the linear model.

Only the branches that are `kept` have flow variables, and only the nodes that no other branch
feeds (the `roots`) have voltage variables. Every other flow and voltage is a sum along the tree:

    through = downstream (what each node gives away)
    u       = upstream (root voltages + rises - Re(drop conj(through)))

With every branch kept nothing is eliminated, which is the plain formulation.
"""

from __future__ import annotations

import numpy as np

from ..feeders_dss.arrays import Sparse, along_paths, diagonal, scatter
from ..feeders_dss.linear import LinearModel
from ..feeders_dss.model import Bools


class Reduction:
    def __init__(self, model: LinearModel, cut: Bools, plain: bool) -> None:
        network = model.network
        self.model, self.cut, self.plain = model, cut, plain
        self.kept: Bools = cut | plain
        inside = ~self.kept[network.outlet_branch]
        self.enter: Sparse = model.at_outlet @ diagonal(inside)
        """From the outlets inside the cells to their nodes."""
        fed = np.zeros(len(network.node_bus), bool)
        fed[network.outlet_node[inside]] = True
        self.roots = np.flatnonzero(network.modelled & ~fed)
        self.at_root = scatter(self.roots, len(fed))
        self.downstream = along_paths(model.at_inlet @ model.share @ self.enter.T)
        self.upstream = along_paths(self.enter @ model.ratio)
        self.drop: Sparse = self.enter @ model.drop @ self.enter.T
