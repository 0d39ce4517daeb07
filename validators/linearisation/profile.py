"""The way from a source to one node, along which the models' voltages are drawn."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...feeders_dss.grid.network import Supply


def way_to(supply: Supply, node: int) -> pd.DataFrame:
    """The `node` of each bus on the way, on the last one's phase, and its distance from the source.

    The distance is in `lines`, and in `km` too if most of those lines have a length.
    """
    network = supply.network
    bus = int(network.node_bus[node])
    branches = [network.branches[index] for index, _ in reversed(supply.path(bus))]
    buses = [bus]
    for index, fed_normally in supply.path(bus):
        buses.append(network.ends(network.branches[index].name)[0 if fed_normally else 1])
    nodes = [
        min(
            (n for n in network.live_nodes(network.bus_names[bus]) if supply.nodes[n]),
            key=lambda n: (n != node, network.phase[n] != network.phase[node]),
        )
        for bus in reversed(buses)
    ]
    elements = [branch.elements[0] for branch in branches]
    is_line = np.array([e.kind == "line" and not e.is_switch for e in elements], bool)
    length_km = np.array([e.length_m or 0.0 for e in elements]) * is_line / 1000
    in_km = 2 * np.count_nonzero(length_km) > is_line.sum()
    return pd.DataFrame(
        {
            "node": [network.feeder.nodes[n] for n in nodes],
            "lines": np.r_[0, np.cumsum(is_line)],
            "km": np.r_[0, np.cumsum(length_km)] if in_km else np.nan,
        }
    )
