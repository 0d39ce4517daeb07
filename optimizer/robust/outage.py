"""The outage area: the loads that the damage cuts off from their normal supply."""

from __future__ import annotations

import numpy as np

from ...feeders_dss.cells import Cells
from ...feeders_dss.model import Bools
from ..problem import Authority, Situation


def outage_area(authority: Authority, situation: Situation) -> Bools:
    """For each load. It follows from the damage alone, so restored loads remain in it."""
    network, period = authority.network, situation.period
    cells, damage = Cells(network, authority.operable, situation.state), period.damage
    faulted = np.isin(cells.of_bus, list(cells.faulted(damage.faulted)))
    closed = network.closed(
        period.normal.open | damage.names | (damage.stuck & situation.state.open)
    )
    closed[network.link_branch[faulted[network.link_from] | faulted[network.link_to]]] = False
    part = network.components(closed)
    roots = [network.bus_index[s.bus] for s in network.feeder.sources if s.name not in damage.names]
    supplied = np.isin(part, part[roots]) & ~faulted
    return ~supplied[network.load_bus] & network.load_connected
