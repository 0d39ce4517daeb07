"""Which buses have an earth reference in a state, and which of them need one.

A section is the buses that share their zero-sequence voltage: those joined by lines, regulators
and transformers in earthed wye on both sides. It gets its earth from the grid, from a grid-forming
DER, or from a winding in earthed wye opposite a delta. Without one, an earth fault draws
next to no current, and lifts the other phases to 1.73 pu.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csgraph

from ..grid.earthing import outlets_float, to_earth
from ..grid.feeder import GROUND
from ..grid.graphs import graph_of
from ..grid.network import Network, Supply
from ..grid.state import Conditions, State
from ..typing import Bools, Ints


@dataclass(frozen=True, eq=False)
class _Windings:
    """What the transformers and loads of a feeder do to its zero-sequence voltage."""

    passes: Bools
    """Whether each link carries that voltage from one of its buses to the other."""
    earthing_branch: Ints
    earthing_bus: Ints
    """The bus that each of `earthing_branch` earths while it is closed."""
    to_earth: Bools
    """Whether each bus has a load or a winding that returns its current through earth."""

    @classmethod
    def of(cls, network: Network) -> _Windings:
        passes, earthing = np.ones(len(network.link_branch), bool), []
        returns = np.zeros(len(network.bus_names), bool)
        for link in np.flatnonzero(network.transforms[network.link_branch]).tolist():
            branch = network.branches[k := network.link_branch[link]]
            port, near, far = network.two_ports[k], network.link_from[link], network.link_to[link]
            rows = network.node_bus[list(branch.outlets)] == far
            if len(branch.inlets) == 1 or not rows.any():
                returns[near] |= len(branch.inlets) == 1
                continue
            common_mode = np.abs(port.ratio[rows].sum(axis=1))
            if outlets_float(port, rows):
                passes[link] = False
                returns[near] |= len(branch.inlets) == 2 and common_mode.max() > 0.5  # open wye
            elif common_mode.min() < 0.5:
                passes[link] = False
                earthing.append((k, far))
            if port.earths:
                earthing.append((k, near))
        for load, bus in zip(network.feeder.loads, network.load_bus.tolist(), strict=True):
            judged_to_earth = network.partner[load.connection.pairs[0][0]] == GROUND
            returns[bus] |= judged_to_earth and to_earth(load.connection, network.feeder)
        branches, buses = np.array(earthing, int).reshape(-1, 2).T
        return cls(passes, branches, buses, returns)


class EarthReference:
    """Finds the sections of a state that have customers between a phase and earth, and no earth."""

    def __init__(self, network: Network) -> None:
        self._network = network
        if "windings" not in network.shared:
            network.shared["windings"] = _Windings.of(network)
        self._windings: _Windings = network.shared["windings"]

    @property
    def bank_buses(self) -> Ints:
        """The buses that a transformer can earth."""
        return self._windings.earthing_bus

    def earthed(self, supply: Supply) -> Bools:
        """Whether each bus is live and has an earth reference."""
        network, windings = self._network, self._windings
        sources = (network.grid_forming_sources[name] for name in supply.grid_forming_sources)
        buses = [network.bus_index[source.bus] for source in sources]
        buses += windings.earthing_bus[supply.branches[windings.earthing_branch]].tolist()
        section = self.sections(supply.closed)
        return np.isin(section, section[buses]) & supply.buses

    def lacking(self, supply: Supply) -> Bools:
        """Whether each bus is live and needs an earth reference, but has none."""
        if not self._can_lack:
            return np.zeros_like(supply.buses)
        return self._needing & supply.buses & ~self.earthed(supply)

    def sections(self, closed: Bools) -> Ints:
        """A label for each bus, shared by those whose zero-sequence voltage these branches join."""
        network = self._network
        keep = closed[network.link_branch] & self._windings.passes
        graph = graph_of(network.link_from[keep], network.link_to[keep], len(network.bus_names))
        return np.asarray(csgraph.connected_components(graph, directed=False)[1], int)

    def ways_to_earth(self, supply: Supply, bus: int) -> Bools:
        """The branches, not in use, of which one must be for the section of a bus to get earth."""
        network, windings = self._network, self._windings
        found = np.zeros(len(network.branches), bool)
        widest = self.sections(~found)
        if np.any(widest[windings.earthing_bus] == widest[bus]):
            section = self.sections(supply.closed)
            inside = section == section[bus]
            found[network.link_branch[inside[network.link_from] | inside[network.link_to]]] = True
        return found & ~supply.branches

    @cached_property
    def _can_lack(self) -> bool:
        """Whether any switching can part a section from its earth, and leave it live."""
        network, windings = self._network, self._windings
        turned = ~windings.passes & network.reversible[network.link_branch]
        banks = windings.earthing_bus == network.branch_bus[windings.earthing_branch]
        return bool((turned.any() or banks.any()) and self._needing.any())

    @cached_property
    def _needing(self) -> Bools:
        """A section that has no earth on the healthy feeder is built to do without."""
        feeder = self._network.feeder
        normal = self._network.supply(State.normal(feeder, Conditions.nominal(feeder)))
        return self._windings.to_earth & (self.earthed(normal) | ~normal.buses)
