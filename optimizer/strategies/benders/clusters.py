"""Splits a configuration into the parts that cannot affect each other."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from ....feeders_dss.grid.state import State
from ....feeders_dss.linear.lindistflow import LinearModel
from ....feeders_dss.typing import Bools
from .cones import is_stiff


@dataclass(frozen=True, eq=False)
class Cluster:
    """A part of a configuration whose loading moves no voltage or flow outside it."""

    name: str
    """The name of the cluster's source, or of its first line if the source has several."""
    source: str
    buses: Bools
    branches: Bools
    """Whether each branch carries the cluster's power."""
    alone: State
    """The state in which only this cluster has supply."""
    feeders: int
    """The number of lines that leave the cluster's source or its transformer.

    Several are coupled.
    """

    @property
    def key(self) -> Hashable:
        return self.source, self.buses.tobytes(), self.branches.tobytes()


def clusters(model: LinearModel, state: State) -> list[Cluster]:
    """The clusters of a state: each island, or each feeder of a stiff and unlimited source.

    Behind an impedance, or within a limit, each feeder's load takes room from the others.
    """
    network, found = model.network, []
    supply = network.supply(state)
    for index, name in enumerate(supply.grid_forming_sources):
        source, island = network.grid_forming_sources[name], supply.island == index
        root, carrying = network.bus_index[source.bus], supply.branches & island[network.branch_bus]
        alone, heads = replace(state, forming=frozenset({name})), _leaving(model, carrying, root)
        if len(heads) < 2 or source.kva or not is_stiff(model, name):
            found.append(
                Cluster(name, name, island, carrying, alone, _feeders(model, carrying, root))
            )
            continue
        at_root = np.arange(len(island)) == root
        for head in (None, *heads):
            others = (network.branches[k].names for k in heads if k != head)
            part = replace(alone, open=alone.open.union(*others))
            own = network.supply(part)
            if head is None:
                found.append(Cluster(name, name, at_root, own.branches, part, 0))
            else:
                label = network.branches[head].name
                found.append(Cluster(label, name, own.buses & ~at_root, own.branches, part, 1))
    return found


def _leaving(model: LinearModel, carrying: Bools, bus: int) -> list[int]:
    network = model.network
    here = (network.link_from == bus) | (network.link_to == bus)
    return [k for k in np.unique(network.link_branch[here]).tolist() if carrying[k]]


def _feeders(model: LinearModel, carrying: Bools, root: int) -> int:
    network, heads = model.network, _leaving(model, carrying, root)
    if len(heads) == 1 and network.branches[heads[0]].transforms:
        busbar = network.bus_index[network.branches[heads[0]].buses[1]]
        return max(len(_leaving(model, carrying, busbar)) - 1, 1)
    return len(heads)
